"""Models on the data's own scale."""

from pymc_liebscher.joint.distribution import Joint
from pymc_liebscher.joint.initial_values import initial_values
from pymc_liebscher.joint.intervals import RankIntervals

__all__ = ["Joint", "RankIntervals", "initial_values"]

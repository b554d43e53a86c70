"""Models on the data's own scale, and the questions that users ask of a fit."""

from pymc_liebscher.joint.distribution import Joint
from pymc_liebscher.joint.exceedance import exceedance_probability, return_period
from pymc_liebscher.joint.prediction import (
    conditional_cdf,
    conditional_draws,
    conditional_quantile,
    rosenblatt,
)
from pymc_liebscher.joint.ranks import RankIntervals
from pymc_liebscher.joint.starting import initial_values

__all__ = [
    "Joint",
    "RankIntervals",
    "conditional_cdf",
    "conditional_draws",
    "conditional_quantile",
    "exceedance_probability",
    "initial_values",
    "return_period",
    "rosenblatt",
]

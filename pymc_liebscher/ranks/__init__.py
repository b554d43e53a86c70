"""The likelihood of ranks."""

from pymc_liebscher.ranks.distribution import Ranks

__all__ = ["Ranks"]

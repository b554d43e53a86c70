"""Approximate Bayesian computation: inference for copulas that can only be simulated."""

from pymc_liebscher.abc.distances import hilbert_distance
from pymc_liebscher.abc.simulator import Simulator

__all__ = ["Simulator", "hilbert_distance"]

"""Univariate laws as margins: PyMC's, SciPy's, the laws of extremes, and the empirical one."""

from pymc_liebscher.margins.empirical import Empirical
from pymc_liebscher.margins.gen_extreme import GenExtreme
from pymc_liebscher.margins.gen_pareto import GenPareto
from pymc_liebscher.margins.pearson import PearsonIII
from pymc_liebscher.margins.weibull import ExponentiatedWeibull

__all__ = ["Empirical", "ExponentiatedWeibull", "GenExtreme", "GenPareto", "PearsonIII"]

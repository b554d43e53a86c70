"""Sample measures, the symmetry test, posterior predictive checks and plots."""

from pymc_liebscher.diagnostics.paper import relative_errors, symmetry_agreement
from pymc_liebscher.diagnostics.predictive import predictive_checks, predictive_summary
from pymc_liebscher.diagnostics.symmetry import symmetry_test
from pymc_liebscher.measures.empirical import (
    empirical_asymmetry,
    empirical_blomqvist_beta,
    empirical_copula,
    empirical_kendall_function,
    empirical_kendall_tau,
    empirical_pickands_function,
    empirical_spearman_rho,
)

__all__ = [
    "empirical_asymmetry",
    "empirical_blomqvist_beta",
    "empirical_copula",
    "empirical_kendall_function",
    "empirical_kendall_tau",
    "empirical_pickands_function",
    "empirical_spearman_rho",
    "predictive_checks",
    "predictive_summary",
    "relative_errors",
    "symmetry_agreement",
    "symmetry_test",
]

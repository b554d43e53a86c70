"""Refusing the tools that need a true likelihood."""

from pymc_liebscher._compat.callers import Tool

NOT_A_LIKELIHOOD = (
    "A Simulator's pseudo-likelihood is random and has no gradient, so pm.sample, variational "
    "inference and find_MAP would give wrong answers. Use pm.sample_smc() or "
    "pml.sample_rejection_abc()."
)


class SimulatorMisuseError(TypeError):
    """A method that needs a true likelihood was given a Simulator."""


def refuse_likelihood_methods() -> None:
    """Raise if the log-probability is being built for MCMC, an optimiser or LOO."""
    if Tool.MCMC.is_running() or Tool.APPROXIMATION.is_running():
        raise SimulatorMisuseError(NOT_A_LIKELIHOOD)
    if Tool.LOG_LIKELIHOOD.is_running():
        raise SimulatorMisuseError(
            "A Simulator has no pointwise log-likelihood, only one random kernel value for the "
            "whole sample, so LOO and WAIC mean nothing for it. Compare ABC fits with "
            "posterior predictive checks or pml.compare_evidence."
        )

"""Refusal of the PyMC routines that would take a pseudo-likelihood for a likelihood."""

import traceback

USE_ABC = "Use pm.sample_smc() or pml.sample_rejection_abc()."

_NO_MCMC = (
    "pm.sample cannot fit a Simulator: its pseudo-likelihood is random, and PyMC's MCMC steps "
    f"would return wrong draws. {USE_ABC}"
)
_NO_POINTWISE = (
    "A Simulator has no pointwise log-likelihood, only one random kernel value for the whole "
    "sample, so LOO and WAIC mean nothing for it. Compare ABC fits with posterior predictive "
    "checks or pml.compare_evidence."
)
_REFUSED = {
    "pymc.sampling.mcmc": _NO_MCMC,
    "pymc.step_methods": _NO_MCMC,
    "pymc.stats.log_density": _NO_POINTWISE,
}


class SimulatorMisuseError(TypeError):
    """A method that needs a true likelihood was given a Simulator."""


def refuse_likelihood_methods() -> None:
    """Raise if the log-probability is being built for MCMC or for LOO.

    PyMC does not tell a distribution what its log-probability is for; only the call stack does.
    """
    for frame, _ in traceback.walk_stack(None):
        module = frame.f_globals.get("__name__", "")
        for prefix, message in _REFUSED.items():
            if module.startswith(prefix):
                raise SimulatorMisuseError(message)

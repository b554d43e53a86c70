"""What a Simulator must know of the PyMC routine that is using it.

PyMC has no hook that says so. These functions look for its public names among their callers.
"""

import inspect
import traceback

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep

from pymc_liebscher._compat.groups import dataset, group_names

USE_ABC = "Use pm.sample_smc() or pml.sample_rejection_abc()."


class SimulatorMisuseError(TypeError):
    """A method that needs a true likelihood was given a Simulator."""


def refuse_likelihood_methods() -> None:
    """Raise if the log-probability is being built for a step method or for LOO.

    Whatever needs a gradient, as ``pm.sample`` does by default, is refused by the Ops themselves.
    """
    for frame, _ in traceback.walk_stack(None):
        code = frame.f_code
        if code.co_name == "__init__" and isinstance(frame.f_locals.get("self"), BlockedStep):
            raise SimulatorMisuseError(
                "pm.sample cannot fit a Simulator: its pseudo-likelihood is random, and PyMC's "
                f"MCMC steps would return wrong draws. {USE_ABC}"
            )
        if code is pm.stats.compute_log_likelihood.__code__:
            raise SimulatorMisuseError(
                "A Simulator has no pointwise log-likelihood, only one random kernel value for the "
                "whole sample, so LOO and WAIC mean nothing for it. Compare ABC fits with "
                "posterior predictive checks or pml.compare_evidence."
            )


def questioned_value(name: str) -> np.ndarray | None:
    """Return a data variable as the fit has it that PyMC is questioning, if there is one.

    These routines read every data variable, but only to copy it into their result.
    """
    questions = pm.sample_posterior_predictive, pm.stats.compute_log_prior
    codes = [inspect.unwrap(function).__code__ for function in questions]
    for frame, _ in traceback.walk_stack(None):
        for local in frame.f_locals.values() if frame.f_code in codes else ():
            if "constant_data" in group_names(local) and name in local["constant_data"]:
                return dataset(local, "constant_data")[name].values
    return None

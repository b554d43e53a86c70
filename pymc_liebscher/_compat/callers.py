"""Which of PyMC's tools is at work.

PyMC has no hook that says so, and this is the one module that looks at the call stack instead. A
look may lead to a warning or a refusal, spare a pilot run, or find the model whose start is wanted.
It never changes a likelihood.
"""

import inspect
import traceback
import warnings
from enum import Enum
from types import FrameType
from typing import Any


class Tool(Enum):
    """Each kind of tool, with the modules or functions that it runs in. Tests check the names."""

    MCMC = ("pymc.sampling.mcmc", "pymc.sampling.jax", "pymc.step_methods", "nutpie")
    APPROXIMATION = ("pymc.variational", "pymc.tuning", "pymc_extras.inference")
    LOG_LIKELIHOOD = ("pymc.stats.log_density.compute_log_likelihood", "arviz_stats.loo")
    JAX_LOG_LIKELIHOOD = ("pymc.sampling.jax._get_log_likelihood",)
    # These two read a result, which they hold as `idata`.
    LOG_DENSITY = ("pymc.stats.log_density.compute_log_density",)
    PREDICTIVE = ("pymc.sampling.forward.sample_posterior_predictive",)
    # This one holds a `model`.
    INITIAL_POINT = ("pymc.initial_point.make_initial_point_fn",)

    def is_running(self) -> bool:
        return bool(self._frames())

    def variable(self, name: str) -> Any:
        """Return a variable of the tool's innermost call, and None if it is not running."""
        return next((frame.f_locals.get(name) for frame in self._frames().values()), None)

    def warn(self, message: str) -> None:
        """Warn at the line that called the tool, if it is running."""
        if frames := self._frames():
            warnings.warn(message, stacklevel=max(frames) + 1)

    def _frames(self) -> dict[int, FrameType]:
        """Return the tool's frames by their distance from this one."""
        prefixes = tuple(f"{name}." for name in self.value)
        return {
            depth: frame
            for depth, (frame, _) in enumerate(traceback.walk_stack(inspect.currentframe()))
            if f"{frame.f_globals.get('__name__')}.{frame.f_code.co_name}.".startswith(prefixes)
        }

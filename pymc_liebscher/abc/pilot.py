"""A Simulator's pilot run, put off until a result of it is needed.

A model that is built only to question a stored fit then never pays for one.
"""

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pytensor.link.basic import Container

from pymc_liebscher.abc import workers
from pymc_liebscher.abc.callers import questioned_value
from pymc_liebscher.abc.comparison import Comparison, Settings
from pymc_liebscher.abc.drawing import Drawer
from pymc_liebscher.abc.summaries import Summaries
from pymc_liebscher.abc.tolerance import FlatPrior, run_pilot
from pymc_liebscher.core.copula import Copula
from pymc_liebscher.numerics.threads import one_blas_thread
from pymc_liebscher.progress import progress

# Whether the log-probability is being built for a sampler that proposes from a mixture.
FOR_MIXTURE = ContextVar("for_mixture", default=False)


class Pilot:
    """Chooses the tolerance and the summaries, once for each kind of sampler and set of data."""

    def __init__(
        self,
        model: pm.Model,
        copula: Copula,
        settings: Settings,
        observed: np.ndarray,
        executor: Executor | None,
        progressbar: bool,
    ) -> None:
        self.model, self.copula, self.settings = model, copula, settings
        self.observed, self.executor, self.progressbar = np.array(observed), executor, progressbar
        self.for_mixture = False
        self.results: dict[bool, tuple[float, Summaries]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "executor": None}

    def serve(self, observed: Any) -> None:
        """Answer from now on for the sampler at hand; summaries are learned anew for other data."""
        self.for_mixture = FOR_MIXTURE.get()
        if self.settings.is_learned and not np.array_equal(observed, self.observed):
            self.observed, self.results = np.array(observed), {}

    def result(
        self, executor: Executor | None = None, progressbar: bool = True
    ) -> tuple[float, Summaries]:
        if self.for_mixture not in self.results:
            shown = progressbar and self.progressbar
            self.results[self.for_mixture] = self._run(executor or _if_open(self.executor), shown)
        return self.results[self.for_mixture]

    def _run(self, executor: Executor | None, shown: bool) -> tuple[float, Summaries]:
        with progress("Pilot run", None, shown), one_blas_thread():
            comparison = Comparison(Drawer(self.copula), self.settings, self.observed)
            prior = FlatPrior(self.model, comparison.drawer.inputs(self.copula))
            gaps = partial(workers.simulate, workers.pack(comparison)) if executor else None
            size = workers.task_size(comparison)
            threads = executor is None and comparison.is_compiled
            with ThreadPoolExecutor(workers.cores()) if threads else nullcontext(executor) as pool:

                def simulate(replicates: int, *arguments: np.ndarray) -> np.ndarray:
                    starts = range(0, len(arguments[0]), size)
                    tasks = ([array[s : s + size] for s in starts] for array in arguments)
                    task = partial(gaps or comparison.gaps, replicates)
                    return np.concatenate([*(pool.map if pool else map)(task, *tasks)])

                return run_pilot(prior, comparison, simulate, self.for_mixture)

    def epsilon(self) -> float:
        return self.result()[0]

    def misfit(self) -> float:
        return self.result()[1].misfit

    def table(self) -> np.ndarray:
        """Return a column for each summary: its noise, then the weights of the raw summaries."""
        summaries = self.result()[1]
        return np.vstack([summaries.noise, summaries.weights])


def _if_open(executor: Executor | None) -> Executor | None:
    try:
        if executor is not None:
            executor.submit(int).result()
    except RuntimeError:
        return None
    return executor


class _Deferred(Container):
    """Holds the value of a data variable, which comes from a function until a user sets it."""

    source: Callable[[], Any] | None = None

    def _read(self) -> Any:
        if self.source is not None:
            self.storage[0] = self.type.filter(np.asarray(self.source(), self.type.dtype))
        return self.storage[0]

    def _write(self, value: Any) -> None:
        self.source = None
        self.__set__(value)

    data = value = property(_read, _write)

    def __deepcopy__(self, memo: dict) -> Container:
        copy = super().__deepcopy__(memo)
        copy.source = self.source
        return copy


def deferred_data(name: str, source: Callable[[], Any], ndim: int = 0) -> Any:
    """Add a data variable to the model, and compute its value when it is read."""
    variable = pm.Data(name, np.ones((2,) * ndim))
    variable.container = _Deferred(variable, variable.container.storage)
    variable.container.source = partial(_stored_or_computed, variable.name, source, ndim)
    return variable


def _stored_or_computed(name: str, source: Callable[[], Any], ndim: int) -> Any:
    stored = questioned_value(name)
    # PyMC 5 may have stored a number as a vector.
    return source() if stored is None else stored if ndim else stored.item()

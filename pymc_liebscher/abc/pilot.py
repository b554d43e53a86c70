"""A Simulator's pilot run, put off until a result of it is needed.

A model that is built only to question a stored fit then never pays for one.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.link.basic import Container
from pytensor.tensor.sharedvar import TensorSharedVariable

from pymc_liebscher._compat.callers import Tool
from pymc_liebscher._compat.groups import dataset, group_names
from pymc_liebscher.abc import workers
from pymc_liebscher.abc.comparison import Comparison, Settings
from pymc_liebscher.abc.drawing import SeededSampler
from pymc_liebscher.abc.summaries import Summaries
from pymc_liebscher.abc.tolerance import FlatPrior, run_pilot
from pymc_liebscher.core.copula import Copula
from pymc_liebscher.numerics.threads import one_blas_thread
from pymc_liebscher.progress import progress


class Pilot:
    """Chooses the tolerance and the summaries, once for each kind of sampler and set of data.

    It answers for the latest fit that was prepared, since PyMC reads the tolerance after the fit
    to store it with the result.
    """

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
        self.for_mixture = self._mixture_requested = False
        self.results: dict[bool, tuple[float, Summaries]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "executor": None}

    @contextmanager
    def proposing_from_mixture(self) -> Iterator[None]:
        """Fits that are prepared in this block get the smaller tolerance of ``MixtureIMH``."""
        self._mixture_requested = True
        try:
            yield
        finally:
            self._mixture_requested = False

    def prepare_fit(self, observed: np.ndarray | None) -> None:
        """Answer from now on for these data, if they are known, and for the sampler at hand."""
        self.for_mixture = self._mixture_requested
        if observed is not None and not np.array_equal(observed, self.observed):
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
            comparison = Comparison(SeededSampler(self.copula), self.settings, self.observed)
            prior = FlatPrior(self.model, comparison.sampler.inputs(self.copula))
            measure = comparison.discrepancies
            if executor is not None:
                measure = partial(workers.simulate, workers.pack(comparison))
            size = workers.task_size(comparison)
            threads = executor is None and comparison.is_compiled
            with ThreadPoolExecutor(workers.cores()) if threads else nullcontext(executor) as pool:

                def simulate(replicates: int, *arguments: np.ndarray) -> np.ndarray:
                    starts = range(0, len(arguments[0]), size)
                    tasks = ([array[s : s + size] for s in starts] for array in arguments)
                    task = partial(measure, replicates)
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
    """Holds the value of a data variable, which comes from ``source`` until a user sets it."""

    source: Callable[[], Any] | None = None

    def _read(self) -> Any:
        if self.source is not None:
            value = _stored_value(self.name, self.type.ndim)
            self.storage[0] = np.array(self.source() if value is None else value, "float64")
        return self.storage[0]

    def _write(self, value: Any) -> None:
        self.source = None
        self.__set__(value)

    data = value = property(_read, _write)

    def __deepcopy__(self, memo: dict) -> Container:
        copy = super().__deepcopy__(memo)
        copy.source = self.source
        return copy


def deferred_data(name: str, source: Callable[[], Any], ndim: int = 0) -> TensorSharedVariable:
    """Add a data variable to the model, and compute its value when it is read."""
    model, kind = pm.modelcontext(None), pt.TensorType("float64", (None,) * ndim)
    container = _Deferred(kind, [np.ones((2,) * ndim)], name=model.name_for(name))
    container.source = source
    variable = TensorSharedVariable(kind, None, None, container=container, name=container.name)
    model.register_data_var(variable)
    return variable


def _stored_value(name: str, ndim: int) -> Any:
    """Return a data variable of the result that PyMC is reading, if it is reading one.

    Its tools for results ask for every data variable, if only to copy it, and need no pilot run.
    """
    for idata in (tool.variable("idata") for tool in (Tool.PREDICTIVE, Tool.LOG_DENSITY)):
        if "constant_data" in group_names(idata) and name in idata["constant_data"]:
            value = dataset(idata, "constant_data")[name].values
            # PyMC 5 may have stored a number as a vector.
            return value if ndim else value.item()
    return None

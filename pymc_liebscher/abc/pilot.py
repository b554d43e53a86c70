"""A Simulator's pilot run, put off until a result of it is needed.

A model that is built only to question a stored fit then never pays for one.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.link.basic import Container
from pytensor.tensor import TensorVariable
from pytensor.tensor.sharedvar import TensorSharedVariable

from pymc_liebscher._compat.callers import Tool
from pymc_liebscher._compat.groups import dataset, group_names
from pymc_liebscher.abc import workers
from pymc_liebscher.abc.comparison import Comparison, Settings
from pymc_liebscher.abc.drawing import SeededSampler
from pymc_liebscher.abc.summaries import Summaries
from pymc_liebscher.abc.tolerance import FlatPrior, run_pilot
from pymc_liebscher.core.copula import Copula
from pymc_liebscher.distributions.observed import read_uniforms
from pymc_liebscher.numerics.evaluation import current_value
from pymc_liebscher.numerics.threads import one_blas_thread
from pymc_liebscher.progress import progress

_RUNS_KEPT = 4


class Request(NamedTuple):
    """What a pilot run is for: the data, whose present value counts, and the kind of sampler."""

    observed: TensorVariable
    for_mixture: bool = False


class Pilot:
    """Chooses the tolerance and the summaries for a request. Copies of a model share it."""

    def __init__(
        self,
        model: pm.Model,
        copula: Copula,
        settings: Settings,
        executor: Executor | None,
        progressbar: bool,
    ) -> None:
        self.model, self.copula, self.settings = model, copula, settings
        self.executor, self.progressbar, self._for_mixture = executor, progressbar, False
        self._results: dict[tuple, tuple[float, Summaries]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "executor": None}

    @contextmanager
    def proposing_from_mixture(self) -> Iterator[None]:
        """Fits that are prepared in this block get the smaller tolerance of ``MixtureIMH``."""
        self._for_mixture = True
        try:
            yield
        finally:
            self._for_mixture = False

    def prepare_fit(self, observed: TensorVariable, inputs: Sequence[Variable]) -> Request:
        """Return a fit's request, and give it to the deferred data among a Simulator's inputs.

        They keep it, since PyMC reads them after the fit to store them with the result.
        """
        request = Request(observed)
        for holder in (getattr(variable, "container", None) for variable in inputs):
            if isinstance(holder, _Deferred):
                # Only here does a copy of the model, as from pm.observe, show its own data.
                is_own = holder.is_copy and current_value(observed) is not None
                data = observed if is_own else holder.request.observed
                request = holder.request = Request(data, self._for_mixture)
        return request

    def result(
        self, request: Request, executor: Executor | None = None, progressbar: bool = True
    ) -> tuple[float, Summaries]:
        observed = read_uniforms(request.observed, self.copula.d).values
        key = observed.tobytes(), request.for_mixture
        if (found := self._results.get(key)) is None:
            executor, shown = executor or _if_open(self.executor), progressbar and self.progressbar
            found = self._run(observed, request.for_mixture, executor, shown)
            # A new dictionary, as another thread may be reading the old one.
            self._results = dict([*self._results.items(), (key, found)][-_RUNS_KEPT:])
        return found

    def _run(
        self, observed: np.ndarray, for_mixture: bool, executor: Executor | None, shown: bool
    ) -> tuple[float, Summaries]:
        with progress("Pilot run", None, shown), one_blas_thread():
            comparison = Comparison(SeededSampler(self.copula), self.settings, observed)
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

                return run_pilot(prior, comparison, simulate, for_mixture)

    def epsilon(self, request: Request) -> float:
        return self.result(request)[0]

    def misfit(self, request: Request) -> float:
        return self.result(request)[1].misfit

    def table(self, request: Request) -> np.ndarray:
        """Return a column for each summary: its noise, then the weights of the raw summaries."""
        summaries = self.result(request)[1]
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

    source: Callable[[Request], Any] | None
    request: Request
    is_copy = False

    def _read(self) -> Any:
        if self.source is not None:
            value = _stored_value(self.name, self.type.ndim)
            value = self.source(self.request) if value is None else value
            self.storage[0] = np.array(value, "float64")
        return self.storage[0]

    def _write(self, value: Any) -> None:
        self.source = None
        self.__set__(value)

    data = value = property(_read, _write)

    def __deepcopy__(self, memo: dict) -> Container:
        copy = super().__deepcopy__(memo)
        copy.source, copy.is_copy = self.source, True
        # The copy must not follow later changes to the original's data.
        observed = pt.constant(current_value(self.request.observed))
        copy.request = self.request._replace(observed=observed)
        return copy


def deferred_data(
    name: str, source: Callable[[Request], Any], request: Request, ndim: int = 0
) -> TensorVariable:
    """Add a data variable to the model, and compute its value when it is read."""
    model, kind = pm.modelcontext(None), pt.TensorType("float64", (None,) * ndim)
    container = _Deferred(kind, [np.ones((2,) * ndim)], name=model.name_for(name))
    container.source, container.request = source, request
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

"""Rejection ABC: simulate from the prior, and keep the closest."""

import itertools
import signal
import time
import warnings
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, nullcontext
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher._compat.groups import dataset, from_groups
from pymc_liebscher.abc import workers
from pymc_liebscher.abc.batches import Batch, prior_sampler, unconstrained
from pymc_liebscher.abc.comparison import Comparison
from pymc_liebscher.abc.drawing import SEED_RANGE, SeededSampler
from pymc_liebscher.abc.simulator import simulators
from pymc_liebscher.abc.summaries import Summaries
from pymc_liebscher.distributions.observed import read_uniforms
from pymc_liebscher.numerics.evaluation import batch_function
from pymc_liebscher.options import check_count
from pymc_liebscher.progress import progress

_TASKS_AHEAD_PER_CORE = 4
_TASKS_AHEAD_ON_EXECUTOR = 256


def sample_rejection_abc(
    draws: int = 300,
    simulations: int = 10_000,
    model: pm.Model | None = None,
    random_seed: Any = None,
    executor: Executor | None = None,
    *,
    progressbar: bool = True,
) -> Any:
    """Fit a model with a :class:`Simulator` by rejection ABC, the paper's Algorithm 3.

    Each simulation draws parameters from the prior and one sample from the copula. Those closest
    to the data are kept, so the Simulator's ``epsilon`` and ``replicates`` play no part. An
    interrupt returns the best draws so far, with a warning.

    Parameters
    ----------
    draws : int
        How many simulations to keep.
    simulations : int
        How many to run. Memory does not grow with this number.
    model : Model, optional
        By default the model of the ``with`` block. Its only data must be those of one Simulator.
    random_seed : int or Generator, optional
        A seed gives the same result on any executor, with any number of workers.
    executor : concurrent.futures.Executor, optional
        Where to simulate; by default on all cores. For Dask, pass ``client.get_executor()``.
    progressbar : bool
        Show a bar once the wait is noticeable.

    Returns
    -------
    DataTree (PyMC 6) or InferenceData (PyMC 5)
        One chain of independent draws. ``posterior`` has the free variables and deterministics,
        ``sample_stats["distance"]`` their distances, and ``posterior_predictive`` the retained
        samples. These were chosen for being close to the data, so they flatter the model a
        little; ``pm.sample_posterior_predictive`` draws fresh ones.
    """
    draws = check_count(draws, "draws")
    simulations = check_count(simulations, "simulations", draws)
    workers.check_executor(executor)
    model, start = pm.modelcontext(model), time.perf_counter()
    run = _Run(model, np.random.default_rng(random_seed), executor, progressbar)
    best: Batch = []
    done = 0
    try:
        with closing(run.batches(simulations)) as batches:
            for batch in batches:
                best, done = _closest(best, batch, draws), done + len(batch[0])
    except KeyboardInterrupt:
        if not best or not len(best[0]):
            raise
        warnings.warn(
            f"Interrupted after {done} of {simulations} simulations. The result holds the best "
            f"{len(best[0])} so far, so it is closer to the prior than you asked for.",
            stacklevel=2,
        )
    else:
        if len(best[0]) < draws:
            raise ValueError(
                f"Only {len(best[0])} of {simulations} simulations had valid parameters and a "
                f"finite distance, fewer than draws={draws}. Check that the priors keep to the "
                "copula's ranges, or raise simulations."
            )
    return run.result(best, simulations=done, sampling_time=time.perf_counter() - start)


def _closest(best: Batch, batch: Batch, count: int) -> Batch:
    """Merge two sets of rows, whose first array is the distance, keeping the order of drawing."""
    merged = [np.concatenate(pair) for pair in zip(best, batch, strict=True)] if best else batch
    kept = np.sort(np.argsort(merged[0], kind="stable")[:count])
    kept = kept[np.isfinite(merged[0][kept])]
    return [array[kept] for array in merged]


class _Run:
    """A model prepared for rejection. A row is a distance, a seed, and each free variable."""

    def __init__(
        self, model: pm.Model, rng: np.random.Generator, executor: Executor | None, shown: bool
    ) -> None:
        self.model, self.rng, self.simulator = model, rng, _only_simulator(model)
        self.executor, self.shown = executor, shown
        op = self.simulator.owner.op
        copula, (settings, pilot) = op.copula(self.simulator.owner), op.record
        value = model.rvs_to_values[self.simulator]
        observed = read_uniforms(value, copula.d).values
        self.comparison = Comparison(SeededSampler(copula), settings, observed)
        self.summaries = Summaries()
        if pilot is not None:
            # Every result records the tolerance, so the pilot runs in any case.
            request = pilot.prepare_fit(value, self.simulator.owner.inputs)
            self.summaries = pilot.result(request, executor, shown)[1]
        valid, *parameters = self.comparison.sampler.inputs(copula)
        # Forward draws ignore what only a transform imposes, such as an order.
        for variable in model.free_RVs:
            valid &= ~pt.isnan(unconstrained(model, variable)).any()
        self.inputs = batch_function(model.free_RVs, [valid, *parameters])

    def batches(self, simulations: int) -> Any:
        """Yield the rows of each task, in the order of drawing."""
        executor, job = self.executor, (workers.pack(self.comparison), self.summaries.weights)
        ahead = _TASKS_AHEAD_ON_EXECUTOR if executor else _TASKS_AHEAD_PER_CORE * workers.cores()
        pending: deque[tuple[Future, Batch]] = deque()
        with nullcontext(executor) if executor else self._own_executor(workers.cores()) as pool:
            tasks = (
                (pool.submit(workers.distances, *job, rows[0], *inputs), rows)
                for rows, inputs in self._draws(simulations)
            )
            try:
                # Processes are forked at the first task, before the progress bar starts a thread.
                pending.extend(itertools.islice(tasks, ahead))
                with progress("Simulating", simulations, self.shown) as advance:
                    while pending:
                        future, rows = pending.popleft()
                        yield [future.result(), *rows]
                        advance(len(rows[0]))
                        pending.extend(itertools.islice(tasks, 1))
            finally:
                for future, _ in pending:
                    future.cancel()

    def _own_executor(self, cores: int) -> Executor:
        if self.comparison.is_compiled or cores == 1:
            return ThreadPoolExecutor(cores)
        # Ctrl-C reaches every process of the group, and only this one should answer it.
        ignore = (signal.SIGINT, signal.SIG_IGN)
        return ProcessPoolExecutor(cores, initializer=signal.signal, initargs=ignore)

    def _draws(self, simulations: int) -> Iterator[tuple[Batch, Batch]]:
        """Yield each task's seeds and free variables, and the SeededSampler's inputs for them."""
        size = workers.task_size(self.comparison)
        draw = prior_sampler(self.model, self.model.free_RVs, size, self.rng.integers(2**62))
        for start in range(0, simulations, size):
            count = min(size, simulations - start)
            values = [value[:count] for value in draw()]
            seeds = self.rng.integers(SEED_RANGE, size=size)[:count]
            yield [seeds, *values], self.inputs(count, values)

    def result(self, best: Batch, **attrs: float) -> Any:
        model, (distances, seeds, *values) = self.model, best
        _, *parameters = self.inputs(len(seeds), values)
        x = self.comparison.sampler(seeds, 1, len(self.comparison.observed), *parameters)
        samples = self.comparison.uniforms(x)
        observed = np.broadcast_to(self.comparison.observed, samples.shape)
        deterministics = batch_function([*model.free_RVs, self.simulator], model.deterministics)
        values += deterministics(len(seeds), [*values, observed])
        names = [variable.name for variable in model.free_RVs + model.deterministics]
        arrays = {**dict(zip(names, values, strict=True)), self.simulator.name: samples}
        # PyMC labels the draws as it would a prior's; only the names of the groups differ.
        labelled = pm.to_inference_data(
            prior={k: np.array(v) for k, v in arrays.items()}, model=model
        )
        posterior = dataset(labelled, "prior").assign_attrs(attrs)
        stats = posterior[["chain", "draw"]].assign(distance=(("chain", "draw"), distances[None]))
        return from_groups(
            posterior=posterior,
            sample_stats=stats,
            posterior_predictive=dataset(labelled, "prior_predictive"),
            observed_data=dataset(labelled, "observed_data"),
            constant_data=dataset(labelled, "constant_data"),
        )


def _only_simulator(model: pm.Model) -> TensorVariable:
    if not (found := simulators(model)):
        raise ValueError(
            "model has no pml.Simulator. Add pml.Simulator(name, copula, observed=u), where copula "
            "is a .dist()."
        )
    others = [v.name for v in model.observed_RVs + model.potentials if v is not found[0]]
    if others:
        raise ValueError(
            f"Rejection ABC ranks simulations by one distance, so it would ignore {others}. Remove "
            "them from the model, or use pm.sample_smc()."
        )
    if not model.free_RVs:
        raise ValueError("model has no free variables. Give the copula's parameters priors.")
    return found[0]

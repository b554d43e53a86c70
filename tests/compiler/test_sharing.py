"""Compiled code in other threads and in other processes."""

import gc
import pickle
import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import pymc_liebscher as pml
from pymc_liebscher.compiler import numpy_rows, program, rowwise
from pymc_liebscher.numerics.alarm import WarnIfNaN
from pymc_liebscher.numerics.stop_gradient import stop_gradient
from pymc_liebscher.ranks.gather import Gather
from tests.compare import assert_allclose, assert_array_equal
from tests.helpers import evaluate

ROOT, THREADS = Path(__file__).parents[2], 8
U = np.random.default_rng(0).random((3000, 2))


def at_once(work):
    """Return ``work(thread)`` of each thread, after starting them together."""
    barrier = threading.Barrier(THREADS)

    def start(thread):
        barrier.wait()
        return work(thread)

    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(start, range(THREADS)))


def test_threads_compile_one_formula_at_once():
    def work(thread):
        function = numpy_rows(lambda a: pt.exp(a * 0.123), [True], native=True)
        return function(U[:, 0] + thread)

    built = program.program_of.__wrapped__.cache_info().misses
    results = at_once(work)
    assert program.program_of.__wrapped__.cache_info().misses == built + 1
    assert_allclose(results, np.exp(0.123 * (U[:, 0] + np.arange(THREADS)[:, None])), rtol=1e-14)


def test_native_code_lives_as_long_as_its_function(monkeypatch):
    libraries, make = weakref.WeakSet(), program.Library

    def tracked(functions):
        libraries.add(library := make(functions))
        return library

    monkeypatch.setattr(program, "Library", tracked)
    function = numpy_rows(lambda a: pt.exp(a * 0.456), [True], native=True)
    program.program_of.__wrapped__.cache_clear()
    gc.collect()
    assert len(libraries) == 1
    assert_allclose(function(U[:, 0]), np.exp(0.456 * U[:, 0]), rtol=1e-14)
    del function
    gc.collect()
    assert not libraries


@pytest.mark.costly
@pytest.mark.parametrize("mode", [None, "FAST_COMPILE"], ids=["default", "turning native midway"])
def test_threads_give_the_answers_of_one(mode, monkeypatch):
    monkeypatch.setattr(program, "_ROWS_BEFORE_EMITTING", 40 * len(U))
    with pm.Model() as model:
        pml.KhoudrajiClayton("u", pm.Gamma("theta", 2, 1), pm.Uniform("p"), 0.8, observed=U)
    logp = model.logp()
    outputs = [logp, *pt.grad(logp, model.value_vars)]
    functions = [pm.compile(model.value_vars, outputs, mode=mode) for _ in range(THREADS)]
    points = np.random.default_rng(1).normal(size=(THREADS, 30, 2))

    def answers(function, thread):
        return [np.hstack(function(*map(np.asarray, point))) for point in points[thread]]

    found = at_once(lambda thread: answers(functions[thread], thread))
    assert_array_equal(found, [answers(functions[0], thread) for thread in range(THREADS)])


@pytest.mark.costly
def test_spawned_workers_fit_ranks_without_a_warning(capfd):
    with pm.Model() as model:
        data = evaluate(pml.Clayton.dist(4.0, size=150), random_seed=1)
        pml.Ranks("x", pml.Clayton.dist(pm.Gamma("theta", 2, 0.25)), observed=data)
    settings = {"draws": 300, "tune": 300, "chains": 2, "cores": 2, "random_seed": 1}
    settings |= {"nuts_sampler": "pymc", "progressbar": False, "compute_convergence_checks": False}
    theta = pm.sample(model=model, mp_ctx="spawn", **settings).posterior["theta"]
    assert abs(theta.mean() - 4) < 3 * theta.std() < 3
    # Workers print their warnings. Those of PyMC's dependencies on import are no concern here.
    lines = [line for line in capfd.readouterr().err.splitlines() if "Warning" in line]
    assert not [line for line in lines if "arviz" not in line and "BLAS" not in line]


CALL = """
import pickle, sys, numpy
function, position = pickle.load(sys.stdin.buffer)
pickle.dump([*map(numpy.asarray, function(position))], sys.stdout.buffer)
"""


@pytest.mark.costly
def test_a_function_compiled_for_jax_runs_in_a_new_process():
    pytest.importorskip("jax")
    z, settings = (
        pt.tensor(shape=(3,)),
        (np.array([2, 0], "uint32"), [0.5, 1.0], [False, True, True]),
    )
    gathered = Gather()(z, *(pt.constant(np.array(setting)) for setting in settings))
    cost = WarnIfNaN("NaN")(rowwise(pt.exp, gathered) * stop_gradient(gathered)).sum()
    function = pytensor.function([z], [cost, pt.grad(cost, z)], mode="JAX")
    position = np.array([0.1, 0.2, 0.3])
    sent = cloudpickle.dumps((function, position))
    answer = subprocess.check_output([sys.executable, "-c", CALL], input=sent, cwd=ROOT)
    assert_allclose(np.hstack(pickle.loads(answer)), np.hstack(function(position)))

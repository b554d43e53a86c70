"""Screens and questions give the same answers in many threads, and in single precision."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr

import pymc_liebscher as pml
from pymc_liebscher.data.ranks import Ranking
from pymc_liebscher.distributions.variable import as_copula
from pymc_liebscher.ranks.likelihood import RankLikelihood
from tests.compare import assert_allclose, assert_array_equal
from tests.helpers import evaluate, numpy_function

ROWS = np.random.default_rng(0).multivariate_normal([0, 0, 0], 0.5 + 0.5 * np.eye(3), 60).round(1)
DRAWS = xr.Dataset({"theta": (("chain", "draw"), [[1.5, 2.25]])})


def questions():
    """Return a call of each public function, as a function without arguments."""
    with pm.Model() as model:
        copula = pml.Clayton.dist(pm.HalfFlat("theta"))
        pml.Ranks("x", copula, observed=pd.DataFrame(ROWS[:, :2], columns=["a", "b"]))
        pair = pml.Joint.dist(copula, [pm.Normal.dist()] * 2)

    def ask(function, *arguments, **options):
        return function(DRAWS, *arguments, model=model, progressbar=False, **options)

    def screen(d):
        table = pml.screen_copulas(ROWS[:, :d], ["Clayton", "Gumbel"], progressbar=False)
        return [*table.bic, *table.tau, table.estimates.iloc[0].dist().ndim]

    def prior():
        with pm.Model() as own:
            pml.RankIntervals("u", pml.copula_prior("Clayton"), observed=ROWS[:, :2])
        return len(own.basic_RVs)

    return [
        lambda: screen(2),
        lambda: screen(3),
        lambda: ask(pml.conditional_cdf, "x", {"b": 0.5}, given={"a": pd.Interval(0, np.inf)}),
        lambda: ask(pml.conditional_quantile, "x", "b", 0.5, given={"a": 0.1}),
        lambda: ask(pml.conditional_draws, pair, given={"a": 0.1}, random_seed=1)["b"],
        lambda: ask(pml.rosenblatt, "x", random_seed=1),
        lambda: ask(pml.exceedance_probability, pair, {"a": 1.1, "b": 2}),
        lambda: ask(pml.return_period, pair, {"a": 1.1, "b": 2}, kind="kendall"),
        lambda: ask(pml.return_period_curve, pair, 10, n_points=5),
        lambda: ask(pml.design_event, pair, 10, predictive=True),
        lambda: pml.points_outside(ask(pml.environmental_contour, pair, 5), ROWS[:, :2]).outside,
        lambda: pml.posterior_measure(pml.spearman_rho, "x", DRAWS, model=model),
        lambda: evaluate(pml.parameter_from_tau(pml.Frank, 0.3)),
        prior,
    ]


def answer(question):
    return np.asarray(question(), dtype=float)


def settings():
    names = ["mode", "cxx", "optdb__max_use_ratio", "traceback__limit", "warn_float64"]
    return [getattr(pytensor.config, name) for name in names]


@pytest.fixture(scope="module")
def expected():
    return list(map(answer, questions()))


@pytest.mark.costly
def test_eight_threads_give_the_answers_of_one(expected, monkeypatch):
    calls, before, change_flags = questions(), settings(), pytensor.config.change_flags
    changing, counts = [], set()

    @contextmanager
    def linger(_, **flags):
        """Count the threads that change the configuration at once, and give them time to meet."""
        changing.append(threading.get_ident())
        with change_flags(**flags):
            time.sleep(1e-3)
            counts.add(len(set(changing)))
            yield
        changing.remove(threading.get_ident())

    monkeypatch.setattr(type(pytensor.config), "change_flags", linger)
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(answer, 2 * calls))
    assert counts == {1}
    assert settings() == before
    for result, wanted in zip(found, 2 * expected, strict=True):
        assert_array_equal(result, wanted)


@pytest.mark.costly
def test_single_precision_gives_the_answers_of_double(expected):
    with pytensor.config.change_flags(floatX="float32"):
        found = list(map(answer, questions()))
    for result, wanted in zip(found, expected, strict=True):
        assert_allclose(result, wanted, rtol=1e-6, atol=1e-7)


@pytest.mark.costly
@pytest.mark.parametrize("data", [ROWS[:, :2].round(), ROWS], ids=["cells", "places"])
def test_the_likelihood_of_ranks_in_single_precision(data):
    def logp_and_gradient(dtype):
        with pytensor.config.change_flags(floatX=dtype):
            copula, unknowns = as_copula(pml.Clayton.dist(2.0, d=data.shape[1])), pt.vector()
            ranks = RankLikelihood(Ranking.from_values(data), copula)
            logp = ranks.log_prior(unknowns) + ranks.by_row(copula, unknowns).sum()
            function = numpy_function([unknowns], [logp, pt.grad(logp, unknowns)])
            return np.hstack(function(np.full(ranks.count, 0.25, dtype)))

    assert_allclose(logp_and_gradient("float32"), logp_and_gradient("float64"), rtol=1e-6)


@pytest.mark.costly
def test_rank_intervals_keep_their_cells_in_single_precision():
    # In so long a table, the highest mid-ranks are within rounding of their cells' edges.
    data = evaluate(pml.Gumbel.dist(2.0, size=20_000), random_seed=0).clip(0.01)

    def by_row(dtype):
        with pytensor.config.change_flags(floatX=dtype), pm.Model() as model:
            pml.RankIntervals("u", pml.Gumbel.dist(2.0), observed=data)
            return evaluate(model.logp(sum=False))[0]

    assert_allclose(by_row("float32"), by_row("float64"), atol=1e-6)

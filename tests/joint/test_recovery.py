"""Whole fits by NUTS, on the default backend."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.helpers import evaluate

TRUTH = {"theta": 2.0, "shape": 3.0, "level": 7.0, "slope": 0.5, "sigma": 0.4}
N = 200
# PyMC's kinetic energy overflows on the first, too long steps of tuning.
pytestmark = [
    pytest.mark.costly,
    pytest.mark.filterwarnings("ignore:overflow encountered:RuntimeWarning"),
]


def build(theta, shape, level, slope, sigma, covariate):
    margins = [pm.Gamma.dist(shape, 1.0), pm.LogNormal.dist(level + slope * covariate, sigma)]
    return pml.Clayton.dist(theta), margins


def sample(draws=200, **options):
    options = {"nuts_sampler": "pymc", "chains": 1, "cores": 1, "random_seed": 0} | options
    return pm.sample(
        draws, tune=draws, progressbar=False, compute_convergence_checks=False, **options
    )


def assert_recovered(idata, truth):
    for name, value in truth.items():
        draws = idata.posterior[name].values
        assert abs(draws.mean() - value) < 3.5 * draws.std() < abs(value), name


@pytest.fixture(scope="module")
def model():
    covariate = np.linspace(-1, 1, N)
    rows = evaluate(pml.Joint.dist(*build(**TRUTH, covariate=covariate)), random_seed=0)
    censored = np.column_stack([rows[:, 0] > 4, np.zeros(N)])
    rows[:, 0] = np.minimum(rows[:, 0], 4)
    rows[::10, 1] = np.nan
    with pm.Model(coords={"row": range(N), "column": ["a", "b"]}) as model:
        parameters = [
            pm.Gamma("theta", 2, 0.5),
            pm.Gamma("shape", 2, 0.5),
            pm.Normal("level", 0, 10),
        ]
        parameters += [
            pm.Normal("slope"),
            pm.HalfNormal("sigma"),
            pm.Data("x", covariate, dims="row"),
        ]
        table = pd.DataFrame(rows, columns=["a", "b"])
        pml.Joint("y", *build(*parameters), censored, observed=table, dims=("row", "column"))
    return model


@pytest.fixture(scope="module")
def start(model):
    return pml.initial_values(model)


@pytest.fixture(scope="module")
def idata(model, start):
    with model:
        return sample(initvals=start)


def test_recovery_with_a_covariate_censoring_and_gaps(idata):
    assert_recovered(idata, TRUTH)
    assert not idata.sample_stats["diverging"].values.any()


def test_initial_values_lie_in_the_posterior(idata, start):
    for name in TRUTH:
        draws = idata.posterior[name].values
        assert abs(start[name] - draws.mean()) < draws.std(), name


def test_results_show_the_gaps_and_have_one_log_likelihood_a_row(model, idata):
    assert idata.observed_data["y"].sel(column="b").isnull().sum() == N // 10
    few = idata.isel(draw=slice(3))
    options = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "progressbar": False}
    logp = pm.compute_log_likelihood(few, model=model, extend_inferencedata=False, **options)["y"]
    assert logp.dims == ("chain", "draw", "row")
    point = {name: few.posterior[name].values[0, 0] for name in TRUTH}
    gap = idata.observed_data["y"].values[::10, 0]
    law = stats.gamma(point["shape"])
    assert_allclose(logp[0, 0, ::10], np.where(gap < 4, law.logpdf(gap), law.logsf(4)))


def test_predictive_draws_are_complete_and_follow_new_covariates(model, idata):
    options = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "random_seed": 0}
    with pm.model.fgraph.clone_model(model):
        pm.set_data({"x": [0.0, 4.0]}, coords={"row": [0, 1]})
        draws = pm.sample_posterior_predictive(
            idata, predictions=True, progressbar=False, **options
        )
    prior = pm.sample_prior_predictive(5, model=model, **options)
    y = draws.predictions["y"]
    assert prior.prior_predictive["y"].shape == (1, 5, N, 2)
    assert y.sel(column="a").max() > 4
    assert_allclose(np.log(y.sel(column="b")).mean(["chain", "draw"]), [7, 9], atol=0.6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "options",
    [
        {"nuts_sampler": "nutpie"},
        {"nuts_sampler": "numpyro"},
        {"chains": 2, "cores": 2, "mp_ctx": "spawn"},
    ],
    ids=["nutpie", "numpyro", "spawn"],
)
def test_other_ways_to_sample(model, start, options):
    pytest.importorskip(options.get("nuts_sampler", "pymc"))
    with model:
        assert_recovered(sample(initvals=start, **options), TRUTH)


@pytest.mark.slow
def test_recovery_with_counts_and_an_asymmetric_copula():
    def build(theta, p, rate, scale):
        return pml.KhoudrajiClayton.dist(theta, p, 0.9), [
            pm.Poisson.dist(rate),
            pm.Weibull.dist(2, scale),
        ]

    truth = {"theta": 6.0, "p": 0.6, "rate": 3.0, "scale": 2.0}
    rows = evaluate(pml.Joint.dist(*build(**truth), size=600), random_seed=0)
    with pm.Model():
        priors = [
            pm.Gamma("theta", 2, 0.25),
            pm.Uniform("p"),
            pm.Gamma("rate", 2, 1),
            pm.Gamma("scale", 2, 1),
        ]
        pml.Joint("y", *build(*priors), observed=rows)
        assert_recovered(sample(), truth)


@pytest.mark.slow
def test_recovery_from_rank_intervals():
    rows = np.floor(4 * evaluate(pml.Gumbel.dist(3.0, size=600), random_seed=0))
    with pm.Model():
        pml.RankIntervals("u", pml.Gumbel.dist(pm.Pareto("theta", 1, 1)), observed=rows)
        assert_recovered(sample(), {"theta": 3.0})

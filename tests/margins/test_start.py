"""Sampling starts inside a support that moves with the parameters."""

import numpy as np
import pymc as pm
import pytest
from pymc.initial_point import make_initial_point_fn
from scipy import stats

import pymc_liebscher as pml
from tests.helpers import numpy_function


def draws(law, n=80):
    return law.rvs(n, random_state=0)


def shape():
    return pm.Normal("xi", 0, 0.2)


def far_from_the_prior():
    mu, sigma = pm.Normal("mu", 0, 1000), pm.HalfNormal("sigma", 10)
    pml.GenExtreme("x", mu, sigma, shape(), observed=draws(stats.genextreme(0.2, 400, 20)))


def bounded_excesses():
    data = draws(stats.genpareto(-0.23, 30, 2))
    pml.GenPareto("x", 30, pm.Exponential("sigma", 1), pm.Uniform("xi", -1, 0.2), observed=data)


def skewed():
    mu, sigma, skew = pm.Normal("mu", 0, 10), pm.HalfNormal("sigma"), pm.Normal("skew", 1, 0.5)
    pml.PearsonIII("x", mu, sigma, skew, observed=draws(stats.pearson3(-0.5, -3, 1)))


def lower_end():
    alpha, beta, loc = pm.Gamma("alpha", 2, 1), pm.Gamma("beta", 2, 1), pm.HalfNormal("loc", 2)
    data = draws(stats.weibull_min(3, 0.3, 2))
    pml.ExponentiatedWeibull("x", alpha, beta, loc=loc, observed=data)


def trend_and_shared_shape():
    time, xi = pm.Data("time", np.linspace(-1, 1, 80)), shape()
    mu, sigma = pm.Normal("mu", 4, 2, shape=2), pm.HalfNormal("sigma", 0.5, shape=2)
    data = draws(stats.genextreme(0.05, 4, 0.5), (80, 2)) + np.outer(time.get_value(), [1, 0])
    pml.GenExtreme("x", mu[0] + pm.Normal("trend") * time, sigma[0], xi, observed=data[:, 0])
    pml.GenExtreme("y", mu[1], sigma[1], xi, observed=data[:, 1])


def joint():
    truth = [stats.genextreme(0.1, 10, 2), stats.weibull_min(3, 1, 2)]
    normals = draws(stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]))
    data = np.transpose([law.ppf(stats.norm.cdf(z)) for law, z in zip(truth, normals.T)])  # noqa: B905
    data[3, 0] = np.nan
    margins = [
        pml.GenExtreme.dist(pm.Normal("mu", 5, 10), pm.HalfNormal("sigma", 2), shape()),
        pm.Normal("loc", 3, 3) + pm.Weibull.dist(3, pm.Gamma("beta", 2, 1)),
    ]
    pml.Joint("x", pml.Gumbel.dist(1 + pm.Exponential("excess", 1)), margins, observed=data)


MODELS = {
    far_from_the_prior: {"mu": 400, "sigma": 20, "xi": -0.2},
    bounded_excesses: {"sigma": 2, "xi": -0.23},
    skewed: {"mu": -3, "sigma": 1, "skew": -0.5},
    lower_end: {"alpha": 3, "beta": 2, "loc": 0.3},
    trend_and_shared_shape: {"mu": 4, "trend": 1, "xi": -0.05},
    joint: {"mu": 10, "xi": -0.1, "loc": 1},
}


def share_inside(model):
    start = make_initial_point_fn(model=model, jitter_rvs=set(model.free_RVs))
    valid = model.logp(model.observed_RVs)
    logp = numpy_function(model.value_vars, valid)
    return np.mean([np.isfinite(logp(*start(seed).values())) for seed in range(40)])


@pytest.mark.costly
@pytest.mark.parametrize(
    "build",
    [
        pytest.param(
            build, marks=() if build in (trend_and_shared_shape, joint) else pytest.mark.slow
        )
        for build in MODELS
    ],
)
def test_most_jitters_are_inside(build):
    with pm.Model() as model:
        build()
    # With 11 tries, a share of 0.6 fails one chain in 24,000.
    assert share_inside(model) > 0.6


@pytest.mark.costly
def test_the_start_changes_nothing_else():
    with pm.Model() as model:
        far_from_the_prior()
    assert abs(model.initial_point()["mu"] - 400) < 40
    assert share_inside(pm.do(model, {"xi": 0.1})) > 0.6
    # SMC begins with draws from the prior.
    prior = make_initial_point_fn(model=model, default_strategy="prior")
    mu = [prior(seed)["mu"] for seed in range(200)]
    assert stats.kstest(mu, stats.norm(0, 1000).cdf).pvalue > 1e-3
    assert make_initial_point_fn(model=model, overrides={"mu": 7.0})(0)["mu"] == 7


def test_a_users_own_start_is_kept():
    data = draws(stats.genpareto(0.2))
    with pm.Model() as own:
        pml.GenPareto("x", 0, pm.HalfNormal("sigma"), pm.Normal("xi", initval=0.1), observed=data)
    assert own.initial_point()["xi"] == 0.1
    assert share_inside(own) > 0.6


def test_a_model_too_large_to_search_is_still_defined(caplog):
    with pm.Model() as model:
        mu = pm.math.dot(np.ones((80, 1100)), pm.Normal("weights", shape=(1100, 1000))).sum(axis=1)
        pml.GenExtreme("x", mu, 1, shape(), observed=draws(stats.gumbel_r()))
    assert "too large to search" in caplog.text
    assert model.initial_point()["xi"] == 0


@pytest.mark.costly
def test_ranks_with_given_margins():
    data = draws(stats.genextreme(0.2, 400, 20), (40, 2))
    with pm.Model() as model:
        margin = pml.GenExtreme.dist(pm.Normal("mu", 0, 1000), pm.HalfNormal("sigma", 10), shape())
        pml.Ranks("x", pml.Frank.dist(pm.Normal("theta")), [margin, None], observed=data)
    assert share_inside(model) > 0.6


@pytest.mark.slow
@pytest.mark.parametrize("build", MODELS)
def test_plain_sampling_finds_the_truth(build):
    with pm.Model():
        build()
        idata = pm.sample(400, tune=600, chains=4, cores=1, random_seed=0, progressbar=False)
    for name, truth in MODELS[build].items():
        found = idata.posterior[name]
        spread = found.std("draw").mean("chain")
        assert (abs(found.mean("draw") - truth) < 4 * spread).all()
        assert (found.mean("draw").std("chain") < 0.5 * spread).all()

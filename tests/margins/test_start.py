"""Sampling starts inside a support that moves with the parameters."""

from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from pymc.initial_point import make_initial_point_fn
from pymc.model.fgraph import clone_model
from pymc.model.transform.optimization import freeze_dims_and_data
from scipy import stats

import pymc_liebscher as pml
from pymc_liebscher.margins.search import StartSearch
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


def excesses(size):
    return draws(stats.genpareto(-0.3, 0, size))


def excess_model(observed=True):
    """PyMC's own start is a scale of 1, for which the support ends near 3."""
    with pm.Model() as model:
        data = pm.Data("data", excesses(100)) if observed else None
        sigma, xi = pm.Exponential("sigma", 1), pm.Normal("xi", -0.3, 0.01)
        pml.GenPareto("x", 0, sigma, pm.math.clip(xi, -0.31, -0.29), observed=data, shape=80)
    return model


def covers(model, size):
    """Whether the start's support holds the data, and is not absurdly wide."""
    return 1 < np.exp(model.initial_point()["sigma_log__"]) / (0.3 * excesses(size).max()) < 10


def test_the_start_follows_new_data():
    model = excess_model()
    assert covers(model, 100)
    pm.set_data({"data": excesses(1e5)}, model=model)
    assert covers(model, 1e5)


def test_the_start_follows_a_later_initval():
    model = excess_model()
    assert covers(model, 100)
    model.set_initval(model["sigma"], 7.0)
    assert model.initial_point()["sigma_log__"] == pytest.approx(np.log(7))
    model.set_initval(model["sigma"], None)
    assert covers(model, 100)


COPIES = {
    "do": lambda model: pm.do(model, {"xi": -0.3}),
    "observe": lambda model: pm.observe(model, {"xi": -0.3}),
    "clone": clone_model,
    "pickle": lambda model: cloudpickle.loads(cloudpickle.dumps(model)),
    "freeze": freeze_dims_and_data,
}


@pytest.mark.costly
@pytest.mark.parametrize("name", COPIES)
def test_a_copy_has_a_start_for_its_own_data(name):
    model = excess_model()
    copy = COPIES[name](model)
    assert covers(copy, 100)
    if name == "freeze":
        pm.set_data({"data": excesses(1e5)}, model=model)
    else:
        pm.set_data({"data": excesses(1e5)}, model=copy)
    assert covers(copy, 100 if name == "freeze" else 1e5)
    with copy:
        assert covers(model, 1e5 if name == "freeze" else 100)


def test_data_may_come_later():
    assert covers(pm.observe(excess_model(observed=False), {"x": excesses(100)}), 100)


def test_there_is_one_search_and_only_when_a_start_is_wanted(monkeypatch):
    searches, search = [], StartSearch.enter_supports
    monkeypatch.setattr(StartSearch, "enter_supports", lambda s: searches.append(s) or search(s))
    model = excess_model()
    assert not searches
    start = model["sigma"].owner.op.default_start
    with ThreadPoolExecutor(4) as pool:
        found = {float(values["sigma"]) for values in pool.map(start.values, [model] * 8)}
    assert covers(model, 100)
    assert len(searches) == len(found) == 1


def test_other_models_keep_their_start():
    model = excess_model()
    with model, pm.Model(model=None) as other:
        pm.LogNormal("sigma", 0, 1)
    with model:
        assert other.initial_point()["sigma_log__"] == pytest.approx(0.5)


def test_a_symbolic_prior():
    with pm.Model() as model:
        sigma = pm.Truncated("sigma", pm.Laplace.dist(1, 100), lower=0, upper=400)
        pml.GenPareto("x", 0, sigma, -0.3, observed=excesses(100))
    assert share_inside(model) > 0.6


def test_a_model_too_large_to_search_starts_as_usual(caplog):
    with pm.Model() as model:
        mu = pm.math.dot(np.ones((80, 1100)), pm.Normal("weights", shape=(1100, 1000))).sum(axis=1)
        pml.GenExtreme("x", mu, 1, shape(), observed=draws(stats.gumbel_r()))
    assert model.initial_point()["xi"] == 0
    assert "too large to search" in caplog.text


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

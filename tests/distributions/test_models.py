"""Copulas as citizens of a PyMC model."""

import arviz as az
import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special

import pymc_liebscher as pml
from pymc_liebscher.__main__ import penguins
from tests.compare import assert_allclose
from tests.helpers import evaluate, reference

FAST = {"mode": "FAST_COMPILE"}
U = np.random.default_rng(0).random((6, 2))


def fit(**options):
    options = {"nuts_sampler": "pymc", "chains": 2, "cores": 1, **options}
    return pm.sample(500, tune=500, random_seed=1, progressbar=False, **options)


def assert_recovered(idata, **truth):
    for name, value in truth.items():
        draws = idata.posterior[name]
        mean, sd = draws.mean(("chain", "draw")), draws.std(("chain", "draw"))
        assert (abs(mean - value) < 4 * sd).all(), name
        assert (sd < 0.35 * np.maximum(np.abs(value), 0.4)).all(), name
        assert (az.rhat(idata, var_names=[name])[name] < 1.05).all(), name


@pytest.mark.parametrize("figures", reference("khoudraji"), ids=lambda f: f["copula"]["family"])
def test_r_figures(figures):
    def family(spec):
        parameters = [] if spec["parameter"] is None else [spec["parameter"]]
        dimension = {"d": d} if (d := len(figures["shapes"])) > 2 else {}
        return getattr(pml, spec["family"]).dist(*parameters, **dimension)

    copula = pml.Khoudraji.dist(
        family(figures["copula"]), figures["shapes"], family(figures["other"])
    )
    found = evaluate([pm.logp(copula, figures["u"]), pm.logcdf(copula, figures["u"])])
    assert_allclose(found, [figures["logp"], figures["logcdf"]], rtol=0, atol=1e-9)


def test_r_likelihood_of_the_penguins():
    figures = reference("fits")["penguins: bill_length_mm, body_mass_g"]
    u = pml.pseudo_observations(penguins().dropna()).to_numpy()
    copula = pml.KhoudrajiClayton.dist(figures["theta"], figures["p"], figures["q"])
    assert evaluate(pm.logp(copula, u)).sum() == pytest.approx(figures["loglik"], abs=1e-9)


@pytest.mark.parametrize(
    ("theta", "p", "options", "shape"),
    [
        (2.0, 0.3, {}, (2,)),
        (2.0, 0.3, {"size": 4}, (4, 2)),
        (2.0, 0.3, {"shape": (3, 4, 2)}, (3, 4, 2)),
        (np.ones((3, 1)), np.full(4, 0.3), {}, (3, 4, 2)),
        (np.ones(4), 0.3, {"size": (3, 4)}, (3, 4, 2)),
    ],
)
def test_shapes(theta, p, options, shape):
    copula = pml.KhoudrajiClayton.dist(theta, p, 0.8, **options)
    larger = pm.distributions.shape_utils.change_dist_size(copula, 5, expand=True)
    point = pm.distributions.distribution.support_point(copula)
    draws, more, point, logp = evaluate([copula, larger, point, pm.logp(copula, [0.2, 0.4])])
    assert copula.type.shape == draws.shape == point.shape == shape
    assert (more.shape, logp.shape) == ((5, *shape), shape[:-1])
    assert len(np.unique(more)) == more.size


def test_dims_and_data_resize_predictions():
    with pm.Model(coords={"row": range(6), "variable": ["a", "b"], "part": range(3)}) as model:
        x = pm.Data("x", np.zeros(6), dims="row")
        theta = pm.math.exp(pm.Normal("slope") * x)
        pml.KhoudrajiClayton(
            "u", theta, 0.3, 0.8, observed=pm.Data("u_data", U), dims=("row", "variable")
        )
        exponents = pm.Dirichlet("exponents", np.ones(3), dims=("variable", "part"))
        pml.ComonotonicLiebscher("v", exponents, dims=("row", "variable"))
        pm.set_data({"x": np.zeros(9), "u_data": np.full((9, 2), 0.5)}, coords={"row": range(9)})
    model = cloudpickle.loads(cloudpickle.dumps(model.copy()))
    prior = pm.sample_prior_predictive(3, model=model, compile_kwargs=dict(FAST))
    assert prior.prior_predictive["u"].shape == prior.prior["v"].shape == (1, 3, 9, 2)


def test_a_free_variable_integrates_to_one_on_its_transformed_scale():
    grid = np.linspace(-14, 14, 281)
    logits = np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2)
    with pm.Model() as model:
        pml.KhoudrajiClayton("u", 2.0, 0.3, 0.8, size=len(logits))
    [logp] = model.compile_fn(model.logp(sum=False), **FAST)({"u_logodds__": logits})
    assert np.exp(logp).sum() * 0.1**2 == pytest.approx(1, abs=1e-4)


@pytest.mark.costly
def test_mixture():
    def parts():
        return [pml.KhoudrajiClayton.dist(5.0, 0.3, 0.8), pml.Frank.dist(-4.0)]

    with pm.Model():
        mixture = pm.Mixture("u", [0.3, 0.7], parts(), observed=U)
    logp, *separate = evaluate([pm.logp(copula, U) for copula in (mixture, *parts())])
    assert_allclose(logp, special.logsumexp(separate, axis=0, b=[[0.3], [0.7]]))
    assert pm.draw(mixture, **FAST).shape == U.shape


@pytest.mark.costly
def test_nuts_with_a_shape_at_one_and_the_workflow_after_it():
    u = evaluate(pml.KhoudrajiClayton.dist(20.0, 1.0, 0.2, size=1500), random_seed=0)
    with pm.Model():
        theta = pm.Gamma("theta", 2, 0.1)
        data = pd.DataFrame(u, columns=["height", "period"])
        pml.KhoudrajiClayton("u", theta, pm.Uniform("p"), pm.Uniform("q"), observed=data)
        # At the default step size, a posterior on a bound has a divergence now and then.
        idata = fit(target_accept=0.95)
        pm.compute_log_likelihood(idata, progressbar=False)
        few = idata.isel(draw=slice(5))
        predictive = pm.sample_posterior_predictive(few, progressbar=False).posterior_predictive
    assert_recovered(idata, theta=20.0, p=1.0, q=0.2)
    assert idata.sample_stats["diverging"].sum() == 0
    assert idata.log_likelihood["u"].shape == (2, 500, 1500)
    assert predictive["u"].sel(u_dim_1="period").shape == (2, 5, 1500)


@pytest.mark.parametrize("sampler", ["nutpie", pytest.param("numpyro", marks=pytest.mark.slow)])
def test_other_samplers(sampler):
    pytest.importorskip(sampler)
    u = evaluate(pml.KhoudrajiClayton.dist(5.0, 0.3, 0.8, size=2000), random_seed=0)
    with pm.Model():
        theta = pm.Gamma("theta", 2, 0.25)
        pair = pml.KhoudrajiClayton("u", theta, pm.Uniform("p"), pm.Uniform("q"), observed=u)
        pm.Deterministic("tau", pml.kendall_tau(pair))
        idata = fit(nuts_sampler=sampler)
    tau = evaluate(pml.kendall_tau(pml.KhoudrajiClayton.dist(5.0, 0.3, 0.8)))
    assert_recovered(idata, theta=5.0, p=0.3, q=0.8, tau=tau)


@pytest.mark.slow
def test_nuts_recovers_three_components():
    def components(clayton, gumbel):
        return [pml.Clayton.dist(clayton), pml.Gumbel.dist(gumbel), pml.Independence.dist()]

    truth = np.array([[0.65, 0.2, 0.15], [0.2, 0.7, 0.1]])
    u = evaluate(pml.Liebscher.dist(components(10.0, 5.0), truth, size=2000), random_seed=0)
    with pm.Model():
        clayton, excess = pm.Gamma("clayton", 4, 0.4), pm.Gamma("excess", 4, 1)
        exponents = pm.Dirichlet("exponents", np.ones((2, 3)))
        pml.Liebscher("u", components(clayton, 1 + excess), exponents, observed=u)
        idata = fit(initvals={"exponents": np.array([[0.5, 0.3, 0.2], [0.3, 0.5, 0.2]])})
    assert_recovered(idata, clayton=10.0, excess=4.0, exponents=truth)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "nutpie", "numpyro"])
def test_nuts_recovers_three_dimensions(sampler):
    pytest.importorskip(sampler)
    truth = np.array([0.4, 0.9, 0.7])
    u = evaluate(pml.Khoudraji.dist(pml.Gumbel.dist(3.0, d=3), truth, size=600), random_seed=0)
    with pm.Model():
        copula = pml.Gumbel.dist(1 + pm.Gamma("excess", 2, 0.5), d=3)
        pml.Khoudraji("u", copula, pm.Uniform("shapes", shape=3), observed=u)
        idata = fit(nuts_sampler=sampler)
    assert_recovered(idata, excess=2.0, shapes=truth)

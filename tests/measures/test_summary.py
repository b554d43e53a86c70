import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_liebscher as pml
from tests.compare import assert_allclose, assert_same_answer
from tests.helpers import evaluate
from tests.measures.copulas import MarshallOlkin

THETA = np.random.default_rng(0).uniform(1, 9, (2, 45))
DRAWS = xr.Dataset({"theta": (("chain", "draw"), THETA)}, {"chain": [1, 4], "draw": range(5, 50)})


@pytest.fixture
def model():
    with pm.Model() as model:
        pml.KhoudrajiClayton("u", pm.Uniform("theta", 1, 9), 0.3, 0.8)
    return model


def test_a_measure_at_every_draw(model):
    tau = pml.posterior_measure(pml.kendall_tau, "u", DRAWS, model=model)
    expected = evaluate(pml.kendall_tau(pml.KhoudrajiClayton.dist(THETA, 0.3, 0.8)))
    assert_same_answer(tau, DRAWS.theta.copy(data=expected))
    assert tau.name == "kendall_tau"


def test_a_grid_names_its_dimension_beside_a_batch(model):
    t = np.array([0.2, 0.5, 0.9])[:, None]
    with model:
        copula = pml.Clayton.dist(model["theta"] * np.array([1.0, 2.0]), d=3)
        kendall = pml.posterior_measure(pml.kendall_function, copula, DRAWS, pair=(0, 2), t=t)
    assert kendall.dims == ("chain", "draw", "t", "kendall_function_dim_1")
    theta = THETA[..., None] * [1, 2]
    assert_allclose(kendall.sel(t=0.5), 0.5 + 0.5 * (1 - 0.5**theta) / theta)


def test_curves_and_points(model):
    with model:
        copula = pml.Khoudraji.dist(pml.Comonotonic.dist(), [1 / model["theta"], 0.5])
        curves = pml.posterior_measure(pml.singular_curves, copula, DRAWS)
        cdf = pml.posterior_measure(pml.singular_cdf, copula, DRAWS, value=np.ones((3, 2)))
    assert_allclose(curves.ratios.isel(curve=0), 2 / THETA)
    assert_allclose(cdf, np.repeat(curves.masses.values, 3, axis=-1), strict=True)


def test_a_copula_without_parameters(model):
    beta = pml.posterior_measure(pml.blomqvist_beta, pml.Comonotonic.dist(), DRAWS, model=model)
    assert_allclose(beta, np.ones_like(THETA), strict=True)


@pytest.mark.costly
def test_a_failed_quadrature_is_announced(model):
    copula = MarshallOlkin.dist(model["theta"] ** -2, 0.9)
    with pytest.warns(RuntimeWarning, match="quadrature"):
        pml.posterior_measure(pml.kendall_tau, copula, DRAWS, model=model)


def test_bad_arguments_are_named(model):
    with pytest.raises(TypeError, match="not yet called"):
        pml.posterior_measure(pml.kendall_tau(model["u"]), "u", DRAWS, model=model)
    with pytest.raises(ValueError, match="no variable 'x'"):
        pml.posterior_measure(pml.kendall_tau, "x", DRAWS, model=model)

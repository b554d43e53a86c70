"""Rewrites and compilers must keep the far tails of a margin finite."""

import numpy as np
import pymc as pm
import pytest
from pymc.model_graph import ModelGraph
from pytensor.link.c.basic import CLinker

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.helpers import numpy_function
from tests.margins.test_margins import careless_normal

ROWS = np.array([[-30, 1.0], [30, 2.0], [0.3, 50.0], [0.1, 1e-12]])
POINT = {"a": np.array(0.5), "mu": np.array(0.2)}


@pytest.fixture(scope="module")
def model():
    with pm.Model() as model:
        margins = [careless_normal(pm.Flat("mu"), 1.0), pm.Gamma.dist(2 + pm.Flat("a"), 1)]
        pml.Joint("x", pml.Clayton.dist(2.0), margins, observed=ROWS)
    return model


@pytest.fixture(scope="module")
def differences(model):
    logp, h = numpy_function(model.value_vars, model.logp()), 1e-6
    centre = np.array([POINT["mu"], POINT["a"]])
    return [(logp(*centre + step) - logp(*centre - step)) / (2 * h) for step in h * np.eye(2)]


@pytest.mark.costly
def test_gradient_after_the_rewrites_that_pymc_makes_first(model, differences):
    found = numpy_function(model.value_vars, model.dlogp())(POINT["mu"], POINT["a"])
    assert_allclose(found, differences, rtol=1e-6)


@pytest.mark.slow
def test_gradient_on_the_default_backend(model, differences):
    assert_allclose(model.compile_dlogp()(POINT), differences, rtol=1e-6)


@pytest.mark.slow
def test_gradient_taken_by_jax(model, differences):
    jax = pytest.importorskip("jax")
    from pymc.sampling.jax import get_jaxified_logp

    found = jax.grad(get_jaxified_logp(model))([POINT["mu"], POINT["a"]])
    assert_allclose(found, differences, rtol=1e-6)


@pytest.mark.costly
def test_a_model_graph_compiles_no_draws(monkeypatch):
    def refuse(*args, **kwargs):
        raise AssertionError("The draws were compiled.")

    data = np.random.default_rng(0).normal(size=(20, 2))
    with pm.Model() as model:
        margins = [pm.Normal.dist(pm.Normal("mu")), pm.Logistic.dist()]
        pml.Joint("x", pml.copula_prior("Khoudraji-Frank"), margins, observed=data)
    monkeypatch.setattr(CLinker, "make_thunk", refuse)
    assert (20, 2) in [plate.dim_info.lengths for plate in ModelGraph(model).get_plates()]

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr

from pymc_liebscher.fits.draws import posterior_group, posterior_values
from tests.compare import assert_allclose, assert_array_equal


@pytest.fixture
def model():
    with pm.Model() as model:
        covariate = pm.Data("covariate", np.arange(3.0))
        slope, weights = pm.Normal("slope"), pm.Dirichlet("weights", np.ones(2))
        pm.Deterministic("line", slope * covariate + weights[0])
        pm.Normal("seen", observed=[1.0, 2.0])
    return model


@pytest.fixture
def draws():
    rng = np.random.default_rng(0)
    return xr.Dataset(
        {
            "slope": (("chain", "draw"), rng.normal(size=(2, 5))),
            "weights": (("chain", "draw", "k"), rng.dirichlet([1, 1], size=(2, 5))),
            "line": (("chain", "draw", "row"), rng.normal(size=(2, 5, 3))),
        },
        coords={"chain": [0, 3], "draw": np.arange(10, 15)},
    )


def test_values_follow_the_draws_and_the_current_data(model, draws):
    model.set_data("covariate", [4.0, 5.0])
    expressions = [model["line"], pt.constant([7.0]), model["seen"] * model["slope"]]
    line, fixed, seen = posterior_values(expressions, draws, model)
    slope = draws.slope.values[..., None]
    assert_allclose(line, slope * [4, 5] + draws.weights.values[..., :1])
    assert_array_equal(fixed, np.full((2, 5, 1), 7.0), strict=True)
    assert_allclose(seen, slope * [1, 2])


def test_a_stored_deterministic_stands_in_for_dropped_variables(model, draws):
    (twice,) = posterior_values([2 * model["line"]], draws[["line"]], model)
    assert_allclose(twice, 2 * draws.line)


def test_mismatched_inputs_are_named(model, draws):
    with pytest.raises(ValueError, match="no draws of 'slope'"):
        posterior_values([model["slope"]], draws[["line"]], model)
    with pytest.raises(ValueError, match="no posterior draws"):
        posterior_group({})
    with pytest.raises(ValueError, match="does not belong to this model"):
        posterior_values([pm.Normal.dist()], draws, model)
    with pytest.raises(ValueError, match=r"'weights' with shape \(1,\)"):
        posterior_values([model["weights"]], draws.isel(k=[0]), model)

"""Where speed keeps two ways to one result, they must agree."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import optimize, stats

import pymc_liebscher as pml
from pymc_liebscher.numerics.roots import find_roots
from tests.compare import assert_allclose


@pytest.mark.parametrize(
    "copula",
    [
        lambda: pml.KhoudrajiClayton.dist(8.0, 0.6, 0.9),
        lambda: pml.ComonotonicLiebscher.dist([[0.3, 0.7], [0.8, 0.2]]),
    ],
    ids=["smooth", "singular"],
)
def test_a_contour_has_the_conditional_quantiles(copula):
    pair = pml.Joint.dist(copula(), [pm.Normal.dist()] * 2)
    x, y = pml.environmental_contour(None, pair, 1000, n_points=12).values[0, 0].T
    scores = stats.norm.isf(1e-3) * np.sin(np.arange(12) * np.pi / 6)
    q = xr.DataArray(stats.norm.cdf(scores), dims="point")
    quantiles = pml.conditional_quantile(None, pair, 1, q, given={0: x})
    assert_allclose(y, quantiles[0, 0], atol=1e-8)


def test_secants_find_the_roots_and_jumps_that_scipy_finds():
    def curve(x):
        return np.tanh(x) + x**3 / 50 + (x > 1)

    targets = np.linspace(-3, 4, 24).reshape(4, 6)
    found = find_roots(lambda index, x: curve(x) - targets[index], 0 * targets, -10.0, 10.0)
    expected = [optimize.brentq(lambda x, y: curve(x) - y, -10, 10, (y,)) for y in targets.flat]
    assert np.isclose(expected, 1).any()
    # The residual is under 1e-9, and the slope above 0.3.
    assert_allclose(found.ravel(), expected, atol=4e-9)

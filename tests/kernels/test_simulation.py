import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_liebscher as pml
from pymc_liebscher.abc.distances import SortedSample
from pymc_liebscher.kernels.exponentials import TAIL, fill_exponential
from pymc_liebscher.kernels.ranks import order_uniforms
from pymc_liebscher.kernels.simulation import draw_product, sample_distance
from tests.helpers import evaluate


def test_ziggurat_is_exponential_into_the_tail():
    x = np.empty(2_000_000)
    fill_exponential(np.uint64(1), x)
    edges = np.r_[stats.expon.ppf(np.linspace(0, 0.999, 1000)), TAIL, 9, 11, np.inf]
    expected = len(x) * np.diff(stats.expon.cdf(edges))
    assert stats.chisquare(np.histogram(x, edges)[0], expected).pvalue > 1e-3
    assert stats.kstest(x[x > TAIL] - TAIL, "expon").pvalue > 1e-3


def test_neighbouring_seeds_are_unrelated():
    first, second = (draw_product(s, np.ones((2, 1)), np.zeros(1), 10_000) for s in (7, 8))
    assert not np.isin(first, second).any()
    assert abs(np.corrcoef(first[0], second[0])[0, 1]) < 0.04


@pytest.mark.parametrize("n", [1, 2, 500, 20_000])
def test_orders_as_argsort_does(n):
    x = np.random.default_rng(n).exponential(size=(3, n))
    x[0, 0], x[1, -1] = 0, np.inf
    order = np.empty(x.shape, np.uint32)
    assert order_uniforms(x, order)
    np.testing.assert_array_equal(order, np.argsort(-x))


@pytest.mark.parametrize("d", [2, 4])
@pytest.mark.parametrize("theta", [1e-9, 2.0, 1000.0])
def test_draws_follow_the_cdf(d, theta):
    rng, n = np.random.default_rng(d), 50_000
    exponents = rng.dirichlet([3, 1, 1], d)
    exponents[0] = [0.7, 0, 0.3]
    u = np.exp(-draw_product(d, exponents, np.array([theta, np.inf, 0]), n).T)
    parts = [pml.Clayton.dist(theta, d), pml.Comonotonic.dist(d), pml.Independence.dist(d)]
    points = rng.uniform(0.1, 1, (30, d))
    cdf = np.exp(evaluate(pm.logcdf(pml.Liebscher.dist(parts, exponents), points)))
    found = (u[:, None] <= points).all(axis=-1).mean(axis=0)
    assert (np.abs(found - cdf) < 4 * np.sqrt(cdf * (1 - cdf) / n)).all()
    assert stats.kstest(u, "uniform").pvalue.min() > 1e-3


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("levels", [2, 12, 10**9])
def test_distance_is_that_of_the_public_function(d, levels):
    rng = np.random.default_rng([d, levels])
    observed = pml.pseudo_observations(rng.integers(levels, size=(203, d)))
    x = rng.exponential(size=(d, 203))
    u, summary = np.exp(-x.T), SortedSample.of(observed)
    places = stats.rankdata(u, "ordinal", axis=0).astype(int) - 1
    matched = np.take_along_axis(np.sort(observed, axis=0), places, axis=0)
    assert sample_distance(x, True, *summary) == pytest.approx(
        pml.hilbert_distance(observed, matched)
    )
    assert sample_distance(x, False, *summary) == pytest.approx(pml.hilbert_distance(observed, u))


@pytest.mark.parametrize("bad", [np.nan, -1.0])
def test_a_failed_simulation_is_infinitely_far(bad):
    x = np.array([[1.0, 2.0], [bad, 1.0]])
    assert sample_distance(x, True, *SortedSample.of(np.eye(2))) == np.inf

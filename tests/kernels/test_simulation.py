import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_liebscher as pml
from pymc_liebscher.abc.distances import SortedSample
from pymc_liebscher.abc.drawing import read_only
from pymc_liebscher.abc.summaries import plan_summaries, raw_summaries
from pymc_liebscher.kernels.exponentials import GOLDEN, exponentials, log_gammas, mix
from pymc_liebscher.kernels.ranks import order_uniforms
from pymc_liebscher.kernels.simulation import draw_shocks, hilbert_distances
from tests.compare import assert_allclose, assert_array_equal
from tests.helpers import evaluate


def sample_distance(x, match_margins, observed):
    constants = map(read_only, ([match_margins], *SortedSample.of(observed)))
    return hilbert_distances(x[None].copy(), *constants).item()


def test_exponentials_are_logarithms_of_uniforms():
    x = exponentials(np.array([1_000_000]), np.array([1]))
    assert stats.kstest(x, "expon").pvalue > 1e-3
    states = np.uint64(mix(np.uint64(1))) + np.arange(5000, dtype="uint64") * GOLDEN
    u = np.array([(mix(state) >> 12) + 0.5 for state in states]) * 2.0**-52
    assert_allclose(x[:5000], -np.log(u), rtol=1e-14)


@pytest.mark.parametrize("shape", [0.002, 0.4, 1.0, 7.0, 1e8])
def test_gamma_variates(shape):
    logs = log_gammas(np.full(100_000, shape), np.array([2]))
    assert stats.kstest(logs, stats.loggamma(shape).cdf).pvalue > 1e-3


def test_an_invalid_shape_gives_nan():
    assert np.isnan(log_gammas(np.array([0, -1, np.nan, np.inf]), np.array([2]))).all()


def test_neighbouring_seeds_and_replicates_are_unrelated():
    x = draw_shocks(np.array([np.eye(2)] * 2), np.array([7, 8]), read_only([2, 10_000]))
    assert len(np.unique(x)) == x.size
    assert np.abs(np.corrcoef(x.reshape(8, -1)) - np.eye(8)).max() < 0.04


@pytest.mark.parametrize("n", [1, 2, 500, 20_000])
def test_orders_as_argsort_does(n):
    x = np.random.default_rng(n).exponential(size=(3, n))
    x[0, 0], x[1, -1] = 0, np.inf
    order = np.empty(x.shape, np.uint32)
    assert order_uniforms(x, order)
    assert_array_equal(order, np.argsort(-x))


@pytest.mark.parametrize("d", [2, 4])
def test_draws_follow_the_cdf(d):
    rng, n = np.random.default_rng(d), 50_000
    exponents = rng.dirichlet([3, 1, 1], d)
    exponents[0] = [0.7, 0, 0.3]
    weights = np.hstack([exponents[:, :2], np.diag(exponents[:, 2])])
    u = np.exp(-draw_shocks(weights[None], np.array([d]), read_only([1, n]))[0].T)
    parts = [pml.Comonotonic.dist(d), pml.Comonotonic.dist(d), pml.Independence.dist(d)]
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
    u = np.exp(-x.T)
    places = stats.rankdata(u, "ordinal", axis=0).astype(int) - 1
    matched = np.take_along_axis(np.sort(observed, axis=0), places, axis=0)
    assert sample_distance(x, True, observed) == pytest.approx(
        pml.hilbert_distance(observed, matched)
    )
    assert sample_distance(x, False, observed) == pytest.approx(pml.hilbert_distance(observed, u))


@pytest.mark.parametrize("bad", [np.nan, -1.0])
def test_a_failed_simulation_is_infinitely_far(bad):
    x = np.array([[1.0, 2.0], [bad, 1.0]])
    assert sample_distance(x, True, np.eye(2)) == np.inf


def test_raw_summaries_follow_their_definition():
    u = np.random.default_rng(0).random((640, 2))
    angle, radius = np.log(u[:, 0]) / np.log(u.prod(axis=1)), np.sqrt(u.prod(axis=1))
    warped = 2 * u - 3 * u**2 + 2 * u**3

    def hats(values, nodes):
        return np.maximum(1 - np.abs(values[:, None] * (nodes - 1) - np.arange(nodes)), 0)

    square, polar, blocks, clumping = np.split(raw_summaries(u, plan_summaries(2)), [64, 128, 160])
    expected = hats(warped[:, 0], 8).T @ hats(warped[:, 1], 8), hats(angle, 16).T @ hats(radius, 4)
    assert_allclose([square, polar], [grid.ravel() for grid in expected], atol=1e-8)
    bins = (256 * angle).astype(int)
    assert clumping == pytest.approx(10 * np.log(1 + (bins == bins[:, None]).sum() - 640))
    assert_allclose(blocks, 10 * np.sort(angle).reshape(32, -1).sum(axis=1), atol=0.06)

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.stats import wasserstein_distance as wasserstein_on_a_line

from pymc_liebscher import hilbert_distance
from pymc_liebscher.abc.distances import SortedSample, wasserstein_distance


def curve(rows, axis=0, up=(True, True)):
    """The bivariate median Hilbert sort as the textbook recursion, for n a power of 4."""
    if len(rows) == 1:
        return rows

    def halves(part, j, increasing):
        ordered = part[np.argsort(part[:, j])]
        return np.split(ordered if increasing else ordered[::-1], 2)

    other, reverse = 1 - axis, (not up[0], not up[1])
    first, second = halves(rows, axis, up[axis])
    a, b = halves(first, other, up[other])
    c, d = halves(second, other, not up[other])
    parts = curve(a, other, up), curve(b, axis, up), curve(c, axis, up), curve(d, other, reverse)
    return np.concatenate(parts)


def test_the_reference_recursion_is_a_hilbert_curve():
    grid = np.array(list(itertools.product(range(16), repeat=2)))
    assert (np.abs(np.diff(curve(grid), axis=0)).sum(axis=1) == 1).all()


@pytest.mark.parametrize("n", [1, 4, 16, 256, 1024])
def test_matches_the_recursive_sort(n):
    x, y = np.random.default_rng(n).normal(size=(2, n, 2))
    expected = np.linalg.norm(curve(x) - curve(y), axis=1).mean()
    assert hilbert_distance(x, y) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("d", "side"), [(2, 8), (3, 8), (4, 4)])
def test_pairs_the_points_of_two_jittered_grids(d, side):
    rng = np.random.default_rng(d)
    grid = np.array(list(itertools.product(range(side), repeat=d)))
    x, y = grid + rng.uniform(0, 0.3, (2, *grid.shape))
    expected = np.linalg.norm(x - y, axis=1).mean()
    assert hilbert_distance(x, rng.permutation(y)) == pytest.approx(expected)


@pytest.mark.parametrize("d", [1, 2, 3, 7, 70])
@pytest.mark.parametrize("n", [2, 3, 37, 200])
@pytest.mark.parametrize("levels", [3, 10**9])
def test_is_a_metric_on_unordered_rows(d, n, levels):
    rng = np.random.default_rng([d, n])
    x, y, z = rng.integers(levels, size=(3, n, d)) / levels
    assert sorted(map(tuple, SortedSample.of(x).points.T)) == sorted(map(tuple, x))
    assert hilbert_distance(x, rng.permutation(x)) == 0
    distance = hilbert_distance(x, y)
    assert distance == hilbert_distance(rng.permutation(y), rng.permutation(x))
    assert distance <= hilbert_distance(x, z) + hilbert_distance(z, y) + 1e-12
    assert distance >= wasserstein_distance(x, y) - 1e-12


def test_is_the_wasserstein_distance_on_a_line():
    x, y = np.random.default_rng(0).normal(size=(2, 101))
    assert hilbert_distance(x[:, None], y[:, None]) == pytest.approx(wasserstein_on_a_line(x, y))


def test_wasserstein_is_the_best_of_all_pairings():
    x, y = np.random.default_rng(0).random((2, 6, 3))
    pairings = map(list, itertools.permutations(range(6)))
    best = min(np.linalg.norm(x - y[order], axis=1).mean() for order in pairings)
    assert wasserstein_distance(x, y) == pytest.approx(best)


def test_takes_lists_and_frames():
    distance = hilbert_distance([[0, 0], [1, 1]], pd.DataFrame({"a": [1, 0], "b": [2, 1]}))
    assert type(distance) is float
    assert distance == 1


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.zeros((3, 2)), "one shape"),
        ([[0, np.nan], [1, 1]], "y has missing"),
        ([[0, np.inf], [1, 1]], "infinite"),
        ([0, 1], "y has shape"),
        (np.zeros((0, 2)), "y has shape"),
    ],
)
def test_refuses(y, message):
    with pytest.raises(ValueError, match=message):
        hilbert_distance(np.eye(2), y)

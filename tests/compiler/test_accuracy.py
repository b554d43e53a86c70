"""Each family times independence, between and beyond the points of the common tests."""

from functools import cache
from itertools import product

import numpy as np
import pytensor.tensor as pt
import pytest

import pymc_liebscher as pml
from pymc_liebscher.core.compiled import log_density
from pymc_liebscher.core.point import Coordinate, Point, stack_last
from pymc_liebscher.distributions.variable import as_copula
from tests import oracle
from tests.cases import FAMILIES
from tests.helpers import numpy_function, recorded

# log(-log u), from the far tails of a Joint's margins to the centre.
LOG_X = [-1e5, -800, *np.log(-np.log([1 - 1e-15, 0.9, 0.5, 0.3, 1e-3, 1e-30, 1e-300])), np.log(1e5)]
INNER_SHAPES = [(0.3, 0.8), (0.5, 0.5), (1e-9, 1 - 1e-9)]
EDGE_SHAPES = [(1, 1), (1, 0.5), (0.5, 1), (0, 0.5), (1, 0), (0, 0)]

every_family = pytest.mark.parametrize("family", FAMILIES)


@cache
def compiled(family):
    """Map rows of log x, log y, two shapes and the parameters to the log-density and its slopes."""
    columns = log_x, log_y, p, q, *parameters = [
        pt.dvector() for _ in range(4 + len(FAMILIES[family].settings[0]))
    ]
    copula = pml.Khoudraji.dist(getattr(pml, family).dist(*parameters), stack_last([p, q]))
    point = Point(map(Coordinate.from_log_x, (log_x, log_y)))
    logp = log_density(as_copula(copula), point)
    function = numpy_function(columns, [logp, *pt.grad(logp.sum(), columns)])
    return lambda rows: np.array(function(*np.array(rows, dtype=float).T))


def grid(settings, shapes):
    return np.array([(x, y, *s, *t) for t, x, y, s in product(settings, LOG_X, LOG_X, shapes)])


def assert_close(actual, expected, tolerance):
    # A comparison with NaN is false, whereas NumPy's assertions take NaN for equal to NaN.
    error = abs(actual - expected) / np.maximum(1, abs(expected))
    assert np.all(error < tolerance), (np.max(error), np.argmax(error))


@pytest.mark.parametrize(("actual", "expected"), [(np.nan, np.nan), (1, np.nan), (np.nan, 1)])
def test_nan_is_close_to_nothing(actual, expected):
    with pytest.raises(AssertionError):
        assert_close(actual, expected, 1)


@every_family
def test_matches_mpmath(family):
    rng = np.random.default_rng(0)
    typical, *ends = np.array(FAMILIES[family].settings)
    rows = []
    for end in rng.choice(ends, 20):
        parameters = typical + (end - typical) * 10 ** rng.uniform(-3, 0)
        u = 1 / (1 + np.exp(rng.normal(size=2) * rng.choice([1, 8])))
        shapes = np.where(rng.random(2) < 0.2, 1.0, rng.random(2))
        rows.append((*u, *shapes, *parameters))

    def exact(row):
        cdf = oracle.Khoudraji(FAMILIES[family].cdf(*row[4:]), row[2:4].tolist())
        return oracle.log_prob(cdf, row[:2], "==")

    rows = np.array(rows)
    found = compiled(family)(np.column_stack([np.log(-np.log(rows[:, :2])), rows[:, 2:]]))[0]
    assert_close(found, recorded(f"random {family}", rows, exact), 1e-9)


@every_family
def test_gradient_matches_differences(family):
    rng = np.random.default_rng(1)
    parameters = np.tile(FAMILIES[family].settings[0], (50, 1))
    rows = np.column_stack([rng.normal(size=(50, 2)), rng.uniform(0.1, 1, (50, 2)), parameters])
    # Ranks put points on both diagonals, where formulas tend to change branch.
    rows[:3, :4] = [
        [*np.log(-np.log(u)), 0.5, 0.5] for u in [(0.25, 0.25), (0.1, 0.1), (1 / 16, 9 / 16)]
    ]
    _, *slopes = compiled(family)(rows)
    for slope, step in zip(slopes, 1e-6 * np.eye(rows.shape[1]), strict=True):
        up, down = (compiled(family)(rows + sign * step)[0] for sign in (1, -1))
        assert_close(slope, (up - down) / 2e-6, 1e-6)


@every_family
def test_corners_are_finite_and_a_zero_shape_is_independence(family):
    settings = FAMILIES[family].settings
    rows = grid(settings, INNER_SHAPES + EDGE_SHAPES)
    finite = np.isfinite(compiled(family)(rows)).all(axis=0)
    assert finite.all(), rows[~finite][:5]
    rows = grid(settings, [(0, 0.5), (1, 0), (0, 0)])
    if family in ("BB1", "BB7"):
        # They subtract terms of size theta delta x, so their documented range ends at u = 1e-300.
        rows = rows[rows[:, :2].max(axis=1) < LOG_X[-1]]
    assert_close(compiled(family)(rows)[0], 0, 1e-9)


@pytest.mark.parametrize("family", ["Gumbel", "Joe"])
def test_theta_of_one_is_independence(family):
    assert_close(compiled(family)(grid([(1,)], INNER_SHAPES + EDGE_SHAPES))[0], 0, 1e-9)


def test_clayton_is_smooth_at_independence():
    rows = grid([(1e-200,), (1e-30,)], INNER_SHAPES)
    (x, y), (p, q, _) = np.exp(rows.T[:2]), rows.T[2:]
    value, *_, by_theta = compiled("Clayton")(rows)
    assert_close(by_theta, p * q * (1 - x) * (1 - y), 1e-9)
    assert_close(value, 0, 1e-9)


@every_family
def test_nan_is_not_swallowed(family):
    row = [0.1, 0.2, 0.3, 0.8, *FAMILIES[family].settings[0]]
    assert np.isnan(compiled(family)(np.where(np.eye(len(row)), np.nan, row))[0]).all()

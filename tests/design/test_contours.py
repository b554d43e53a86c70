"""Environmental contours, against closed forms and simulation."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib.path import Path
from scipy import stats

import pymc_liebscher as pml
from tests.compare import assert_allclose, assert_array_equal
from tests.design.models import (
    HEIGHT,
    PERIOD,
    RHOS,
    SCALES,
    P,
    Q,
    assert_share,
    normal_density,
    normal_fit,
    normal_rows,
    sea,
    sea_copula,
    sea_density,
    sea_rows,
    standard,
)
from tests.helpers import evaluate

ANGLES = np.arange(24) * 2 * np.pi / 24
CIRCLE = np.array([np.cos(ANGLES), np.sin(ANGLES)])
NORMALS = [pm.Normal.dist()] * 3


@pytest.fixture(scope="module")
def normal():
    idata, model = normal_fit()
    return lambda *a, ask=pml.environmental_contour, **k: ask(idata, *a, model=model, **k)


def beyond_tangents(contour, rows, scale):
    directions = CIRCLE / np.array(scale)[:, None]
    return rows @ directions > (contour @ directions).max(axis=0)


@pytest.mark.parametrize(
    ("method", "radius", "rtol"),
    [
        ("iform", stats.norm.isf, 1e-8),
        ("isorm", lambda p: np.sqrt(-2 * np.log(p)), 1e-8),
        # Its sides are 1 degree apart, or 3 at the tips of the thinnest ellipse: 1 / cos(1.5) - 1.
        ("direct_sampling", stats.norm.isf, 3.5e-4),
        ("highest_density", lambda p: np.sqrt(-2 * np.log(p)), 1e-4),
    ],
)
def test_contours_of_normal_laws_are_their_ellipses(normal, method, radius, rtol):
    found = normal([1, 1e5], events_per_year=100, method=method, n_points=24)
    assert found.dims == ("chain", "draw", "years", "point", "pair_dim_1")
    assert (list(found.pair_dim_1), found.attrs["scale"]) == (["x", "y"], "data")
    for years in (1, 1e5):
        contour, rho = found.sel(years=years), RHOS[:, None]
        x, y = standard(contour.values.reshape(4, 24, 2))
        expected = radius(1 / (100 * years))
        assert_allclose(np.hypot(x, (y - rho * x) / np.sqrt(1 - rho**2)), expected, rtol=rtol)
        assert_allclose(x[:, [0, 12]], [[expected, -expected]] * 4, rtol=rtol)
        assert_allclose(contour.probability_outside, np.exp(-(expected**2) / 2), rtol=5e-3)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_iform_of_an_asymmetric_law_in_either_order(order):
    found = pml.environmental_contour(
        None, sea(), 50, events_per_year=2922, order=order, n_points=24
    )
    assert found.dims == ("chain", "draw", "point", "column")
    levels = np.array([HEIGHT.cdf(found[0, 0, :, 0]), PERIOD.cdf(found[0, 0, :, 1])])[list(order)]
    conditional = sea_copula(*levels, *np.array([P, Q])[list(order)])[1]
    expected = stats.norm.isf(1 / (50 * 2922)) * CIRCLE
    assert_allclose(stats.norm.ppf([levels[0], conditional]), expected, atol=1e-7)


@pytest.mark.parametrize("method", ["iform", "isorm"])
def test_three_columns(method):
    trio = pml.Joint.dist(pml.Clayton.dist(2.0, d=3), NORMALS)
    found = pml.environmental_contour(None, trio, 1000, method=method, order=[2, 0, 1], n_points=50)
    u = stats.norm.cdf(found.values[0, 0][:, [2, 0, 1]])
    sums = 1 + np.cumsum(u**-2 - 1, axis=1)
    scores = stats.norm.ppf([u[:, 0], *((sums[:, 1:] / sums[:, :-1]) ** [-1.5, -2.5]).T])
    radius = stats.norm.isf(1e-3) if method == "iform" else stats.chi(3).isf(1e-3)
    assert_allclose(np.linalg.norm(scores, axis=0), radius, rtol=1e-7)
    assert_allclose(np.cov(scores / radius), np.eye(3) / 3, atol=0.03)
    assert_allclose(found.probability_outside, stats.chi(3).sf(radius))


def test_predictive_iform_is_that_of_the_mixture(normal):
    found = normal(1e4, predictive=True, n_points=24)
    assert found.dims == ("point", "pair_dim_1")
    (x, y), rho = standard(found), RHOS[:, None]
    conditional = stats.norm.cdf(y, rho * x, np.sqrt(1 - rho**2))
    second = np.average(conditional, axis=0, weights=stats.norm.pdf(x) / SCALES[:, None])
    scores = stats.norm.ppf([stats.norm.cdf(x).mean(axis=0), second])
    assert_allclose(scores, stats.norm.isf(1e-4) * CIRCLE, atol=1e-7)


@pytest.mark.parametrize("method", ["iform", "isorm", "direct_sampling", "highest_density"])
@pytest.mark.parametrize("predictive", [False, True])
def test_the_expected_share_of_simulated_rows_lies_outside(normal, method, predictive):
    if predictive:
        contour, rows = normal(100, method=method, predictive=True), normal_rows(400_000)
    else:
        contour = pml.environmental_contour(None, sea(), 100, method=method)[0, 0]
        rows = sea_rows(400_000)
    count = pml.points_outside(contour, rows)
    assert_share(count.outside.values, float(count.expected) / len(rows))
    if method in ("isorm", "highest_density"):
        assert_allclose(count.expected, 4000, rtol=0.01)
    if method == "highest_density":
        density = normal_density(contour).mean(0) if predictive else sea_density(contour.values)
        assert_allclose(density, density[0], rtol=1e-3)
    if method == "direct_sampling":
        beyond = beyond_tangents(contour.values, rows, rows.std(axis=0))
        # Where no convex region touches every tangent, some of them pass it by.
        assert (beyond.mean(axis=0) > 0.01 - 4 * np.sqrt(0.01 / len(rows))).all()
        assert_share(beyond[:, 0], 0.01)
        assert_allclose(np.median(beyond.mean(axis=0)), 0.01, rtol=0.04)


def test_highest_density_follows_the_edge_of_the_support():
    pair = pml.Joint.dist(pml.Independence.dist(), [pm.Exponential.dist(1.0)] * 2)
    x, y = pml.environmental_contour(None, pair, 1000, method="highest_density").values[0, 0].T
    on_slope = np.isclose(x + y, stats.gamma(2).isf(1e-3), rtol=1e-3)
    assert (on_slope | (np.minimum(x, y) < 1e-3)).all()
    assert_allclose([x.max(), y.max()], stats.gamma(2).isf(1e-3), rtol=1e-3)


@pytest.mark.costly
def test_highest_density_with_a_hole_warns():
    apart = pm.NormalMixture.dist([0.5, 0.5], [-5, 5], 1)
    pair = pml.Joint.dist(pml.Independence.dist(), [apart, pm.Normal.dist()])
    with pytest.warns(UserWarning, match="holes or several parts"):
        pml.environmental_contour(None, pair, 10, method="highest_density", n_points=8)


def test_a_singular_copula():
    copula = pml.ComonotonicLiebscher.dist([[0.3, 0.7], [0.8, 0.2]])
    pair = pml.Joint.dist(copula, NORMALS[:2])
    rows = stats.norm.ppf(
        evaluate(pm.distributions.shape_utils.change_dist_size(copula, 100_000), 0)
    )
    contour = pml.environmental_contour(None, pair, 50, n_points=24).values[0, 0]
    assert_allclose(contour[:, 0], stats.norm.isf(0.02) * CIRCLE[0], atol=1e-9)
    # The support lies between the two curves, which the contour follows at its sides.
    ratio = np.divide(*stats.norm.logcdf(contour).T[::-1])
    assert_allclose([ratio.min(), ratio.max()], [0.3 / 0.8, 0.7 / 0.2], rtol=1e-6)
    convex = pml.environmental_contour(None, pair, 50, method="direct_sampling").values[0, 0]
    assert_share(beyond_tangents(convex, rows, [1, 1])[:, [0, 3, 6]], 0.02)
    with pytest.raises(ValueError, match="rows lie on it"):
        pml.points_outside(pml.environmental_contour(None, pair, 50, n_points=4), rows)
    with pytest.raises(ValueError, match=r"singular.*isorm"):
        pml.environmental_contour(None, pair, 50, method="highest_density")


def test_rows_outside_go_by_name_and_gaps_are_not_counted(normal):
    contour = normal([10, 100], method="isorm", n_points=24)
    rows = pd.DataFrame(normal_rows(1000), range(5, 1005), ["x", "y"]).assign(other=1.0)
    rows.loc[5, "x"] = rows.loc[6, "y"] = np.nan
    count = pml.points_outside(contour, rows[["other", "y", "x"]])
    assert count.outside.dims == ("chain", "draw", "years", "row")
    expected = ~Path(contour[1, 0, 0]).contains_points(rows.dropna()[["x", "y"]])
    assert_array_equal(count.outside[1, 0, 0], [False, False, *expected])
    assert list(count.row) == list(rows.index)
    assert_allclose(count.expected[0, 0], [99.8, 9.98])
    assert len(az.summary(contour.to_dataset(), kind="stats")) == 2 * 24 * 2
    with pytest.raises(TypeError, match="predictive=True"):
        pml.points_outside(contour.mean("draw"), rows)


def test_the_plot_shows_the_predictive_contour_its_band_and_the_count(normal):
    options = {"method": "isorm", "order": ["x", "y"]}
    rows = pd.DataFrame(normal_rows(1000), columns=["x", "y"])
    ax = normal(
        20, ask=pml.plot_environmental_contour, pair=("y", "x"), data=rows, ci_prob=0.8, **options
    )
    contour = normal(20, predictive=True, **options).values
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("y", "x")
    assert_allclose(ax.lines[0].get_xydata()[:-1, ::-1], contour)
    outside = rows.values[~Path(contour).contains_points(rows)]
    _, band, marked = ax.collections
    assert_allclose(marked.get_offsets()[:, ::-1], outside)
    assert ax.lines[0].get_label() == f"20 years: {len(outside)} outside, 50.0 expected"
    reach = band.get_paths()[0].vertices[:, 1].max()
    assert_allclose(reach, SCALES.max() * np.sqrt(2 * np.log(20)), rtol=0.01)
    ax.figure.canvas.draw()
    plt.close(ax.figure)


def counts():
    return pml.Joint.dist(pml.Frank.dist(2.0), [pm.Normal.dist(), pm.Poisson.dist(3)])


@pytest.mark.parametrize(
    ("variable", "options", "message"),
    [
        (sea, {"years": None}, "years must be a number"),
        (sea, {"years": [10, np.nan]}, "years must each span"),
        (sea, {"years": 2}, "more than 2"),
        (sea, {"events_per_year": -1}, "events_per_year must be a positive"),
        (sea, {"method": "IFORM"}, "method must be one of"),
        (sea, {"order": [0, 0]}, "two or three different"),
        (sea, {"order": "height"}, "not among the columns"),
        (sea, {"n_points": 2}, "n_points must"),
        (counts, {}, "continuous margins"),
        (lambda: pml.Frank.dist([2.0, 3.0]), {}, "vary by row"),
        (lambda: pml.Clayton.dist(2.0, d=4), {}, "two or three different"),
        (lambda: pml.Clayton.dist(2.0, d=3), {"method": "direct_sampling"}, "takes two columns"),
        (pml.Comonotonic.dist, {"method": "direct_sampling"}, "no inside"),
        (lambda: pml.Comonotonic.dist(d=3), {}, "singular"),
    ],
)
def test_refusals(variable, options, message):
    with pytest.raises(ValueError, match=message):
        pml.environmental_contour(None, variable(), **{"years": 10} | options)

"""Return-period curves, design events and Kendall's period, against closed forms and simulation."""

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from scipy import integrate, optimize, stats

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.design.models import (
    HEIGHT,
    PERIOD,
    RHOS,
    SCALES,
    THETA,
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


def sea_cdf(points):
    u, v = HEIGHT.cdf(points[..., 0]), PERIOD.cdf(points[..., 1])
    return u, v, sea_copula(u, v)[0]


def sea_beyond(t):
    """Return P(C(U, V) > t), as the integral over u of P(V above the level curve | u)."""

    def above(u):
        v = optimize.brentq(lambda v: sea_copula(u, v)[0] - t, t, 1, xtol=1e-15)
        return 1 - sea_copula(u, v)[1]

    return integrate.quad(above, t, 1, epsabs=0, epsrel=1e-6)[0]


def sea_probability(points, kind):
    u, v, cdf = sea_cdf(points)
    if kind == "kendall":
        assert_allclose(1 - cdf, 1 - cdf.flat[0], rtol=1e-7)
        return sea_beyond(cdf.flat[0])
    return 1 - u - v + cdf if kind == "and" else 1 - cdf


@pytest.mark.costly
@pytest.mark.parametrize("kind", ["and", "or", "kendall"])
def test_curves_have_their_period_and_the_event_is_their_densest_point(kind):
    options = {"years": [2, 1e5], "kind": kind, "events_per_year": 10}
    curves = pml.return_period_curve(None, sea(), n_points=2001, **options).values[0, 0]
    events = pml.design_event(None, sea(), **options)
    assert events.dims == ("chain", "draw", "years", "column")
    for curve, event, probability in zip(curves, events.values[0, 0], [0.05, 1e-6], strict=True):
        assert_allclose(sea_probability(np.vstack([event, curve]), kind), probability, rtol=1e-5)
        assert (np.diff(curve, axis=0) * [1, -1] > -1e-7).all()
        assert sea_density(event) >= sea_density(curve).max() * (1 - 1e-7)
    thresholds = dict(enumerate(events.values[0, 0].T))
    years = pml.return_period(None, sea(), thresholds, kind=kind, events_per_year=10)
    assert_allclose(years[0, 0], [2, 1e5], rtol=1e-5)


def test_kendall_periods_in_closed_form_and_by_simulation():
    u, v = np.array([0.5, 0.999999]), np.array([0.9, 0.99999])
    t = np.exp(-np.hypot(np.log(u), np.log(v)))
    found = pml.return_period(None, pml.Gumbel.dist(2.0, d=3), {2: u, 0: v}, kind="kendall")
    assert_allclose(1 / found[0, 0], 1 - t + t * np.log(t) / 2, rtol=1e-8)
    alone = pml.return_period(None, pml.Gumbel.dist(2.0), {0: 0.99}, kind="kendall")
    assert_allclose(alone, 100)
    years = pml.return_period(None, sea(), {0: 4.0, 1: 10.0}, kind="kendall")
    level = sea_cdf(np.array([4.0, 10.0]))[2]
    assert_share(sea_cdf(sea_rows(200_000))[2] > level, 1 / years.item())


def mixture_cdf(points):
    x, y = standard(points)
    laws = [stats.multivariate_normal(cov=[[1, rho], [rho, 1]]) for rho in RHOS]
    return np.mean([law.cdf(np.column_stack(p)) for law, *p in zip(laws, x, y, strict=True)], 0)


@pytest.mark.costly
@pytest.mark.parametrize("kind", ["and", "or", "kendall"])
def test_predictive_curves_and_events_are_those_of_the_mixture(kind):
    idata, model = normal_fit()
    options = {"kind": kind, "predictive": True, "model": model}
    curve = pml.return_period_curve(idata, 20, n_points=41, **options).values
    event = pml.design_event(idata, 20, **options).values
    assert normal_density(event).mean() >= normal_density(curve).mean(axis=0).max() * (1 - 1e-7)
    points = np.vstack([event, curve[::10]])
    if kind == "kendall":
        levels = mixture_cdf(points)
        assert_allclose(levels, levels[0], rtol=1e-4)
        x, y = normal_rows(400_000).T
        assert_share((x > curve[0, 0]) & (y > np.interp(x, *curve.T)), 0.05)
    else:
        above = normal_rows(200_000)[:, None] > points
        assert_share(above.all(axis=-1) if kind == "and" else above.any(axis=-1), 0.05)


@pytest.mark.costly
def test_each_draw_has_its_own_event():
    idata, model = normal_fit()
    events = pml.design_event(idata, "pair", 100, model=model).values.reshape(4, 2)
    for event, rho, scale in zip(events, RHOS, SCALES, strict=True):
        x, y = event[0] / scale, (event[1] - 5000) / 1000
        assert_allclose(x, y, rtol=1e-5)
        above = integrate.quad(
            lambda z, r=rho, y=y: stats.norm.pdf(z) * stats.norm.sf(y, r * z, np.sqrt(1 - r**2)),
            x,
            9,
        )
        assert_allclose(above[0], 0.01, rtol=1e-6)


def test_the_curve_of_a_singular_copula_and_its_missing_event():
    exponents = np.array([[0.3, 0.7], [0.8, 0.2]])
    copula = pml.ComonotonicLiebscher.dist(exponents)
    curve = pml.return_period_curve(None, copula, 100, kind="or")
    assert curve.attrs["scale"] == "probability"
    assert_allclose((curve.values[0, 0, :, :, None] ** exponents).min(axis=1).prod(axis=1), 0.99)
    with pytest.raises(ValueError, match=r"singular.*return_period_curve"):
        pml.design_event(None, copula, 100)


def test_an_event_at_the_end_of_its_curve_warns():
    pair = pml.Joint.dist(pml.Independence.dist(), [pm.Pareto.dist(1, 1), pm.Uniform.dist()])
    with pytest.warns(UserWarning, match="end of the curve"):
        pml.design_event(None, pair, 100, kind="or")


@pytest.mark.costly
def test_empirical_margins_serve_within_their_range():
    rows = sea_rows(300)
    with pm.Model():
        pml.Ranks("sea", pml.KhoudrajiClayton.dist(THETA, P, Q), observed=rows)
        for kind in ("and", "or"):
            curve = pml.return_period_curve(None, 20, kind=kind, n_points=9).values[0, 0]
            years = pml.return_period(None, dict(enumerate(curve[1:-1].T)), kind=kind)
            assert_allclose(years, 20, rtol=1e-6)
        with pytest.raises(ValueError, match="never extrapolated"):
            pml.design_event(None, 1000, kind="or")
        with pytest.raises(ValueError, match="never extrapolated"):
            pml.environmental_contour(None, 1000)
    with pm.Model():
        pml.Ranks("sea", pml.Gumbel.dist(2.0), observed=np.maximum(rows, [2, 0]))
        with pytest.raises(ValueError, match="point masses"):
            pml.return_period_curve(None, 20)


def test_the_plot_of_kendall_periods():
    ax = pml.plot_return_periods(None, sea(), periods=[50], kind="kendall")
    levels = sea_cdf(ax.collections[-1].get_paths()[0].vertices)[2]
    assert_allclose([sea_beyond(levels.min()), sea_beyond(levels.max())], 0.02, rtol=0.03)
    plt.close(ax.figure)


@pytest.mark.costly
def test_refusals():
    trio = pml.Clayton.dist(2.0, d=3)
    counts = pml.Joint.dist(pml.Frank.dist(2.0), [pm.Normal.dist(), pm.Poisson.dist(3)])
    with pytest.raises(ValueError, match="two thresholds"):
        pml.return_period(None, trio, dict.fromkeys(range(3), 0.9), kind="kendall")
    with pytest.raises(ValueError, match="continuous margins"):
        pml.return_period(None, counts, {0: 1, 1: 5}, kind="kendall")
    with pytest.raises(ValueError, match="Choose two with pair"):
        pml.design_event(None, trio, 10)
    with pytest.raises(ValueError, match="kind must be"):
        pml.return_period_curve(None, sea(), 10, kind="both")
    with pytest.raises(ValueError, match="events_per_year"):
        pml.design_event(None, sea(), 1)

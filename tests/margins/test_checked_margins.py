"""Formulas typed from a textbook, which make no sense outside their support."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import pymc_liebscher as pml
from pymc_liebscher.core.levels import is_one, is_zero
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.margins.reading import as_margin
from tests.compare import assert_allclose
from tests.helpers import evaluate, numpy_function


def custom(logp, logcdf, *parameters, **kwargs):
    return pm.CustomDist.dist(*parameters, logp=logp, logcdf=logcdf, **kwargs)


def pareto_logp(x, mu, sigma, xi):
    return -pt.log(sigma) - (1 + 1 / xi) * pt.log(1 + xi * (x - mu) / sigma)


def pareto_logcdf(x, mu, sigma, xi):
    return pt.log(1 - (1 + xi * (x - mu) / sigma) ** (-1 / xi))


def guarded_pareto_logp(x, mu, sigma, xi):
    inside = (x >= mu) & (1 + xi * (x - mu) / sigma > 0)
    return pt.switch(inside, pareto_logp(x, mu, sigma, xi), -np.inf)


def pareto(*parameters):
    return custom(pareto_logp, pareto_logcdf, *parameters)


def gev_logcdf(x, mu, sigma, xi):
    return -(pt.maximum(1 + xi * (x - mu) / sigma, 0) ** (-1 / xi))


def gev_logp(x, mu, sigma, xi):
    logp = gev_logcdf(x, mu, sigma, xi) + pareto_logp(x, mu, sigma, xi)
    return pt.switch(1 + xi * (x - mu) / sigma > 0, logp, -np.inf)


def gev(*parameters):
    return custom(gev_logp, gev_logcdf, *parameters)


def hidden_uniform(a, **kwargs):
    """On (1000 a + 5, 1000 a + 6), which no landmark of its formulas is near."""
    return custom(
        lambda x, a: pt.switch(pt.abs(2 * x - 2000 * a - 11) < 1, 0.0, -np.inf),
        lambda x, a: pt.log((2 * x - 2000 * a - 10) / 2),
        a,
        **kwargs,
    )


def two_blocks():
    return custom(
        lambda x: pt.switch(((x > 0) & (x < 1)) | ((x > 70) & (x < 71)), np.log(0.5), -np.inf),
        lambda x: pt.log((pt.clip(x, 0, 1) + pt.clip(x - 70, 0, 1)) / 2),
    )


TEXTBOOK = {
    "bounded on both sides": (lambda: pareto(30.0, 2.0, -0.23), stats.genpareto(-0.23, 30, 2)),
    "far below zero": (lambda: pareto(-4e5, 30.0, -0.4), stats.genpareto(-0.4, -4e5, 30)),
    "narrow": (lambda: pareto(7.0, 1e-4, -0.3), stats.genpareto(-0.3, 7, 1e-4)),
    "bounded below": (lambda: pareto(30.0, 2.0, 0.5), stats.genpareto(0.5, 30, 2)),
    "folded by an even power": (
        lambda: custom(guarded_pareto_logp, pareto_logcdf, 30.0, 2.0, -0.25),
        stats.genpareto(-0.25, 30, 2),
    ),
    "above 1 by an odd power": (lambda: pareto(30.0, 2.0, -0.2), stats.genpareto(-0.2, 30, 2)),
    "threshold in the formula": (
        lambda: custom(
            lambda x, s: pareto_logp(x, 130, s, -0.3),
            lambda x, s: pareto_logcdf(x, 130, s, -0.3),
            2.0,
        ),
        stats.genpareto(-0.3, 130, 2),
    ),
    "bounded above": (lambda: gev(-100.0, 5.0, -0.3), stats.genextreme(0.3, -100, 5)),
    "mirrored cdf": (
        lambda: custom(lambda x: pt.log(2 * x) - x**2, lambda x: pt.log(1 - pt.exp(-(x**2)))),
        stats.weibull_min(2),
    ),
    "mirrored density": (
        lambda: custom(
            lambda x: np.log(2 / np.pi) / 2 - x**2 / 2, lambda x: pt.log(pt.erf(x / np.sqrt(2)))
        ),
        stats.halfnorm(),
    ),
    "support point": (
        lambda: hidden_uniform(3.0, support_point=lambda rv, size, a: 1000 * a + 5.5),
        stats.uniform(3005, 1),
    ),
    "gap": (two_blocks, stats.rv_histogram(([1, 0, 1], [0, 1, 70, 71]), density=False)()),
    "counts": (
        lambda: custom(
            lambda k, p: pt.log(p) + (k - 40) * pt.log1p(-p),
            lambda k, p: pt.log(1 - (1 - p) ** (k - 39)),
            0.25,
            dtype="int64",
        ),
        stats.geom(0.25, loc=39),
    ),
}


def by_default(count):
    return [
        pytest.param(n, marks=[pytest.mark.slow] * (i >= count)) for i, n in enumerate(TEXTBOOK)
    ]


@pytest.mark.parametrize("name", by_default(6))
def test_cdf_is_right_on_the_whole_line(name):
    make, law = TEXTBOOK[name]
    margin = as_margin(make(), "margin")
    low, high = law.ppf([0.01, 0.99])
    x = low + (high - low) * np.concatenate([np.linspace(-3, 4, 141) + 1e-3, [-1e9, -50, 50, 1e9]])
    x = np.round(x) if margin.discrete else x
    level = margin.tails(pt.as_tensor(x))
    minus_log_u, log_rest, zero, one = evaluate(
        [level.x, level.log_rest, is_zero(level), is_one(level)]
    )
    assert_allclose(np.exp(-minus_log_u), law.cdf(x), atol=1e-9)
    assert_allclose(np.exp(log_rest), law.sf(x), atol=1e-9)
    assert zero[x < law.support()[0] - 1].all()
    assert one[x > law.support()[1]].all()


@pytest.mark.parametrize("name", by_default(1))
def test_draws_lie_inside_the_support(name):
    make, law = TEXTBOOK[name]
    u = np.array([1e-7, 0.3, 0.7, 1 - 1e-7])
    draws = evaluate(as_margin(make(), "margin").from_uniform(Coordinate.from_u(u)))
    assert_allclose(draws, law.ppf(u), rtol=1e-7)


def test_support_moves_with_the_parameters():
    mu, xi = pt.dvector(), pt.dvector()
    level = as_margin(pareto(mu, 2.0, xi), "margin").tails(pt.as_tensor(np.float64(43)))
    mu_values, xi_values = np.array([30, 30, 30, 50, -9.0]), np.array([-0.23, -0.1, 0.2, -0.3, -1])
    found = np.exp(numpy_function([mu, xi], level.log_rest)(mu_values, xi_values))
    assert_allclose(found, stats.genpareto.sf(43, xi_values, mu_values, 2), rtol=1e-9)


@pytest.mark.costly
def test_impossible_entries_have_no_likelihood():
    margins = [pareto(30.0, 2.0, -0.23), pm.Normal.dist()]
    rows = np.array([[45, 0.0], [45, 0], [20, 0], [20, np.nan], [45, np.nan]])
    censored = np.array([[1, 0], [-1, 0], [-1, 0], [0, 0], [0, 0]])
    joint = pml.Joint.dist(pml.Clayton.dist(2.0), margins, censored)
    expected = [-np.inf, stats.norm.logpdf(0), -np.inf, -np.inf, -np.inf]
    assert_allclose(evaluate(pm.logp(joint, rows)), expected)


def normal_logp(x):
    return pm.logp(pm.Normal.dist(), x)


def normal_logcdf(x):
    return pm.logcdf(pm.Normal.dist(), x)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gev(100.0, 5.0, 0.0), "divides by a shape"),
        (lambda: hidden_uniform(3.0), "support_point"),
        (lambda: custom(normal_logp, lambda x: pt.exp(normal_logcdf(x))), "the log of the cdf"),
        (lambda: custom(normal_logp, lambda x: normal_logcdf(-x)), "its cdf falls"),
        (
            lambda: custom(normal_logp, lambda x: normal_logcdf(x) + pt.log(x < 1.5)),
            "just above 1.5, where the cdf is 0.933",
        ),
        (
            lambda: custom(
                lambda x, m: normal_logp(x - m), lambda x, m: normal_logcdf(m - x), pm.Normal("m")
            ),
            "its cdf falls",
        ),
        (lambda: pm.Censored.dist(gev(100.0, 5.0, 0.0), 90, None), "divides by a shape"),
    ],
)
def test_formulas_that_are_no_distribution_are_refused(make, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        as_margin(make(), "margin")


def test_doubtful_formulas_get_a_warning():
    with pytest.warns(UserWarning, match="not those of one distribution"):
        as_margin(custom(normal_logp, lambda x: normal_logcdf(x / 2)), "margin")
    with pm.Model():
        as_margin(gev(100.0, 5.0, pm.Normal("xi", 0, 0.2)), "margin")
        with pytest.warns(UserWarning, match="divides by a shape"):
            as_margin(gev(pm.Normal("mu"), 5.0, 0.0), "margin")


def test_parameters_that_break_the_formulas_give_no_probability():
    xi = pt.dscalar()
    level = as_margin(gev(100.0, 5.0, xi), "margin").tails(pt.as_tensor(np.float64(130)))
    function = numpy_function([xi], pt.exp(level.log_rest))
    assert_allclose(function(1e-6), 0.002476, rtol=1e-3)
    with pytest.raises(ParameterValueError, match="support_point"):
        function(0.0)


def test_cdf_that_stops_short_gives_no_draw():
    half = custom(lambda x: normal_logp(x) - np.log(2), lambda x: normal_logcdf(x) - np.log(2))
    with pytest.raises(ParameterValueError, match="from 0 to 1"):
        evaluate(as_margin(half, "margin").from_uniform(Coordinate.from_u(0.7)))


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "size"), [(2.0, None), (np.full(3, 2.0), 3)])
def test_derived_formulas_take_parameters_of_any_shape(shape, size):
    def scaled(scale, shape, size):
        return scale * pm.Weibull.dist(shape, 1.0, size=size) + 40

    dist = pm.CustomDist.dist(np.array([1.0, 2, 3]), shape, dist=scaled, size=size)
    scale, x = np.array([[1.0], [5.0]]), np.array([39, 41.0, 42, 43, 44])
    margin = as_margin(dist, "margin").with_parameters(
        [pt.as_tensor(scale), pt.as_tensor(np.float64(2))]
    )
    found = evaluate(
        [margin.log_density(pt.as_tensor(x)), pt.exp(-margin.tails(pt.as_tensor(x)).x)]
    )
    law = stats.weibull_min(2, 40, scale)
    assert_allclose(found, [law.logpdf(x), law.cdf(x)], rtol=1e-6)


def test_predictions_end_with_a_textbook_support():
    joint = pml.Joint.dist(pml.Gumbel.dist(2.0), [pareto(30.0, 2.0, -0.23), pm.Normal.dist()])
    levels, law = np.array([20, 33, 38.69, 45]), stats.genpareto(-0.23, 30, 2)
    found = pml.exceedance_probability(None, joint, {0: levels})
    assert_allclose(found[0, 0], law.sf(levels), rtol=1e-7)


@pytest.mark.costly
def test_initial_values_step_off_a_shape_of_zero():
    data = np.column_stack([stats.genextreme.rvs(-0.1, 100, 5, 60, random_state=0), np.arange(60)])
    with pm.Model() as model:
        margins = [gev(100.0, 5.0, pm.Normal("xi", 0, 0.2, initval=0)), pm.Uniform.dist(-1, 60)]
        pml.Joint("x", pml.Independence.dist(), margins, observed=data)
    grid = np.linspace(-0.1, 0.4, 501)
    logp = stats.genextreme.logpdf(data[:, :1], -grid, 100, 5).sum(axis=0) - grid**2 / 0.08
    found = pml.initial_values(model, progressbar=False)["xi"]
    assert found == pytest.approx(grid[logp.argmax()], abs=1e-3)


def test_a_search_for_a_quantile_keeps_nan():
    mu = pt.dvector()
    margin = as_margin(pm.Laplace.dist(mu, 1.0), "margin")
    found = numpy_function([mu], margin.quantile(Coordinate.from_u(0.5)))([np.nan, 3])
    assert_allclose(found, [np.nan, 3], equal_nan=True)


@pytest.mark.parametrize("name", ["GenExtreme", "GenPareto"])
def test_the_versions_of_pymc_extras_are_margins(name):
    theirs = pytest.importorskip("pymc_extras.distributions")
    if not hasattr(theirs, name):
        pytest.skip(f"The pymc-extras for PyMC 5 has no {name}.")
    x = pt.as_tensor(np.array([10, 31, 38, 45.0]))
    found = [
        as_margin(getattr(package, name).dist(30.0, 2.0, -0.23), "margin").tails(x).log_rest
        for package in (theirs, pml)
    ]
    assert_allclose(*np.exp(evaluate(found)), rtol=1e-7)

"""Densities, both tails, their gradients and quantiles, against mpmath and SciPy."""

from functools import cache

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_liebscher as pml
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.margins.reading import as_margin
from tests.compare import assert_allclose, assert_array_equal
from tests.helpers import numpy_function


def extreme(x, mu, sigma, xi):
    t = (1 + xi * (x - mu) / sigma) ** (-1 / xi)
    return t ** (1 + xi) * mp.exp(-t) / sigma, mp.exp(-t), -mp.expm1(-t)


def pareto(x, mu, sigma, xi):
    t = (1 + xi * (x - mu) / sigma) ** (-1 / xi)
    return t ** (1 + xi) / sigma, 1 - t, t


def pearson(x, mu, sigma, skew):
    a, z = 4 / skew**2, (x - mu) / sigma
    log_gamma = mp.loggamma(a)

    def density(z):
        g = a + 2 * z / skew
        return mp.exp((a - 1) * mp.log(g) - g - log_gamma) * abs(2 / skew) if g > 0 else 0

    if a < 1e4:
        g = a + 2 * z / skew
        ends = (0, g) if g < a else (g, mp.inf)
        tail = mp.gammainc(a, *ends, regularized=True)
    else:
        # mpmath's incomplete gamma function does not converge here.
        reach = mp.sign(z) * mp.sqrt(z**2 + 100) - z
        with mp.workdps(40):
            nodes = mp.calculus.quadrature.GaussLegendre(mp.mp).get_nodes(0, 1, 4, 130)
        tail = abs(reach) * mp.fsum(w * density(z + t * reach) for t, w in nodes)
    return density(z) / sigma, *((tail, 1 - tail) if z < 0 else (1 - tail, tail))


def weibull(x, alpha, beta, power, loc):
    h = ((x - loc) / beta) ** alpha
    log_w = mp.log(-mp.expm1(-h)) if h < 1 else mp.log1p(-mp.exp(-h))
    density = power * alpha * h / (x - loc) * mp.exp((power - 1) * log_w - h)
    return density, mp.exp(power * log_w), -mp.expm1(power * log_w)


# The density and both tails by the textbook, and SciPy's law.
LAWS = {
    "GenExtreme": (extreme, lambda mu, sigma, xi: stats.genextreme(-xi, mu, sigma)),
    "GenPareto": (pareto, lambda mu, sigma, xi: stats.genpareto(xi, mu, sigma)),
    "PearsonIII": (pearson, lambda mu, sigma, skew: stats.pearson3(skew, mu, sigma)),
    "ExponentiatedWeibull": (weibull, lambda a, b, p, loc: stats.exponweib(p, a, loc, b)),
}
SHAPES = [-0.6, -0.05, -1e-3, -1e-8, 0, 1e-12, 3e-4, 0.099, 0.101, 0.39, 0.41, 1.5]
CASES = [(name, (0.0, 2.0, shape)) for name in list(LAWS)[:3] for shape in SHAPES]
CASES += [("PearsonIII", (1.0, 2.0, skew)) for skew in (-3.0, 0.02)]
CASES += [
    ("ExponentiatedWeibull", parameters)
    for parameters in [(2, 3, 1, 0), (0.5, 0.04, 45, 0), (4, 2, 0.2, 0), (1, 1, 3, -5)]
]


@cache
def functions(name):
    parameters = [pt.dscalar() for _ in range(4 if name == "ExponentiatedWeibull" else 3)]
    dist, x, logits = getattr(pml, name).dist(*parameters), pt.dscalar(), pt.dvector()
    logs = [formula(dist, x) for formula in (pm.logp, pm.logcdf, pm.logccdf)]
    slopes = [pt.stack([value, *pt.grad(value, [x, *parameters])]) for value in logs]
    level = Coordinate.from_tails(-pt.softplus(-logits), -pt.softplus(logits))
    column = pt.dvector()
    plain = [formula(dist, column) for formula in (pm.logp, pm.logcdf, pm.icdf)]
    return (
        numpy_function([x, *parameters], slopes),
        numpy_function([logits, *parameters], as_margin(dist, "margin").quantile(level)),
        numpy_function([column, *parameters], plain),
    )


def by_cost(name, parameters):
    # These need a quadrature in mpmath.
    slow = name == "PearsonIII" and 0 < abs(parameters[2]) <= 0.02
    return pytest.param(name, parameters, marks=[pytest.mark.slow] * slow)


@pytest.mark.parametrize(("name", "parameters"), [by_cost(*case) for case in CASES], ids=str)
def test_values_gradients_and_quantiles_match_mpmath(name, parameters):
    at_point, quantile, _ = functions(name)
    textbook, scipy = LAWS[name]
    parameters = np.array(parameters, dtype=float)
    logits = np.array([-150, -12, -0.3, 0.01, 2, 12, 800 if parameters[2] < 0.5 else 100])
    low, high = scipy(*parameters).support()
    if name == "PearsonIII" and parameters[2]:
        end = parameters[0] - 2 * parameters[1] / parameters[2]
        low, high = sorted([end, np.sign(parameters[2]) * np.inf])
    tried = 0
    for logit, x in zip(logits, quantile(logits, *parameters), strict=True):
        # Beside an end that is not zero, the rounding of x itself decides the answer.
        if min(x - low, high - x) <= 1e-4 * abs(x):
            continue
        tried += 1
        with mp.workdps(130):
            centre = [mp.mpf(x), *map(mp.mpf, parameters)]
            # The textbook divides by the shape.
            centre[3] = centre[3] or mp.mpf(1e-20)

            def logs(point):
                density, below, above = textbook(*point)
                log_below = mp.log(below) if below < 0.5 else mp.log1p(-above)
                log_above = mp.log(above) if above < 0.5 else mp.log1p(-below)
                return np.array([mp.log(density), log_below, log_above])

            expected = [logs(centre)]
            for i, value in enumerate(centre):
                step = mp.mpf(1e-22) * min(1, abs(centre[0]) + (i == 3))
                moved = [*centre[:i], value + step, *centre[i + 1 :]]
                expected.append((logs(moved) - expected[0]) / step)
        expected, found = np.array(expected, dtype=float).T, np.array(at_point(x, *parameters))
        assert_allclose(found[:, 0], expected[:, 0], rtol=1e-9, atol=1e-300)
        assert_allclose(expected[1, 0] - expected[2, 0], logit, rtol=1e-9, atol=1e-9)
        # A slope below 1e-150 may underflow on its way.
        scale = np.abs(expected[:, 1:]).max(axis=1, keepdims=True) + 1e-150
        assert_allclose(found[:, 1:] / scale, expected[:, 1:] / scale, atol=1e-9)
    assert tried >= 3


@pytest.mark.parametrize(
    ("name", "parameters"), [case for case in CASES if not 0 < abs(case[1][2]) < 0.01], ids=str
)
def test_the_whole_line_matches_scipy(name, parameters):
    law, plain = LAWS[name][1](*parameters), functions(name)[2]
    x = np.array([-np.inf, *np.linspace(-7.01, 8, 31), np.inf, np.nan])
    logp, logcdf, _ = plain(x, *map(float, parameters))
    with np.errstate(all="ignore"):
        assert_allclose(np.exp(logp[1:-2]), law.pdf(x[1:-2]), rtol=1e-9, atol=1e-300)
        assert_allclose(np.exp(logcdf), law.cdf(x), rtol=1e-9, atol=1e-15, equal_nan=True)
    assert_array_equal(logp[[0, -2, -1]], [-np.inf, -np.inf, np.nan], equal_nan=True)

    q = np.array([-0.1, 0, 1e-6, 0.3, 0.5, 1 - 1e-6, 1, 1.1])
    expected = law.ppf(q)
    if name == "PearsonIII" and parameters[2]:
        # SciPy takes the support for the whole line.
        expected[1 if parameters[2] > 0 else -2] = parameters[0] - 2 * parameters[1] / parameters[2]
    assert_allclose(plain(q, *map(float, parameters))[2], expected, 1e-9, 1e-12, equal_nan=True)


def test_pearson_quantiles_converge_for_any_skew():
    rng = np.random.default_rng(0)
    skew = 10 ** rng.uniform(-6, 1.5, 3000)
    logits = np.sinh(rng.uniform(-7.5, 7.5, 3000))
    # As a gamma variable, its lower tail does not round away.
    margin = as_margin(pm.Gamma.dist(4 / skew**2, 1.0), "margin")
    level = Coordinate.from_tails(-pt.softplus(-logits), -pt.softplus(logits))
    x = numpy_function([], margin.quantile(level))()
    law, keep = stats.gamma(4 / skew**2), (skew > 0.01) & (x > 1e-300) & (abs(logits) < 600)
    with np.errstate(all="ignore"):
        found = np.log(law.cdf(x)) - np.log(law.sf(x))
    assert np.isfinite(x).all()
    assert_allclose(found[keep], logits[keep], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("power", [0.1, 1.0, 500.0])
def test_weibull_by_median_and_spread(power):
    dist = pml.ExponentiatedWeibull.dist(median=3.0, spread=0.4, power=power, loc=1.0)
    alpha, beta, *_ = numpy_function([], dist.owner.inputs[2:])()
    low, median, high = stats.exponweib.ppf(stats.norm.cdf([-1, 0, 1]), power, alpha, 1, beta)
    assert_allclose([median, np.log((high - 1) / (low - 1)) / 2], [3, 0.4], rtol=1e-9)


@pytest.mark.costly
@pytest.mark.parametrize("name", list(LAWS)[:3])
def test_quantiles_are_smooth_through_a_shape_of_zero(name):
    shape, q = pt.dvector(), np.array([[1e-9], [0.3], [0.999]])
    dist = getattr(pml, name).dist(0.0, 1.0, shape)
    drawn = as_margin(dist, "margin").from_uniform(Coordinate.from_u(q))
    levels = pm.icdf(dist, q)
    function = numpy_function([shape], [levels, drawn, pt.grad(levels.sum(), shape)])
    shapes = np.array([-0.3, -0.0059, 0, 1e-9, 0.0061, 0.3])
    (below, *_), (found, drawn, slope), (above, *_) = (
        function(shapes + step) for step in (-1e-6, 0, 1e-6)
    )
    assert_allclose(slope, (above - below).sum(axis=0) / 2e-6, rtol=1e-6)
    assert_allclose(drawn, found, rtol=1e-8)

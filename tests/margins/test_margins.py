"""Both tails of every kind of margin, against mpmath."""

from typing import NamedTuple

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import pymc_liebscher as pml
from pymc_liebscher.core.levels import logit
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.margins.incomplete import beta_tails, gamma_tails
from pymc_liebscher.margins.reading import as_margin
from tests.compare import assert_allclose
from tests.helpers import evaluate, numpy_function

# PyMC 5 warns of its own call when it truncates a distribution without an icdf.
pytestmark = pytest.mark.filterwarnings("ignore:Scan return signature:DeprecationWarning")


class Example(NamedTuple):
    dist: object
    parameters: tuple
    cdf: object
    points: tuple
    tolerance: float = 1e-10


def gamma_cdf(x, a):
    return 1 - mp.gammainc(a, x, mp.inf, regularized=True) if x > a else lower_gamma(x, a)


def lower_gamma(x, a):
    return mp.gammainc(a, 0, x, regularized=True)


def beta_cdf(x, a, b):
    return mp.betainc(a, b, 0, x, regularized=True)


def t_cdf(x, nu, mu, sigma):
    tail = beta_cdf(nu / (nu + ((x - mu) / sigma) ** 2), nu / 2, 0.5) / 2
    return tail if x < mu else 1 - tail


def poisson_cdf(k, mu):
    return mp.fsum(mp.exp(-mu) * mu**i / mp.factorial(i) for i in range(int(k) + 1))


def binomial_cdf(k, p):
    return mp.fsum(mp.binomial(60, i) * p**i * (1 - p) ** (60 - i) for i in range(int(k) + 1))


def beta_binomial_cdf(k, a, b):
    terms = (mp.binomial(40, i) * mp.beta(i + a, 40 - i + b) for i in range(int(k) + 1))
    return mp.fsum(terms) / mp.beta(a, b)


def wald_cdf(x, mu, lam):
    root = mp.sqrt(lam / x)
    return mp.ncdf(root * (x / mu - 1)) + mp.exp(2 * lam / mu) * mp.ncdf(-root * (x / mu + 1))


def truncated(cdf, lower, upper):
    def truncated_cdf(x, *p):
        return (cdf(x, *p) - cdf(lower, *p)) / ((cdf(upper, *p) if upper else 1) - cdf(lower, *p))

    return truncated_cdf


def careless_normal(mu, sigma):
    """A user's normal distribution, whose log-cdf rounds away in both tails."""
    return pm.CustomDist.dist(
        mu,
        sigma,
        logp=lambda x, mu, sigma: pm.logp(pm.Normal.dist(mu, sigma), x),
        logcdf=lambda x, mu, sigma: pt.log((1 + pt.erf((x - mu) / sigma / np.sqrt(2))) / 2),
    )


def careless_poisson(mu):
    return pm.CustomDist.dist(
        mu,
        logp=lambda k, mu: pm.logp(pm.Poisson.dist(mu), k),
        logcdf=lambda k, mu: pm.logcdf(pm.Poisson.dist(mu), k),
        dtype="int64",
    )


def extreme_value(mu, xi):
    """A generalised extreme value law whose formulas are NaN outside its support."""

    def logcdf(x, mu, xi):
        return -((1 + xi * (x - mu)) ** (-1 / xi))

    def logp(x, mu, xi):
        return logcdf(x, mu, xi) - (1 + 1 / xi) * pt.log1p(xi * (x - mu))

    return pm.CustomDist.dist(mu, xi, logp=logp, logcdf=logcdf)


def extreme_value_cdf(x, mu, xi):
    return mp.exp(-((1 + xi * (x - mu)) ** (-1 / xi)))


def shifted_lognormal(shift):
    return pm.CustomDist.dist(shift, dist=lambda s, size: pm.LogNormal.dist(size=size) + s)


E = Example
EXAMPLES = {
    "normal": E(pm.Normal.dist, (1, 2), mp.ncdf, (-59, 1, 2, 61, 81)),
    "lognormal": E(
        pm.LogNormal.dist, (0.5, 1), lambda x, m, s: mp.ncdf(mp.log(x), m, s), (1e-13, 2, 1e14)
    ),
    "half normal": E(
        pm.HalfNormal.dist, (2,), lambda x, s: mp.erf(x / s / mp.sqrt(2)), (1e-30, 1, 60)
    ),
    "moyal": E(
        pm.Moyal.dist,
        (0.5, 1),
        lambda x, m, s: mp.erfc(mp.exp((m - x) / s / 2) / mp.sqrt(2)),
        (-7, 1, 90),
    ),
    "logistic": E(
        pm.Logistic.dist, (1, 2), lambda x, m, s: 1 / (1 + mp.exp((m - x) / s)), (-110, 1, 110)
    ),
    "laplace": E(
        pm.Laplace.dist,
        (1, 2),
        lambda x, m, b: mp.exp((x - m) / b) / 2 if x < m else 1 - mp.exp((m - x) / b) / 2,
        (-90, 1, 90),
    ),
    "cauchy": E(
        pm.Cauchy.dist, (1, 2), lambda x, m, s: 0.5 + mp.atan((x - m) / s) / mp.pi, (-1e20, 1, 1e20)
    ),
    "half cauchy": E(
        pm.HalfCauchy.dist, (2,), lambda x, s: 2 * mp.atan(x / s) / mp.pi, (1e-20, 1, 1e20)
    ),
    "student": E(
        lambda nu, m, s: pm.StudentT.dist(nu, mu=m, sigma=s), (40, 1, 2), t_cdf, (-70, 1.5, 3, 70)
    ),
    "gumbel": E(pm.Gumbel.dist, (1, 2), lambda x, m, b: mp.exp(-mp.exp((m - x) / b)), (-76, 2, 80)),
    "weibull": E(
        pm.Weibull.dist, (2, 3), lambda x, k, s: -mp.expm1(-((x / s) ** k)), (1e-30, 2, 90)
    ),
    "exponential": E(pm.Exponential.dist, (2,), lambda x, r: -mp.expm1(-r * x), (1e-30, 1, 400)),
    "wald": E(pm.Wald.dist, (1, 2), wald_cdf, (0.002, 1, 8, 30, 900)),
    "pareto": E(pm.Pareto.dist, (3, 2), lambda x, a, m: 1 - (m / x) ** a, (2.000001, 3, 1e20)),
    "gamma": E(
        pm.Gamma.dist, (2, 3), lambda x, a, r: gamma_cdf(x * r, a), (1e-30, 0.5, 1 - 1e-15, 300)
    ),
    "peaked gamma": E(
        pm.Gamma.dist, (1000, 1), lambda x, a, r: gamma_cdf(x * r, a), (50, 990, 1002, 1950)
    ),
    "inverse gamma": E(
        pm.InverseGamma.dist, (3, 2), lambda x, a, b: 1 - gamma_cdf(b / x, a), (0.002, 1, 1e20)
    ),
    "uniform": E(pm.Uniform.dist, (1, 4), lambda x, a, b: (x - a) / (b - a), (1.000001, 3.999999)),
    "beta": E(pm.Beta.dist, (30, 50.5), beta_cdf, (1e-14, 0.3, 0.4, 1 - 1e-9)),
    "kumaraswamy": E(
        pm.Kumaraswamy.dist, (2, 3), lambda x, a, b: 1 - (1 - x**a) ** b, (1e-30, 0.5, 1 - 1e-12)
    ),
    "poisson": E(pm.Poisson.dist, (3,), poisson_cdf, (0, 3, 60)),
    "large poisson": E(
        pm.Poisson.dist, (1000,), lambda k, m: 1 - gamma_cdf(m, k + 1), (50, 1000, 1950)
    ),
    "binomial": E(lambda p: pm.Binomial.dist(60, p), (0.4,), binomial_cdf, (0, 24, 59)),
    "negative binomial": E(
        lambda n, p: pm.NegativeBinomial.dist(n=n, p=p),
        (2.5, 0.1),
        lambda k, n, p: beta_cdf(p, n, k + 1),
        (0, 20, 500),
    ),
    "bernoulli": E(pm.Bernoulli.dist, (0.3,), lambda k, p: 1 - p, (0,)),
    "categorical": E(
        lambda p: pm.Categorical.dist(pt.stack([0.2, 0.8 - p, p])),
        (1e-30,),
        lambda k, p: 1 - p if k else mp.mpf(0.2),
        (0, 1),
    ),
    "geometric": E(pm.Geometric.dist, (0.2,), lambda k, p: 1 - (1 - p) ** k, (1, 5, 200)),
    "discrete weibull": E(
        pm.DiscreteWeibull.dist, (0.8, 1.5), lambda k, q, b: 1 - q ** ((k + 1) ** b), (0, 3, 90)
    ),
    "discrete uniform": E(
        lambda: pm.DiscreteUniform.dist(-2, 7), (), lambda k: (k + 3) / 10, (-2, 6)
    ),
    "beta binomial": E(
        lambda a, b: pm.BetaBinomial.dist(a, b, 40), (5, 90), beta_binomial_cdf, (0, 3, 39)
    ),
    "mixture": E(
        lambda w, m: pm.Mixture.dist([w, 1 - w], [pm.Normal.dist(m, 1), pm.Exponential.dist(1)]),
        (0.3, 1),
        lambda x, w, m: w * mp.ncdf(x, m) - (1 - w) * mp.expm1(-max(x, 0)),
        (-30, 1, 60),
    ),
    "normal mixture": E(
        lambda w, m: pm.NormalMixture.dist([w, 1 - w], mu=pt.stack([m, -m]), sigma=1),
        (0.3, 1),
        lambda x, w, m: w * mp.ncdf(x, m) + (1 - w) * mp.ncdf(x, -m),
        (-40, 0.5, 40),
    ),
    "zero-inflated": E(
        pm.ZeroInflatedPoisson.dist,
        (0.7, 3),
        lambda k, psi, m: 1 - psi + psi * poisson_cdf(k, m),
        (0, 2, 60),
    ),
    "hurdle": E(
        lambda psi, a: pm.HurdleGamma.dist(psi, alpha=a, beta=1),
        (0.7, 2),
        lambda x, psi, a: 1 - psi + psi * gamma_cdf(x, a),
        (0, 2, 60),
    ),
    "truncated normal": E(
        lambda m, s: pm.TruncatedNormal.dist(m, s, lower=10),
        (1, 1),
        truncated(mp.ncdf, 10, None),
        (10.001, 10.1, 40),
    ),
    "truncated gamma": E(
        lambda a: pm.Truncated.dist(pm.Gamma.dist(a, 1), 1, 70),
        (2,),
        truncated(gamma_cdf, 1, 70),
        (1.001, 3, 69),
    ),
    "truncated poisson": E(
        lambda m: pm.Truncated.dist(pm.Poisson.dist(m), lower=2),
        (3,),
        truncated(poisson_cdf, 1, None),
        (2, 4, 60),
    ),
    "censored": E(
        lambda m, s: pm.Censored.dist(pm.Normal.dist(m, s), -1, 50), (0.5, 1), mp.ncdf, (-1, 0, 30)
    ),
    "shifted and scaled": E(
        lambda m, s: m + s * pm.Weibull.dist(2, 1),
        (1, 3),
        lambda x, m, s: -mp.expm1(-(((x - m) / s) ** 2)),
        (1.001, 2, 90),
    ),
    "mirrored": E(
        lambda m, s: m - pm.Gumbel.dist(0, 1) / s,
        (1, 0.5),
        lambda x, m, s: -mp.expm1(-mp.exp((x - m) * s)),
        (-80, 2, 12),
    ),
    "shifted counts": E(
        lambda m: pm.Poisson.dist(m) - 2, (3,), lambda k, m: poisson_cdf(k + 2, m), (-2, 3, 60)
    ),
    "scaled hurdle": E(
        lambda psi: 0.1 + 3 * pm.HurdleGamma.dist(psi, alpha=2, beta=1),
        (0.7,),
        lambda x, psi: 1 - psi + psi * gamma_cdf((x - 0.1) / 3, 2),
        (0.1, 2, 60),
    ),
    "exponentiated": E(
        lambda m: pt.exp(pm.Normal.dist(m, 1)),
        (1,),
        lambda x, m: mp.ncdf(mp.log(x), m),
        (1e-9, 1e9),
    ),
    "scipy": E(lambda: stats.norm(1, 2), (), lambda x: mp.ncdf(x, 1, 2), (-59, 2, 61)),
    "scipy counts": E(lambda: stats.poisson(3), (), lambda k: poisson_cdf(k, 3), (0, 3, 15)),
    # The rest have their far tails summed from the density.
    "triangular": E(
        lambda c: pm.Triangular.dist(0, 1, c),
        (0.4,),
        lambda x, c: x**2 / c if x < c else 1 - (1 - x) ** 2 / (1 - c),
        (1e-9, 0.3, 0.7, 1 - 1e-6),
        1e-7,
    ),
    "careless": E(careless_normal, (1, 2), mp.ncdf, (-59, -11, -9, 2, 11, 13, 61), 1e-7),
    "careless counts": E(careless_poisson, (30,), poisson_cdf, (0, 30, 70, 200), 1e-7),
    "heavy tail": E(extreme_value, (1, 0.3), extreme_value_cdf, (-1.5, 2, 1e3, 1e9), 1e-7),
    "bounded tail": E(extreme_value, (1, -0.15), extreme_value_cdf, (-20, 2, 7.5), 1e-7),
    "derived": E(
        shifted_lognormal, (2,), lambda x, s: mp.ncdf(mp.log(x - s)), (2.001, 3, 1e13), 1e-7
    ),
}


def by_default(*names):
    """Run one margin of each make by default, and the others with the slow tests."""
    return [
        pytest.param(name, marks=() if name in names else pytest.mark.slow) for name in EXAMPLES
    ]


MAKES = by_default(
    *("normal", "lognormal", "weibull", "gumbel", "gamma", "beta", "wald", "poisson"),
    *("beta binomial", "mixture", "truncated normal", "censored", "mirrored", "exponentiated"),
    *("scipy", "careless", "bounded tail", "derived"),
)
INVERSIONS = by_default("lognormal", "gamma", "discrete uniform", "truncated normal", "mirrored")


@pytest.fixture
def example(request):
    return EXAMPLES[request.param]


@pytest.mark.costly
@pytest.mark.parametrize("example", MAKES, indirect=True)
def test_log_odds_and_their_gradient(example):
    parameters, x = [pt.dscalar() for _ in example.parameters], pt.dvector()
    log_odds = logit(as_margin(example.dist(*parameters), "margin").tails(x)).sum()
    slopes = pt.grad(log_odds, parameters, disconnected_inputs="ignore") if parameters else []
    function = numpy_function([x, *parameters], [log_odds, *slopes])

    def exact(point, values):
        p = example.cdf(mp.mpf(point), *values)
        return mp.log(p / (1 - p))

    for point in example.points:
        found = function(np.array([point], dtype=float), *map(float, example.parameters))
        with mp.workdps(60 + int(min(abs(found[0]), 1000) / 2.3)):
            centre = [mp.mpf(value) for value in example.parameters]
            expected = [exact(point, centre)]
            for i, value in enumerate(centre):
                moved = [*centre[:i], value * (1 + mp.mpf(1e-25)), *centre[i + 1 :]]
                expected.append((exact(point, moved) - expected[0]) / (value * 1e-25))
        expected, tolerance = np.array(expected, dtype=float), example.tolerance
        assert_allclose(found[0], expected[0], rtol=tolerance, atol=tolerance)
        assert_allclose(found[1:], expected[1:], rtol=100 * tolerance, atol=tolerance)


@pytest.mark.parametrize("example", INVERSIONS, indirect=True)
def test_quantile_undoes_the_cdf(example):
    margin = as_margin(example.dist(*map(np.float64, example.parameters)), "margin")
    points = np.array(example.points, dtype=float)
    # A point's own level would sit exactly on a jump of a discrete cdf.
    level = margin.tails(pt.as_tensor(points))
    if margin.discrete:
        level = Coordinate.from_log_x(level.log_x + 1e-9)
    assert_allclose(evaluate(margin.quantile(level)), points, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("example", INVERSIONS, indirect=True)
def test_shortcut_for_draws_agrees_with_the_search(example):
    margin = as_margin(example.dist(*map(np.float64, example.parameters)), "margin")
    u = np.array([0.003, 0.37, 0.996])
    draws = margin.from_uniform(Coordinate.from_u(u))
    step = 0 if margin.discrete else 1e-9 * pt.abs(draws)
    below, above = evaluate([margin.before(draws - step).x, margin.tails(draws + step).x])
    assert (np.exp(-below) <= u).all()
    assert (u <= np.exp(-above)).all()


def test_incomplete_functions_over_their_range():
    rng = np.random.default_rng(0)
    a, b = 10 ** rng.uniform(-2, 5, (2, 2000))
    u = special.expit(rng.uniform(-12, 12, 2000))
    x, y = special.gammaincinv(a, u), special.betaincinv(a, b, u)
    keep = (x > 1e-300) & (y > 1e-300) & (y < 1 - 1e-9)
    a, b, x, y = (values[keep] for values in (a, b, x, y))
    found = evaluate(
        [
            logit(gamma_tails(*map(pt.as_tensor, (a, np.log(x))))),
            logit(beta_tails(*map(pt.as_tensor, (a, b, special.logit(y))))),
        ]
    )
    # The terms of the prefactor reach 1e6, and round at 1e-10.
    for values, law, at in zip(found, [stats.gamma(a), stats.beta(a, b)], [x, y], strict=True):
        assert_allclose(values, np.log(law.cdf(at) / law.sf(at)), atol=1e-7, rtol=0)


@pytest.mark.parametrize(
    ("margin", "error", "message"),
    [
        (
            lambda: pm.SkewNormal.dist(),
            NotImplementedError,
            r"margin \(SkewNormal\) lacks a `logcdf`",
        ),
        (lambda: pm.VonMises.dist(), NotImplementedError, "lacks a `logcdf`"),
        (lambda: pm.CustomDist.dist(logp=lambda x: -x), NotImplementedError, "lacks a `logcdf`"),
        (lambda: pm.Flat.dist(), ValueError, "no cdf"),
        (lambda: pm.Dirichlet.dist([1, 1]), ValueError, "must be univariate"),
        (lambda: pm.Normal, TypeError, r"made with `\.dist\(\)`"),
        (lambda: stats.norm, TypeError, "frozen SciPy"),
        (lambda: stats.norm(0, -1), ValueError, "does not allow"),
        (lambda: stats.norm([0, 1]), ValueError, "arrays as parameters"),
        (lambda: pm.Normal.dist() ** 2, TypeError, "CustomDist"),
        (lambda: pm.Normal.dist() + pm.Normal.dist(), TypeError, "CustomDist"),
        (lambda: pm.Poisson.dist(2) / 2, TypeError, "shifted by an integer"),
        (lambda: pm.Normal("named") + 1, TypeError, r"made with `\.dist\(\)`"),
        (lambda: pm.Normal("named"), ValueError, "the model's variable 'named'"),
    ],
)
def test_refusals(margin, error, message):
    with pm.Model(), pytest.raises(error, match=message):
        as_margin(margin(), "margin")


@pytest.mark.parametrize("example", by_default("wald"), indirect=True)
def test_the_cdf_rises_from_zero_to_one_along_the_whole_line(example):
    margin = as_margin(example.dist(*map(np.float64, example.parameters)), "margin")
    sizes = np.array([1e-300, 1e-9, 0.5, 1, 2, 4, 7.5, 1e3, 1e15, 1e200, np.inf])
    x = np.concatenate([-sizes[::-1], [0], sizes])
    x = x[abs(x) < 1e16] if margin.discrete else x
    u = evaluate(margin.tails(pt.as_tensor(x)).u)
    assert (np.diff(u) > -1e-15).all()
    assert_allclose(u[[0, -1]], [0, 1], atol=1e-15)


@pytest.mark.costly
def test_scipy_and_shifted_margins_predict_and_fit():
    same = [pm.Weibull.dist(2, 3) + 1, stats.weibull_min(2, 1, 3)]
    rows = np.array([[2, 0.3], [5, np.nan], [4, 1.0]])
    answers = []
    for margin in same:
        with pm.Model() as model:
            margins = [margin, pm.Normal.dist(pm.Normal("mu"))]
            pml.Joint("x", pml.Clayton.dist(2.0), margins, [[1, 0], [0, 0], [0, 0]], observed=rows)
        fit = numpy_function(model.value_vars, [model.logp(), model.dlogp()])(0.5)
        joint = pml.Joint.dist(pml.Clayton.dist(2.0), [margin, pm.Normal.dist()])
        answers.append(
            np.hstack([*fit, pml.conditional_quantile(None, joint, 0, 0.9, given={1: 1})[0]])
        )
    assert_allclose(*answers, rtol=1e-9)

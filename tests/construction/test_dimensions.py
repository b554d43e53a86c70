import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_liebscher as pml
from pymc_liebscher.core import compiled
from pymc_liebscher.core.copula import AT, BELOW
from pymc_liebscher.core.point import Coordinate, Point
from pymc_liebscher.distributions.variable import as_copula
from tests import oracle
from tests.cases import Library
from tests.helpers import evaluate, recorded

ARCHIMEDEAN = ["Clayton", "Gumbel", "Frank", "Joe"]


@pytest.mark.costly
def test_any_mix_in_eight_dimensions():
    rng = np.random.default_rng(8)
    exponents, u = rng.dirichlet(np.ones(4), size=8), rng.random(8)
    exponents[0] = 0, 0, 1, 0
    copula = pml.Liebscher.dist(
        [getattr(pml, name).dist(2.5, d=8) for name in ARCHIMEDEAN], exponents
    )
    cdf = oracle.Liebscher([getattr(oracle, name)(2.5) for name in ARCHIMEDEAN], exponents)
    [expected] = recorded("mix 8d", [u], lambda u: oracle.log_prob(cdf, u, "=" * 8))
    assert evaluate(pm.logp(copula, u)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("sides", ["====", "=<=<", "<<=<"])
def test_a_rotated_product_as_a_component(sides):
    def build(m):
        inner = m.Khoudraji(m.Clayton(3.0, d=4), [0.9, 0.5, 0.7, 0.8], m.Joe(2.0, d=4))
        return m.Khoudraji(m.Rotated(inner, [True, True, False, True]), [0.4, 0.9, 0.6, 0.7])

    u, event = [0.3, 0.6, 0.8, 0.45], tuple(AT if side == "=" else BELOW for side in sides)
    found = evaluate(compiled.log_prob(as_copula(build(Library())), Point.from_u(u, 4), event))
    assert found == pytest.approx(oracle.log_prob(build(oracle), u, sides), abs=1e-9)


def density_from_taylor_series(name, theta, shapes, u):
    """The product rule of an Archimedean copula and independence, with numerical derivatives."""
    mp = oracle.mp
    theta = mp.mpf(theta)
    phi, psi = {
        "Clayton": (lambda u: u**-theta - 1, lambda t: (1 + t) ** (-1 / theta)),
        "Gumbel": (lambda u: (-mp.log(u)) ** theta, lambda t: mp.exp(-(t ** (1 / theta)))),
        "Frank": (
            lambda u: -mp.log(mp.expm1(-theta * u) / mp.expm1(-theta)),
            lambda t: -mp.log1p(mp.exp(-t) * mp.expm1(-theta)) / theta,
        ),
        "Joe": (
            lambda u: -mp.log1p(-((1 - u) ** theta)),
            lambda t: 1 - (-mp.expm1(-t)) ** (1 / theta),
        ),
    }[name]
    polynomial, total = np.array([mp.mpf(1)]), 0
    for s, value in zip(map(mp.mpf, shapes), map(mp.mpf, u), strict=True):
        total += phi(value**s)
        slope = mp.diff(lambda w, s=s: phi(w**s), value)
        polynomial = np.convolve(polynomial, [(1 - s) * value**-s, slope * value ** (1 - s)])
    scaled = mp.diffs(lambda w: psi(total * w), 1, len(u))
    return mp.fsum(
        c * d / total**k for k, (c, d) in enumerate(zip(polynomial, scaled, strict=True))
    )


@pytest.mark.costly
@pytest.mark.parametrize("name", ARCHIMEDEAN)
@pytest.mark.parametrize(
    ("d", "theta"),
    [
        (50, 2.5),
        (50, 1 + 1e-8),
        *(pytest.param(*p, marks=pytest.mark.slow) for p in [(37, 1000.0), (100, 4.0)]),
    ],
)
def test_archimedean_times_independence_in_many_dimensions(name, d, theta):
    rng = np.random.default_rng(d)
    shapes, u = rng.uniform(0.1, 1, d), rng.random(d)
    copula = pml.Khoudraji.dist(getattr(pml, name).dist(theta, d=d), shapes)

    def exact(u):
        with oracle.mp.workdps(600 if theta > 100 else 60):
            return float(oracle.mp.log(density_from_taylor_series(name, theta, shapes, u)))

    [expected] = recorded(f"{name} {theta} {d}d", [u], exact)
    assert evaluate(pm.logp(copula, u)) == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.costly
def test_larger_densities_are_refused_but_draws_and_cdf_work():
    d = 300
    arguments = pml.Clayton.dist(2.0, d=d), np.full(d, 0.5), pml.Gumbel.dist(2.0, d=d)
    copula = pml.Khoudraji.dist(*arguments, size=500)
    draws = evaluate(copula, random_seed=0)
    assert stats.kstest(draws[:, -1], "uniform").pvalue > 1e-4
    cdf = oracle.Khoudraji(oracle.Clayton(2.0), [0.5] * d, oracle.Gumbel(2.0))
    logcdf = evaluate(pm.logcdf(copula, draws[0]))[0]
    assert logcdf == pytest.approx(oracle.log_prob(cdf, draws[0], "<" * d), rel=1e-9)
    with pm.Model(), pytest.raises(ValueError, match="limit of 10"):
        pml.Khoudraji("u", *arguments, observed=draws)
    with pytest.raises(ValueError, match="limit of 100"):
        pm.logp(pml.Khoudraji.dist(*arguments[:2]), pt.dvector())


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda d: pml.Clayton.dist(2.0, d=d), ValueError, "limit of 100"),
        (lambda d: pml.Rotated.dist(pml.Joe.dist(2.0, d=d), [True] * d), ValueError, "of 100"),
        (lambda d: pml.copula_prior(f"Khoudraji-Frank, d={d}"), ValueError, "limit of 100"),
        (lambda d: pml.copula_prior(f"Clayton x Gumbel, d={d}"), ValueError, "limit of 10:"),
        (lambda d: pml.copula_prior(f"Gaussian, d={d}"), ValueError, "limit is d = 1000"),
        (lambda d: pml.Comonotonic.dist(d=d), NotImplementedError, "no density"),
    ],
)
def test_a_huge_dimension_is_refused_before_any_work_per_column(build, error, message, monkeypatch):
    take, taken = Coordinate.__getitem__, []

    def counted(self, index):
        taken.append(index)
        assert len(taken) < 10
        return take(self, index)

    monkeypatch.setattr(Coordinate, "__getitem__", counted)
    with pm.Model(), pytest.raises(error, match=message):
        pm.logp(build(100_000), np.full(100_000, 0.5))

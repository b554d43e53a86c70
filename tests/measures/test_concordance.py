import mpmath as mp
import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import integrate

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.helpers import evaluate, numpy_function
from tests.measures.copulas import (
    THREE_CURVES,
    MarshallOlkin,
    Tawn,
    countermonotonic,
    disguised,
    minimum,
    slow,
    three_curves,
)

PROMISE = 1e-4


def both(copula):
    return np.array(evaluate([pml.kendall_tau(copula), pml.spearman_rho(copula)]))


def debye(k, theta):
    ends = [0, theta] if abs(theta) < 50 else [0, np.sign(theta) * 30, theta]
    return k / mp.mpf(theta) ** k * mp.quad(lambda t: t**k / mp.expm1(t), ends)


def amh_rho(a):
    logs = 12 * (1 + a) * mp.polylog(2, a) - 24 * (1 - a) * mp.log(1 - a)
    return mp.re(logs / a**2 - 3 * (a + 12) / a)


FRANK = [-1000, -5, -1e-3, 0.02, 3, 60]
FORMULAS = [
    (pml.kendall_tau, pml.Frank, FRANK, lambda a: 1 - 4 * (1 - debye(1, a)) / a),
    (pml.spearman_rho, pml.Frank, FRANK, lambda a: 1 - 12 * (debye(1, a) - debye(2, a)) / a),
    (
        pml.kendall_tau,
        pml.Joe,
        [1, 1.3, 2.5, 20, 1000],
        lambda a: 1 + 2 * (mp.digamma(2) - mp.digamma(2 / a + 1)) / (2 - a),
    ),
    (
        pml.kendall_tau,
        pml.AliMikhailHaq,
        [-1, -0.3, 0.6, 0.999],
        lambda a: 1 - 2 * (a + (1 - a) ** 2 * mp.log(1 - a)) / (3 * a**2),
    ),
    (pml.spearman_rho, pml.AliMikhailHaq, [-1, 0.6, 0.999], amh_rho),
    (pml.kendall_tau, pml.GumbelBarnett, [0.1, 1], lambda a: mp.exp(2 / a) * mp.ei(-2 / a)),
    (
        pml.spearman_rho,
        pml.GumbelBarnett,
        [0.1, 1],
        lambda a: -12 / a * mp.exp(4 / a) * mp.ei(-4 / a) - 3,
    ),
    (
        pml.spearman_rho,
        pml.Gumbel,
        [1, 1.2, 4, 50],
        lambda a: (
            12 * mp.quad(lambda t: (1 + (t**a + (1 - t) ** a) ** (1 / a)) ** -2, [0, 0.5, 1]) - 3
        ),
    ),
]


@pytest.mark.parametrize(("measure", "family", "thetas", "formula"), FORMULAS)
def test_families_match_their_special_functions(measure, family, thetas, formula):
    with mp.workdps(30):
        expected = [float(formula(mp.mpf(theta))) for theta in thetas]
    assert_allclose(evaluate(measure(family.dist(thetas))), expected, atol=1e-7)


@pytest.mark.costly
@pytest.mark.parametrize(
    "build",
    [
        lambda: pml.Clayton.dist([1e-6, 2, 18, 100, 1000]),
        lambda: pml.Gumbel.dist([1, 1.5, 10, 100, 1000]),
        lambda: pml.Frank.dist([-1000, -38, 0, 38, 200]),
        slow(lambda: pml.Gaussian.dist([-0.9999, -0.3, 0.988])),
        slow(lambda: pml.Khoudraji.dist(pml.HuslerReiss.dist([0.5, 15, 300]), [0.95, 0.5])),
        lambda: pml.Khoudraji.dist(minimum(), [[0.01, 1], [0.9, 1], [0.5, 0.02], [0, 0.5]]),
        three_curves,
        lambda: pml.Rotated.dist(three_curves(), [False, True]),
        slow(lambda: pml.Rotated.dist(three_curves(), [True, True])),
        countermonotonic,
    ],
)
def test_quadrature_matches_closed_forms(build):
    copula = build()
    assert_allclose(both(disguised(copula)), both(copula), atol=PROMISE, rtol=0)


def test_comonotonic_times_clayton_matches_adaptive_integration():
    theta, p, q = 12.0, 0.45, 0.7

    def product_of_conditionals(v, u):
        a, b = u ** (-(1 - p) * theta), v ** (-(1 - q) * theta)
        cdf, first = min(u**p, v**q) * (a + b - 1) ** (-1 / theta), u**p < v**q
        by_u = p * first + (1 - p) * a / (a + b - 1)
        return cdf**2 / (u * v) * by_u * (q * (not first) + (1 - q) * b / (a + b - 1))

    def inner(u):
        cuts = [u ** (p / q), u ** ((1 - p) / (1 - q))]
        return integrate.quad(product_of_conditionals, 0, 1, (u,), points=cuts, epsabs=1e-7)[0]

    copula = pml.Khoudraji.dist(minimum(), [p, q], pml.Clayton.dist(theta))
    expected = 1 - 4 * integrate.quad(inner, 0, 1, epsabs=1e-7)[0]
    assert evaluate(pml.kendall_tau(copula)) == pytest.approx(expected, abs=1e-6)


def test_small_khoudraji_clayton_graph_equals_the_general_one():
    rng = np.random.default_rng(0)
    theta, shapes = np.geomspace(1e-10, 1000, 40), rng.choice([0, 1, *rng.random(8)], (40, 2))
    exponents = np.stack([1 - shapes, shapes], axis=-1)
    general = pml.Liebscher.dist([pml.Independence.dist(), pml.Clayton.dist(theta)], exponents)
    small = pml.KhoudrajiClayton.dist(theta, *shapes.T)
    assert_allclose(*evaluate([*map(pml.kendall_tau, (small, general))]), atol=1e-12)


@pytest.mark.slow
def test_rotation_changes_the_sign_only():
    base = pml.KhoudrajiClayton.dist(5.0, 0.3, 0.8)
    for flip, sign in [([True, False], -1), ([True, True], 1)]:
        rotated = disguised(pml.Rotated.dist(base, flip))
        assert_allclose(both(rotated), sign * both(base), atol=1e-6)


@pytest.mark.costly
def test_own_family_finds_its_ridge():
    theta, p, q = [1.5, 20.0, 300.0], [0.9, 0.95, 0.3], [0.2, 1.0, 0.9]
    ours = pml.Khoudraji.dist(pml.Gumbel.dist(theta), np.transpose([p, q]))
    assert_allclose(both(Tawn.dist(theta, p, q)), both(ours), atol=PROMISE, rtol=0)


def test_own_family_with_a_hidden_jump_is_right_or_nan():
    p, q = np.random.default_rng(0).random((2, 60))
    with pytest.warns(RuntimeWarning, match="quadrature"):
        tau = evaluate(pml.kendall_tau(MarshallOlkin.dist(p, q)))
    given = ~np.isnan(tau)
    assert 0 < given.sum() < len(tau)
    exact = p * q / (p + q - p * q)
    assert_allclose(tau[given], exact[given], atol=PROMISE, rtol=0)


def test_blomqvist_beta_of_comonotonic_products():
    expected = 2 ** THREE_CURVES.min(axis=0).sum() - 1
    assert evaluate(pml.blomqvist_beta(three_curves())) == pytest.approx(expected)


@pytest.mark.parametrize("singular", [False, True])
def test_gradient_matches_finite_differences(singular):
    z = pt.dvector()
    if singular:
        copula = pml.Khoudraji.dist(minimum(), [z[1], z[2]], pml.Clayton.dist(z[0]))
    else:
        copula = pml.KhoudrajiClayton.dist(z[0], z[1], z[2])
    tau = pml.kendall_tau(copula)
    function, at = numpy_function([z], [tau, pt.grad(tau, z)]), np.array([5.0, 0.3, 0.8])
    slopes = [(function(at + h)[0] - function(at - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert_allclose(function(at)[1], slopes, atol=1e-7)

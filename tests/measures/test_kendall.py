import numpy as np
import pytest

import pymc_liebscher as pml
from pymc_liebscher.numerics.quadrature import unit_rule
from tests.compare import assert_allclose
from tests.helpers import evaluate
from tests.measures.copulas import HARD, Tawn, countermonotonic, disguised, slow, three_curves

LEVELS = np.array([0, 1e-9, 1e-3, 0.05, 0.3, 0.7, 0.999, 1])[:, None]


def test_clayton_has_its_textbook_form():
    theta = np.array([0.5, 7.0])
    found = evaluate(pml.kendall_function(pml.Clayton.dist(theta), LEVELS))
    assert_allclose(found, LEVELS + LEVELS * (1 - LEVELS**theta) / theta)


@pytest.mark.parametrize(
    "build",
    [
        lambda: pml.Clayton.dist([0.5, 18, 500]),
        slow(lambda: pml.Frank.dist([-40, 0, 40])),
        slow(lambda: pml.AliMikhailHaq.dist([-1, 0.4, 1])),
        lambda: pml.GumbelBarnett.dist([0, 1]),
        slow(three_curves),
    ],
)
def test_level_curve_integral_matches_closed_forms(build):
    copula = build()
    closed, general = evaluate(
        [pml.kendall_function(c, LEVELS) for c in (copula, disguised(copula))]
    )
    assert_allclose(general, closed, atol=1e-4, rtol=0)


def test_own_family_matches_ours():
    ours = pml.Khoudraji.dist(pml.Gumbel.dist(20.0), [0.4, 0.9])
    values = evaluate([pml.kendall_function(c, LEVELS) for c in (ours, Tawn.dist(20.0, 0.4, 0.9))])
    assert_allclose(*values, atol=1e-4, rtol=0)


def test_countermonotonic_cdf_is_always_zero():
    assert_allclose(evaluate(pml.kendall_function(countermonotonic(), LEVELS)), 1, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mixed", "rotated-product"])
def test_its_integral_gives_tau(name):
    copula, (t, weights) = HARD[name](), unit_rule(100, 0)
    kendall, tau = evaluate([pml.kendall_function(copula, t), pml.kendall_tau(copula)])
    assert 3 - 4 * weights @ kendall == pytest.approx(tau, abs=1e-4)

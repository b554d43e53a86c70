"""What each family says of itself, against its own cdf."""

import pickle
from itertools import product

import numpy as np
import pymc as pm
import pytest

import pymc_liebscher as pml
from pymc_liebscher.core.copula import ABOVE, AT, BELOW, NoDensityError
from pymc_liebscher.core.point import Coordinate, Point
from pymc_liebscher.distributions.variable import as_copula
from pymc_liebscher.numerics.logspace import as_float
from pymc_liebscher.numerics.quadrature import unit_rule
from tests.cases import FAMILIES
from tests.compare import assert_allclose
from tests.helpers import evaluate


def typical(name):
    return getattr(pml, name).dist(*FAMILIES[name].settings[0])


@pytest.mark.costly
@pytest.mark.parametrize("name", FAMILIES)
def test_tau_and_rho_are_their_integrals(name):
    dist, (u, weights) = typical(name), unit_rule(120, 0)
    copula, point = as_copula(dist), Point(map(Coordinate.from_u, (u[:, None], u)))
    events = [(BELOW, BELOW), (AT, BELOW), (BELOW, AT)]
    cdf, by_u, by_v = np.exp(evaluate([copula.log_prob(point, sides) for sides in events]))
    expected = [1 - 4 * weights @ (by_u * by_v) @ weights, 12 * weights @ cdf @ weights - 3]
    found = evaluate([pml.kendall_tau(dist), pml.spearman_rho(dist)])
    assert_allclose(found, expected, atol=1e-4)


@pytest.mark.costly
@pytest.mark.parametrize("name", FAMILIES)
def test_the_tails_are_limits_in_all_four_corners(name):
    copula, (x, y), log_eps = as_copula(typical(name)), (0.7, 1.6), -300.0
    for corner in product([False, True], repeat=2):
        small = [Coordinate.from_x(-log_eps - np.log(scale)) for scale in (x, y)]
        point = Point(u.reflected if up else u for u, up in zip(small, corner, strict=True))
        log_prob = copula.log_prob(point, tuple(ABOVE if up else BELOW for up in corner))
        tail = copula.tail(corner, as_float(x), as_float(y))
        stated = 0.0 if tail is None else evaluate(tail)
        assert stated == pytest.approx(np.exp(evaluate(log_prob) - log_eps), abs=1e-6), corner


@pytest.mark.costly
@pytest.mark.parametrize("name", FAMILIES)
def test_default_priors_are_valid_and_can_share_a_model(name):
    flipped = pml.Rotated.dist(typical(name), [True, False])
    template = as_copula(pml.Khoudraji.dist(typical(name), [0.5, 0.5], flipped))
    with pm.Model() as model:
        copulas = [template.with_priors(prefix) for prefix in ("a_", "b_")]
    assert len(model.free_RVs) == 2 * len(template.parameters)
    for seed in range(5):
        assert all(evaluate([holds for holds, _ in copulas[0].constraints()], random_seed=seed))


def test_a_public_class_has_its_family_s_arguments():
    assert pickle.loads(pickle.dumps(pml.Plackett)) is pml.Plackett
    assert pml.Clayton.dist(theta=2.0, d=3, size=4).type.shape == (4, 3)
    with pytest.raises(TypeError, match=r"Plackett takes \['theta'\]"):
        pml.Plackett.dist()


def test_conditioning_a_singular_copula_on_two_columns_says_why_it_fails():
    with pm.Model(), pytest.raises(NoDensityError, match="one column, but this needs 2") as raised:
        pml.conditional_cdf(None, pml.Comonotonic.dist(d=3), {2: 0.5}, given={0: 0.3, 1: 0.3})
    assert "Simulator" not in str(raised.value)

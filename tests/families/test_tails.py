"""Events with a side above a level, which rotations, censoring and exceedances rest on."""

from functools import partial
from itertools import product

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import pymc_liebscher as pml
from pymc_liebscher.compiler import rowwise
from pymc_liebscher.core.copula import ABOVE, AT, BELOW
from pymc_liebscher.core.point import Point
from pymc_liebscher.distributions.variable import as_copula
from tests import oracle
from tests.cases import EXTREME_LEVELS, FAMILIES
from tests.compare import assert_allclose
from tests.helpers import evaluate, numpy_function, recorded

SIDES = {"<": BELOW, "=": AT, ">": ABOVE}
EVENTS = ("<>", "=>", ">>")
POINTS = np.array(list(product(EXTREME_LEVELS, repeat=2)))


def probabilities(copula, u, events, way="compiled"):
    def each(copula, point):
        return [copula.log_prob(point, tuple(SIDES[side] for side in event)) for event in events]

    point = Point.from_u(u, copula.d)
    return each(copula, point) if way == "graph" else rowwise(each, copula, point)


def assert_match_oracle(label, found, cdf, points, events):
    for event, values in zip(events, found, strict=True):
        expected = recorded(f"{label} {event}", points, partial(oracle.log_prob, cdf, sides=event))
        assert_allclose(values, expected, rtol=1e-9, atol=1e-9, err_msg=event)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("way", ["compiled", pytest.param("graph", marks=pytest.mark.slow)])
def test_tails_match_mpmath_and_have_finite_gradients(name, way):
    family = FAMILIES[name]
    parameters = [pt.dscalar() for _ in family.settings[0]]
    tails = probabilities(as_copula(getattr(pml, name).dist(*parameters)), POINTS, EVENTS, way)
    slopes = pt.stack(pt.grad(sum(tails).sum(), parameters))
    function = numpy_function(parameters, [*tails, slopes])
    kept = POINTS.min(axis=1) > family.smallest
    for values in family.settings:
        *found, slope = function(*values)
        assert np.isfinite([*np.ravel(found), *slope]).all(), values
        if family.tails(*values):
            assert_match_oracle(
                f"{name} {values}",
                [f[kept] for f in found],
                family.cdf(*values),
                POINTS[kept],
                EVENTS,
            )


@pytest.mark.costly
@pytest.mark.parametrize(("name", "nu"), [("Gaussian", ()), ("StudentT", (0.3,))])
def test_elliptical_tails_are_those_of_the_reflected_law(name, nu):
    u = np.array(list(product([2.0**-40, 0.25, 1 - 2.0**-40], repeat=2)))
    found = evaluate(probabilities(as_copula(getattr(pml, name).dist(*nu, 0.8)), u, EVENTS))
    mirrored, exact = np.column_stack([u[:, 0], 1 - u[:, 1]]), getattr(oracle, name)
    assert_match_oracle(f"mirrored {name}", found[:2], exact(*nu, -0.8), mirrored, ["<<", "=<"])
    assert_match_oracle(f"turned {name}", found[2:], exact(*nu, 0.8), 1 - u, ["<<"])


def test_a_singular_product_has_conditional_laws_and_tails():
    events = ["<>", "><", "=<", ">=", ">>"]
    copula = as_copula(pml.Khoudraji.dist(pml.Comonotonic.dist(), [0.3, 0.6], pml.Joe.dist(3.0)))
    cdf = oracle.Khoudraji(oracle.Comonotonic(), [0.3, 0.6], oracle.Joe(3.0))
    assert_match_oracle(
        "singular", evaluate(probabilities(copula, POINTS, events)), cdf, POINTS, events
    )


@pytest.mark.costly
def test_mixed_events_in_four_dimensions():
    events, u = ["=<>>", ">>>>", "==<>", "<=<="], np.array([[0.2, 0.9, 0.6, 0.99]])
    shapes = [0.3, 0.5, 0.9, 1.0]
    for other, exact in [(None, oracle.Independence()), (pml.Frank.dist(2, 4), oracle.Frank(2))]:
        copula = as_copula(pml.Khoudraji.dist(pml.Gumbel.dist(2.0, d=4), shapes, other))
        cdf = oracle.Khoudraji(oracle.Gumbel(2.0), shapes, exact)
        assert_match_oracle(
            f"4d {other is None}", evaluate(probabilities(copula, u, events)), cdf, u, events
        )


@pytest.mark.parametrize("theta", [1.0, 63.0, 1000.0])
def test_survival_gumbel_under_strong_dependence(theta):
    survival = pml.Rotated.dist(pml.Gumbel.dist(theta), [True, True])

    def mirrored(point):
        return oracle.Gumbel(theta)([1 - u for u in point])

    expected = recorded(f"survival {theta}", POINTS, partial(oracle.log_prob, mirrored, sides="=="))
    assert_allclose(evaluate(pm.logp(survival, POINTS)), expected, rtol=1e-9, atol=1e-9)

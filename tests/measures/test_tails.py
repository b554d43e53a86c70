"""Tail functions against the probabilities that they are the limits of."""

import numpy as np
import pytensor.tensor as pt
import pytest

import pymc_liebscher as pml
from pymc_liebscher.core.copula import ABOVE, BELOW
from pymc_liebscher.core.point import Coordinate, Point
from pymc_liebscher.distributions.variable import as_copula
from tests.compare import assert_allclose, assert_array_equal
from tests.helpers import evaluate
from tests.measures.copulas import Tawn, countermonotonic, minimum, root_links, three_curves
from tests.measures.oracles import assert_is_mean, simulate

X, Y = np.array([1.0, 0.3, 2.0]), np.array([1.0, 1.7, 0.5])


def clayton():
    return pml.Clayton.dist(2.0)


def flipped(copula, *flip):
    return pml.Rotated.dist(copula, [bool(f) for f in flip])


def mixed_links():
    links = [[pml.RootLink(0.7), pml.RootLink(1.1)], [pml.PowerLink(0.3)] * 2]
    return pml.IterativeLiebscher.dist([minimum(), clayton(), minimum()], links)


COPULAS = {
    "clayton": clayton,
    "gumbel": lambda: pml.Gumbel.dist(2.0),
    "joe": lambda: pml.Joe.dist(3.0),
    "frank": lambda: pml.Frank.dist(5.0),
    "amh": lambda: pml.AliMikhailHaq.dist([[0.9], [1.0]]),
    "barnett": lambda: pml.GumbelBarnett.dist(0.5),
    "galambos": lambda: pml.Galambos.dist(1.5),
    "husler-reiss": lambda: pml.HuslerReiss.dist(1.5),
    "gaussian": lambda: pml.Gaussian.dist(0.5),
    "curves": three_curves,
    "equal shapes": lambda: pml.Khoudraji.dist(clayton(), [0.3, 0.3], minimum()),
    "unequal shapes": lambda: pml.Khoudraji.dist(clayton(), [0.3, 0.6], minimum()),
    "absent component": lambda: pml.KhoudrajiClayton.dist(2.0, [[1.0], [0.7]], [[1.0], [0.7]]),
    "survival part": lambda: pml.Khoudraji.dist(flipped(clayton(), 1, 1), [0.3, 0.8], minimum()),
    "survival product": lambda: flipped(pml.Khoudraji.dist(pml.Joe.dist(3.0), [0.3, 0.8]), 1, 1),
    "whole margin": lambda: flipped(
        pml.Khoudraji.dist(countermonotonic(), [[[1.0, 0.4]], [[0.4, 1.0]]]), 0, 1
    ),
    "power links": lambda: pml.IterativeLiebscher.dist(
        [clayton(), minimum()], [[pml.PowerLink(0.4)] * 2]
    ),
    "root links": lambda: root_links(minimum(), clayton()),
    "mixed links": mixed_links,
    "unlike links": lambda: pml.IterativeLiebscher.dist(
        [minimum(), minimum()], [[pml.RootLink(1.0), pml.PowerLink(0.4)]]
    ),
}


def near_the_corner(copula, side, depth):
    small = [Coordinate.from_x(depth - np.log(scale)) for scale in (X, Y)]
    point = Point(u if side is BELOW else u.reflected for u in small)
    return pt.exp(as_copula(copula).log_prob(point, (side, side)) + depth)


@pytest.mark.costly
@pytest.mark.parametrize("name", COPULAS)
def test_tail_functions_are_limits(name):
    copula = COPULAS[name]()
    # A root link nears its limit only as depth**-0.5.
    depth, tolerance = (1e9, 1e-4) if "links" in name else (300.0, 1e-9)
    lower, upper, near_lower, near_upper = evaluate(
        [
            pml.lower_tail_function(copula, X, Y),
            pml.upper_tail_function(copula, X, Y),
            near_the_corner(copula, BELOW, depth),
            near_the_corner(copula, ABOVE, 200.0),
        ]
    )
    assert_allclose(lower, near_lower, atol=tolerance, strict=True)
    assert_allclose(upper, near_upper, atol=1e-9, strict=True)


def test_coefficients_match_the_frequency_of_joint_extremes():
    copula = pml.Khoudraji.dist(pml.Clayton.dist(4.0), [0.6, 0.6], minimum())
    lower, upper = evaluate([pml.lower_tail_dependence(copula), pml.upper_tail_dependence(copula)])
    assert_allclose([lower, upper], [2**-0.25, 0.4])
    u, v = simulate(copula, 400_000).T
    assert_is_mean(lower, v[u < 0.002] < 0.002)
    assert_is_mean(upper, v[u > 0.998] > 0.998)


def test_tail_functions_vanish_on_the_axes():
    copula = pml.Khoudraji.dist(clayton(), [0.3, 0.3], flipped(pml.Joe.dist(2.0), 1, 1))
    for function in (pml.lower_tail_function, pml.upper_tail_function):
        values = evaluate(function(flipped(copula, 1, 1), [0, 0, 1], [0, 1, 0]))
        assert_array_equal(values, 0)


@pytest.mark.costly
def test_a_function_link_has_an_upper_tail_but_no_known_lower_one():
    links = [[lambda t: 2 * t / (1 + t), lambda t: t**0.3]]
    copula = pml.IterativeLiebscher.dist([minimum(), clayton()], links)
    assert evaluate(pml.upper_tail_dependence(copula)) == pytest.approx(0.3)
    with pytest.raises(NotImplementedError, match="link given as a function"):
        pml.lower_tail_dependence(copula)
    tail_free = pml.IterativeLiebscher.dist([pml.Gumbel.dist(2.0), pml.Frank.dist(2.0)], links)
    assert evaluate(pml.lower_tail_dependence(tail_free)) == 0


def test_own_family_is_refused_unless_the_construction_decides():
    own = Tawn.dist(2.0, 0.5, 0.9)
    with pytest.raises(NotImplementedError, match="the family Tawn"):
        pml.upper_tail_dependence(own)
    assert evaluate(pml.lower_tail_dependence(pml.Khoudraji.dist(own, [0.3, 0.8], minimum()))) == 0
    with pytest.raises(NotImplementedError, match="the family Tawn"):
        evaluate(pml.lower_tail_dependence(pml.Khoudraji.dist(own, [0.3, 0.3], minimum())))

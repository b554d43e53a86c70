"""Copulas on a tape against their graphs. The values themselves meet mpmath elsewhere."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph.traversal import applys_between

import pymc_liebscher as pml
from pymc_liebscher.distributions.variable import as_copula
from pymc_liebscher.families.base import AT, BELOW
from pymc_liebscher.families.point import Point
from pymc_liebscher.kernels import taped
from tests.cases import CASES
from tests.helpers import evaluate

BUILT_IN = [case for case in CASES if case.smooth and case.name != "own-family"]


def size_of_logp(copula, d):
    logp = pm.logp(copula, pt.tensor(shape=(None, d)))
    return len(list(applys_between([], [logp])))


def assert_like_the_graph(copula, u):
    expected = as_copula(copula).log_density(Point.from_u(u, u.shape[-1]))
    found, expected = evaluate([pm.logp(copula, u), expected])
    np.testing.assert_allclose(found, expected, rtol=1e-11, strict=True)


@pytest.mark.parametrize("case", BUILT_IN, ids=lambda case: case.name)
def test_every_family_and_construction_has_a_tape(case):
    # Without one, results stay right and compilation silently takes minutes.
    assert taped.CopulaFormula(taped._density, as_copula(case.dist()), ()).recordable


def test_the_graph_does_not_grow_with_the_dimension():
    def product(d):
        components = [getattr(pml, name).dist(2.0, d=d) for name in ("Clayton", "Gumbel", "Joe")]
        return pml.Liebscher.dist(components, np.full((d, 3), 1 / 3))

    assert size_of_logp(product(8), 8) == size_of_logp(product(3), 3) < 100


@pytest.mark.parametrize(
    ("theta", "shapes", "rows"),
    [
        ((), (), ()),
        ((1, 1), (), (4,)),
        ((4,), (), ()),
        ((), (4,), (4,)),
        ((2, 1), (4,), (1,)),
        ((4,), (1,), (2, 1)),
    ],
)
def test_parameters_and_rows_broadcast(theta, shapes, rows):
    rng = np.random.default_rng(0)
    gumbel = pml.Gumbel.dist(1 + rng.random(theta), d=3)
    exponents = rng.dirichlet(np.ones(2), (*shapes, 3))
    copula = pml.Liebscher.dist([gumbel, pml.Clayton.dist(2.0, d=3)], exponents)
    assert_like_the_graph(copula, rng.random((*rows, 3)))


def test_copulas_that_differ_in_a_setting_do_not_share_a_tape():
    u = np.random.default_rng(0).random((4, 3))
    for flip in ([True, False, False], [False, True, False]):
        assert_like_the_graph(pml.Rotated.dist(pml.Clayton.dist(2.0, d=3), flip), u)
    for power in (0.25, 0.75):
        links = [[lambda t, power=power: t**power] * 3]
        components = [pml.Clayton.dist(2.0, d=3), pml.Gumbel.dist(2.0, d=3)]
        assert_like_the_graph(pml.IterativeLiebscher.dist(components, links), u)


def test_a_link_that_has_no_tape_falls_back_on_its_graph():
    links = [[lambda t: pt.arcsinh(t) / np.arcsinh(1), pml.PowerLink(0.3), pml.RootLink(1.0)]]
    copula = pml.IterativeLiebscher.dist([pml.Joe.dist(2.0, d=3), pml.Independence.dist(3)], links)
    assert not taped.CopulaFormula(taped._density, as_copula(copula), ()).recordable
    assert_like_the_graph(copula, np.random.default_rng(0).random((4, 3)))


def test_events_and_tables_with_their_gradients():
    theta = pt.constant(np.array([2.0, 3.0])).copy()
    copula = as_copula(pml.Khoudraji.dist(pml.Frank.dist(theta, d=3), [0.3, 0.6, 0.9]))
    point, sides = Point.from_u(np.random.default_rng(0).random((2, 3)), 3), (AT, BELOW, AT)
    pairs = [
        (taped.log_prob(copula, point, sides), copula.log_prob(point, sides)),
        (taped.log_prob_table(copula, point), copula.log_prob_table(point, range(3))),
    ]
    for pair in pairs:
        found, expected = (evaluate([y, pt.grad((y**2).sum(), theta)]) for y in pair)
        for a, b in zip(found, expected, strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-9, strict=True)

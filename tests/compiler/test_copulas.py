"""Compiled copulas against their graphs. The values themselves meet mpmath elsewhere."""

from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import applys_between

import pymc_liebscher as pml
from pymc_liebscher.compiler.op import Rowwise
from pymc_liebscher.core import compiled
from pymc_liebscher.core.copula import AT, BELOW
from pymc_liebscher.core.point import Point
from pymc_liebscher.distributions.variable import as_copula
from tests.cases import FGM
from tests.compare import assert_allclose
from tests.helpers import evaluate, numpy_function


def size_of_logp(copula, d):
    logp = pm.logp(copula, pt.tensor(shape=(None, d)))
    return len(list(applys_between([], [logp])))


def assert_like_the_graph(copula, u):
    expected = as_copula(copula).log_density(Point.from_u(u, u.shape[-1]))
    found, expected = evaluate([pm.logp(copula, u), expected])
    assert_allclose(found, expected, rtol=1e-11, strict=True)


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


@pytest.mark.costly
def test_copulas_that_differ_in_a_setting_do_not_share_a_tape():
    u = np.random.default_rng(0).random((4, 3))
    for flip in ([True, False, False], [False, True, False]):
        assert_like_the_graph(pml.Rotated.dist(pml.Clayton.dist(2.0, d=3), flip), u)
    for power in (0.25, 0.75):
        links = [[lambda t, power=power: t**power] * 3]
        components = [pml.Clayton.dist(2.0, d=3), pml.Gumbel.dist(2.0, d=3)]
        assert_like_the_graph(pml.IterativeLiebscher.dist(components, links), u)


def assert_on_tape_and_like_the_graph(copula, u, theta):
    logp = pm.logp(copula, u)
    assert any(isinstance(node.op, Rowwise) for node in applys_between([], [logp]))
    graph = as_copula(copula).log_density(Point.from_u(u, u.shape[-1]))
    found, expected = (np.hstack(evaluate([y, pt.grad(y.sum(), theta)])) for y in (logp, graph))
    assert_allclose(found, expected, rtol=1e-10)


def with_special_link(theta, d):
    """The tape has no arctanh."""
    links = [
        lambda t: pt.arctanh(t / (4 + theta)) ** 0.5 / pt.arctanh(1 / (4 + theta)) ** 0.5,
        pml.PowerLink(0.3),
        pml.RootLink(1),
    ]
    components = [pml.Joe.dist(1 + theta, d=d), pml.Clayton.dist(2.0, d=d)]
    return pml.IterativeLiebscher.dist(components, [links[:d]])


@pytest.mark.costly
@pytest.mark.parametrize("d", [2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("theta", [2.0, [1.0, 2.0, 3.0, 4.0]], ids=["shared", "by row"])
def test_a_special_link_joins_a_tape_from_outside(d, theta):
    theta, u = pytensor.shared(np.array(theta)), np.random.default_rng(0).random((4, d))
    assert_on_tape_and_like_the_graph(with_special_link(theta, d), u, theta)


@pytest.mark.costly
def test_a_nested_special_link():
    copula = pml.Khoudraji.dist(with_special_link(np.float64(2), 3), [0.3, 0.6, 0.9])
    assert_like_the_graph(copula, np.random.default_rng(0).random((4, 3)))


@pytest.mark.costly
@pytest.mark.parametrize("count", [1, pytest.param(4, marks=pytest.mark.slow)])
def test_users_families_are_compiled(count):
    theta, u = pt.constant(np.float64(0.5)).copy(), np.random.default_rng(0).random((4, 2))
    components = [FGM.dist(theta / k) for k in range(1, count + 1)]
    components += [pml.Rotated.dist(FGM.dist(theta), [True, False]), pml.Gaussian.dist(theta)]
    exponents = np.random.default_rng(0).dirichlet(np.ones(len(components)), 2)
    assert_on_tape_and_like_the_graph(pml.Liebscher.dist(components, exponents), u, theta)


def test_a_users_formula_is_read_anew_each_time():
    class HuangKotz(pml.BivariateFamily):
        bounds: ClassVar = {"theta": (0, 0.3)}

        @staticmethod
        def log_cdf(a, b, theta):
            return a + b + pt.log1p(theta * pt.expm1(power * a) * pt.expm1(power * b))

    u = np.array([0.9, 0.95])
    for power in (1, 2):
        expected = np.log1p(0.3 * np.prod((power + 1) * u**power - 1))
        alone = HuangKotz.dist(0.3)
        for copula in (alone, pml.Khoudraji.dist(alone, [1, 1], pml.Clayton.dist(2.0))):
            assert evaluate(pm.logp(copula, u)) == pytest.approx(expected)


@pytest.mark.costly
@pytest.mark.parametrize("rows", [(), (4,)], ids=["shared exponents", "exponents by row"])
def test_a_gradient_can_be_vectorised(rows):
    rng, theta = np.random.default_rng(0), pt.dscalar()
    components = [pml.Clayton.dist(theta, d=3), pml.Gumbel.dist(2.0, d=3)]
    exponents = pt.special.softmax(theta * rng.random((*rows, 3, 2)), axis=-1)
    logp = pm.logp(pml.Liebscher.dist(components, exponents), rng.random((4, 3)))
    slope, thetas = pt.grad(logp.sum(), theta), np.array([1.0, 3.0])
    found = evaluate(vectorize_graph(slope, {theta: pt.constant(thetas)}))
    assert_allclose(found, list(map(numpy_function([theta], slope), thetas)))


def test_exponents_that_lost_their_static_shape():
    components = [pml.Clayton.dist(2.0, d=3), pml.Gumbel.dist(2.0, d=3)]
    halves, free = np.full((3, 2), 0.5), pt.dmatrix()
    known = as_copula(pml.Liebscher.dist(components, halves))
    copula = known.with_parameters([*known.parameters[:-1], free])
    point = Point.from_u([0.4, 0.5, 0.6], 3)
    found = numpy_function([free], compiled.log_density(copula, point))(halves)
    assert found == pytest.approx(evaluate(compiled.log_density(known, point)))


def test_a_copula_without_parameters():
    copula = pml.Rotated.dist(pml.Independence.dist(3), [True, False, False])
    assert evaluate(pm.logp(copula, [0.2, 0.5, 0.7])) == 0


@pytest.mark.costly
def test_events_and_tables_with_their_gradients():
    theta = pt.constant(np.array([2.0, 3.0])).copy()
    copula = as_copula(pml.Khoudraji.dist(pml.Frank.dist(theta, d=3), [0.3, 0.6, 0.9]))
    point, sides = Point.from_u(np.random.default_rng(0).random((2, 3)), 3), (AT, BELOW, AT)
    pairs = [
        (compiled.log_prob(copula, point, sides), copula.log_prob(point, sides)),
        (compiled.log_prob_table(copula, point), copula.log_prob_table(point, range(3))),
    ]
    for pair in pairs:
        found, expected = (evaluate([y, pt.grad((y**2).sum(), theta)]) for y in pair)
        for a, b in zip(found, expected, strict=True):
            assert_allclose(a, b, rtol=1e-9, strict=True)

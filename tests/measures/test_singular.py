import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import pymc_liebscher as pml
from pymc_liebscher.distributions.variable import as_copula
from pymc_liebscher.measures.singular import trace_curves
from tests.compare import assert_allclose, assert_array_equal
from tests.helpers import evaluate, numpy_function
from tests.measures.copulas import (
    SINGULAR,
    THREE_CURVES,
    disguised,
    minimum,
    root_links,
    slow,
    three_curves,
)
from tests.measures.oracles import assert_is_mean, cdf_function, simulate

POINTS = np.array([[0.3, 0.6], [0.8, 0.4], [0.95, 0.9], [1, 0.5], [1, 1], [0, 0.5]])


@pytest.mark.parametrize("name", [slow(name) if name == "nested" else name for name in SINGULAR])
def test_masses_and_cdfs_count_the_draws_on_the_curves(name):
    copula = SINGULAR[name]()
    draws = simulate(copula)
    (heights, masses), parts = trace_curves(as_copula(copula), draws[:, 0]), (copula, POINTS)
    heights, masses, total, singular, continuous = evaluate(
        [
            heights,
            masses,
            pml.singular_mass(copula),
            pml.singular_cdf(*parts),
            pml.absolutely_continuous_cdf(*parts),
        ]
    )
    on_curve = np.abs(heights - draws[:, 1:]) < 1e-11
    on_any, below = on_curve.any(axis=1, keepdims=True), (draws[:, None] <= POINTS).all(axis=-1)
    assert_is_mean(masses, on_curve)
    assert_is_mean(total, on_any)
    assert_is_mean(singular, below & on_any)
    assert_is_mean(continuous, below & ~on_any)


@pytest.mark.costly
def test_quadrature_along_curves_matches_the_closed_form():
    def geometry(copula):
        return evaluate([*pml.singular_curves(copula), pml.singular_cdf(copula, POINTS)])

    for general, closed in zip(
        geometry(disguised(three_curves())), geometry(three_curves()), strict=True
    ):
        assert_allclose(general, closed, atol=1e-9)


@pytest.fixture(scope="module")
def closed_forms():
    exponents = pt.tensor(shape=(2, 5))
    copula = pml.ComonotonicLiebscher.dist(exponents)
    measures = pml.kendall_tau, pml.spearman_rho, pml.singular_mass
    return numpy_function(
        [exponents], [*(f(copula) for f in measures), *pml.singular_curves(copula)]
    )


@given(counts=arrays(int, (2, 5), elements=st.integers(0, 3), fill=st.nothing()))
def test_closed_forms_with_zeros_and_equal_ratios_in_any_order(closed_forms, counts):
    counts[:, 0] += counts.sum(axis=1) == 0
    p, q = exponents = counts / counts.sum(axis=1, keepdims=True)
    tau, rho, total, ratios, masses = closed_forms(exponents)

    expected = {}
    for a, b in counts.T[counts.all(axis=0)] / counts.sum(axis=1):
        key = round(a / b, 9)
        expected[key] = expected.get(key, 0) + 1 / np.maximum(p / a, q / b).sum()
    assert_allclose(ratios[masses > 0], sorted(expected), atol=1e-8)
    assert_allclose(masses[masses > 0], [expected[key] for key in sorted(expected)])
    assert_allclose([tau, total], sum(expected.values()), atol=1e-14)

    t = np.linspace(0, 1, 5001)[:, None]
    pickands = np.maximum(p * (1 - t), q * t).sum(axis=1)
    assert rho == pytest.approx(12 * np.trapezoid((1 + pickands) ** -2, t[:, 0]) - 3, abs=1e-6)


def test_cdf_is_one_product_of_powers_in_each_region():
    points = np.random.default_rng(0).random((200, 2))
    shuffled = pml.ComonotonicLiebscher.dist(THREE_CURVES[:, [2, 0, 1]])
    region = evaluate(pml.singular_region(shuffled, points))
    assert set(region) == {0, 1, 2, 3}
    p, q = np.cumsum(np.pad(THREE_CURVES, ((0, 0), (1, 0))), axis=1)[:, region]
    expected = points[:, 0] ** (1 - p) * points[:, 1] ** q
    assert_allclose(cdf_function(shuffled)(points), expected)


def test_marshall_olkin_has_one_curve():
    ratios, masses = evaluate(list(pml.singular_curves(pml.Khoudraji.dist(minimum(), [0.4, 0.8]))))
    assert_allclose([ratios, masses], [[0.5], [0.32 / (1.2 - 0.32)]])


def test_a_density_leaves_nothing_singular():
    copula = pml.KhoudrajiClayton.dist([2.0, 5.0], 0.3, 0.8)
    values = [pml.singular_mass(copula), pml.singular_cdf(copula, [0.5, 0.5])]
    assert_array_equal(evaluate(values), np.zeros((2, 2)))
    assert evaluate(pml.singular_curves(copula).masses).shape == (2, 0)


def test_other_shapes_of_curve_have_no_ratio():
    for copula in (SINGULAR["rotated-curves"](), root_links(minimum(), minimum())):
        with pytest.raises(ValueError, match="not of the form"):
            pml.singular_curves(copula)


@pytest.mark.parametrize("shapes", [None, [0.9, 0.45]], ids=["alone", "in a product"])
def test_the_curves_of_a_mixture_are_where_its_draws_lie(shapes):
    parts = [pml.ComonotonicLiebscher.dist([[0.6, 0.4], [0.2, 0.8]]), pml.Comonotonic.dist()]
    copula = pm.Mixture.dist([0.5, 0.3, 0.2], [*parts, pml.Clayton.dist(2.0)])
    copula = pml.Khoudraji.dist(copula, shapes) if shapes else pml.marginal_copula(copula, [0, 1])
    ratios, masses = evaluate(list(pml.singular_curves(copula)))
    assert_allclose(ratios, np.array([0.5, 1, 3]) * (2 if shapes else 1))
    u, v = simulate(copula).T[..., None]
    assert_is_mean(masses, np.abs(u**ratios - v) < 1e-11)
    assert evaluate(pml.singular_region(copula, [0.5, 0.5 ** ratios[1] * 0.99])) == 2


def test_a_curve_on_the_edge_keeps_its_infinite_ratio_in_a_product():
    parts = [pml.ComonotonicLiebscher.dist([[0.5, 0.5], [0.0, 1.0]]), pml.Independence.dist()]
    copula = pml.Khoudraji.dist(pm.Mixture.dist([0.5, 0.5], parts), [0.0, 0.5])
    assert_array_equal(evaluate(pml.singular_curves(copula).ratios), [0, np.inf])

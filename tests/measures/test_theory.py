"""The structural results of the paper (Propositions 2 to 5), as properties of the cdf."""

from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.helpers import evaluate, numpy_function
from tests.measures.copulas import countermonotonic, minimum, three_curves
from tests.measures.oracles import assert_is_mean, cdf_function, simulate

LEVELS = np.linspace(0.02, 0.98, 25)
GRID = np.stack(np.meshgrid(LEVELS, LEVELS, indexing="ij"), axis=-1)
SLACK = 1e-12


def unit(*shape):
    return arrays(float, shape, elements=st.floats(0.01, 0.99), fill=st.nothing())


def on_grid(copula):
    return pt.exp(pm.logcdf(copula, GRID))


def equal_rows(weights):
    return pt.stack([weights / weights.sum()] * 2)


@cache
def product_of(kind):
    sticks, s = pt.tensor(shape=(2, 3)), pt.tensor(shape=(3,))
    if kind == "positive":
        parts = pml.Clayton.dist(20 * s[0]), pml.Gumbel.dist(1 / s[1]), pml.Frank.dist(20 * s[2])
        parts += (minimum(),)
    else:
        parts = pml.Frank.dist(-20 * s[0]), pml.GumbelBarnett.dist(s[1])
        parts += (pml.AliMikhailHaq.dist(-s[2]), countermonotonic())
    copula = pml.Liebscher.dist(parts, pml.stick_breaking(sticks))
    return numpy_function([sticks, s], on_grid(copula))


@pytest.mark.parametrize(("kind", "sign"), [("positive", 1), ("negative", -1)])
@given(sticks=unit(2, 3), strengths=unit(3))
def test_products_keep_the_dependence_properties(kind, sign, sticks, strengths):
    cdf = product_of(kind)(sticks, strengths)
    # Quadrant dependence: PQD or NQD.
    assert np.all(sign * (cdf - GRID.prod(axis=-1)) >= -SLACK)
    for table in (cdf, cdf.T):
        # The left tail: LTD or LTI. Then concavity or convexity: SI or SD.
        assert np.all(sign * np.diff(table / LEVELS) <= SLACK)
        assert np.all(sign * np.diff(table, n=2) <= SLACK)
    if kind == "positive":
        assert np.all(cdf[1:, 1:] * cdf[:-1, :-1] >= cdf[1:, :-1] * cdf[:-1, 1:] - SLACK)


def test_total_positivity_of_the_density_is_not_kept():
    copula = pml.Khoudraji.dist(pml.Gumbel.dist(8.0), [0.2, 0.8], pml.Gumbel.dist(8.0))
    whole, part = evaluate([pm.logp(c, GRID) for c in (copula, pml.Gumbel.dist(8.0))])
    assert np.diff(np.diff(part, axis=0)).min() > 0 > np.diff(np.diff(whole, axis=0)).min()


@cache
def barnett_pair():
    weights, theta = pt.tensor(shape=(3,)), pt.tensor(shape=(3,))
    exponents = equal_rows(weights)
    product = pml.Liebscher.dist([pml.GumbelBarnett.dist(theta[k]) for k in range(3)], exponents)
    single = pml.GumbelBarnett.dist((theta * exponents[0] ** 2).sum())
    return numpy_function([weights, theta], [on_grid(product), on_grid(single)])


@given(weights=unit(3), theta=unit(3))
def test_gumbel_barnett_is_closed_under_equal_exponents(weights, theta):
    assert_allclose(*barnett_pair()(weights, theta), rtol=1e-12)


FIXED_POINTS = {
    "gumbel": (lambda: pml.Gumbel.dist(3.0), True),
    "galambos": (lambda: pml.Galambos.dist(2.0), True),
    "curves": (three_curves, True),
    "tawn": (lambda: pml.Khoudraji.dist(pml.Gumbel.dist(3.0), [0.3, 0.8]), True),
    "clayton": (lambda: pml.Clayton.dist(3.0), False),
    "joe": (lambda: pml.Joe.dist(3.0), False),
}


@cache
def gap_to_own_product(name):
    weights, copula = pt.tensor(shape=(3,)), FIXED_POINTS[name][0]()
    product = pml.Liebscher.dist([copula] * 3, equal_rows(weights))
    return numpy_function([weights], pt.abs(on_grid(product) - on_grid(copula)).max())


@pytest.mark.parametrize("name", FIXED_POINTS)
@given(weights=unit(3))
def test_only_max_stable_copulas_are_fixed_points(name, weights):
    assert (gap_to_own_product(name)(weights) < SLACK) == FIXED_POINTS[name][1]


@pytest.mark.parametrize(
    ("family", "limit"),
    [(pml.Clayton, pml.Independence.dist), (pml.Joe, lambda: pml.Gumbel.dist(3.0))],
)
def test_many_equal_components_tend_to_the_extreme_value_limit(family, limit):
    component, counts = family.dist(3.0), np.array([3, 30, 300, 3000])[:, None, None]
    powers = pt.exp(counts * pm.logcdf(component, GRID ** (1 / counts[..., None])))
    three = pml.Liebscher.dist([component] * 3, np.full((2, 3), 1 / 3))
    target, first, cdfs = evaluate([on_grid(limit()), on_grid(three), powers])
    assert_allclose(cdfs[0], first)
    gaps = np.abs(cdfs - target).max(axis=(1, 2))
    # The distance falls at least as 1 / K.
    assert np.all(np.diff(gaps) < 0)
    assert gaps[-2] / gaps[-1] > 9


def three_components():
    return [pml.Clayton.dist(4.0), minimum(), pml.Gumbel.dist(3.0)]


@cache
def both_forms():
    a = pt.tensor(shape=(2, 2))
    links = [[pml.PowerLink(a[j, k]) for j in range(2)] for k in range(2)]
    iterative = pml.IterativeLiebscher.dist(three_components(), links)
    product = pml.Liebscher.dist(three_components(), pml.stick_breaking(a))
    return numpy_function([a], [on_grid(iterative), on_grid(product)])


@given(sticks=unit(2, 2))
def test_power_links_give_the_product_with_stick_breaking_exponents(sticks):
    assert_allclose(*both_forms()(sticks), rtol=1e-12)


@cache
def root_link_cdfs():
    theta = pt.tensor(shape=(2, 2))
    links = [[pml.RootLink(theta[k, j]) for j in range(2)] for k in range(2)]
    iterative = on_grid(pml.IterativeLiebscher.dist(three_components(), links))
    return numpy_function([theta], iterative), [cdf_function(c) for c in three_components()]


@given(inverse=unit(2, 2))
def test_any_links_give_a_product(inverse):
    theta = 0.5 / inverse
    iterative, cdfs = root_link_cdfs()

    def link(k, t):
        return np.exp(theta[k] - np.sqrt(theta[k] ** 2 - np.log(t)))

    u = GRID.reshape(-1, 2)
    shares = link(0, link(1, u)), link(1, u) / link(0, link(1, u)), u / link(1, u)
    expected = np.prod([cdf(share) for cdf, share in zip(cdfs, shares, strict=True)], axis=0)
    assert_allclose(iterative(theta).ravel(), expected, rtol=1e-10)


@pytest.mark.costly
def test_a_link_whose_ratio_does_not_vanish_still_gives_a_copula():
    copula = pml.IterativeLiebscher.dist([minimum()] * 2, [[lambda t: 2 * t / (1 + t), pt.sqrt]])
    points = np.array([[0.1, 1.0], [0.4, 0.6], [0.8, 0.3]])
    assert_is_mean(cdf_function(copula)(points), (simulate(copula)[:, None] <= points).all(axis=-1))

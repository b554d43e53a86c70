import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.helpers import evaluate

U = np.random.default_rng(0).random((20, 2))


def components():
    return [pml.Gumbel.dist(3.0), pml.Frank.dist(-2.0), pml.Clayton.dist(4.0)]


def values(copula):
    return evaluate([pm.logp(copula, U), pm.logcdf(copula, U), copula], random_seed=0)


def with_link(link, **kwargs):
    return pml.IterativeLiebscher.dist(components()[:2], [[link, pml.PowerLink(0.5)]], **kwargs)


@pytest.mark.costly
@pytest.mark.parametrize("power", [pml.PowerLink, lambda a: lambda t: t ** (1 - a)])
def test_power_links_give_liebscher(power):
    a = np.array([[0.3, 0.6], [0.9, 0.0]])
    links = [[power(stick) for stick in column] for column in a.T]
    iterative = pml.IterativeLiebscher.dist(components(), links, size=20)
    product = pml.Liebscher.dist(components(), pml.stick_breaking(a), size=20)
    for found, expected in zip(values(iterative), values(product), strict=True):
        assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.costly
def test_a_function_with_or_without_inverse_equals_the_built_in_link():
    def root(t):
        return pt.exp(0.75 - pt.sqrt(0.75**2 - pt.log(t)))

    def inverse(s):
        return pt.exp(0.75**2 - (0.75 - pt.log(s)) ** 2)

    expected = values(with_link(pml.RootLink(0.75), size=20))
    for link in (root, pml.Link(root, inverse)):
        for found, wanted in zip(values(with_link(link, size=20)), expected, strict=True):
            assert_allclose(found, wanted, rtol=1e-9)


@pytest.mark.costly
@pytest.mark.parametrize(
    ("naive", "careful"),
    [
        (lambda t: 1 - (1 - t) ** 2, lambda t: t * (2 - t)),
        (lambda t: pt.sqrt(1 - (1 - t) ** 2), lambda t: pt.sqrt(t * (2 - t))),
        (lambda t: pt.log(1 + t) / np.log(2), lambda t: pt.log1p(t) / np.log(2)),
    ],
)
def test_a_function_that_rounds_to_zero_is_accepted_and_gives_the_same_draws(naive, careful):
    found, expected = (values(with_link(link, size=20)) for link in (naive, careful))
    for a, b in zip(found, expected, strict=True):
        assert_allclose(a, b, rtol=1e-7)


@pytest.mark.costly
def test_a_function_may_use_model_variables():
    with pm.Model() as model:
        a = pm.Uniform("a", shape=2)
        links = [[lambda t, j=j: t ** (1 - a[j]) for j in range(2)]]
        pml.IterativeLiebscher("u", components()[:2], links, observed=U)
    point = {"a_interval__": np.array([0.0, np.log(3)])}
    found = model.compile_fn(model.observedlogp, mode="FAST_COMPILE")(point)
    product = pml.Khoudraji.dist(components()[1], [0.5, 0.75], components()[0])
    assert found == pytest.approx(evaluate(pm.logp(product, U)).sum())


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: lambda t: t**2, r"links\[0\]\[0\].*t / f\(t\) must be increasing"),
        (lambda: lambda t: t / 2, r"f\(1\) must be 1"),
        (lambda: lambda t: (1 + t) / 2, r"f\(0\) must be 0"),
        (lambda: lambda t: 1 - 0.9 * pt.sin(np.pi * t), r"f\(t\) must be increasing"),
        (lambda: lambda t: t ** pm.Uniform.dist(0.5, 3), "priors"),
        (lambda: pml.Link(pt.sqrt, pt.sqrt), "inverse must undo"),
        (lambda: pml.RootLink(0.4), "theta >= 1/2"),
        (lambda: pml.PowerLink(1.5), "0 <= a <= 1"),
    ],
)
def test_a_link_outside_the_class_is_refused_with_the_reason(make, reason):
    with pytest.raises(ValueError, match=reason):
        with_link(make())


@pytest.mark.parametrize("link", [0.5, lambda t: float(t), lambda t: pt.stack([t, t]).mean()])
def test_what_is_no_elementwise_function_is_refused(link):
    with pytest.raises(TypeError, match=r"links\[0\]\[0\]"):
        with_link(link)

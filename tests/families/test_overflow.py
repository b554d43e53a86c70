"""A user's family typed from the textbook gives the right number, or a warning and NaN."""

from itertools import product
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.helpers import evaluate, numpy_function

POINTS = np.array(list(product([1e-12, 1e-5, 1e-3, 0.05, 0.4, 0.9, 1 - 1e-7], repeat=2)))


def typed(formula, lowest):
    class Typed(pml.BivariateFamily):
        bounds: ClassVar = {"theta": (lowest, np.inf)}
        log_cdf = staticmethod(formula)

    return Typed


TYPED = {
    "Clayton": typed(lambda a, b, t: -pt.log(pt.exp(-t * a) + pt.exp(-t * b) - 1) / t, 1e-3),
    "Gumbel": typed(lambda a, b, t: -(((-a) ** t + (-b) ** t) ** (1 / t)), 1),
    "Galambos": typed(lambda a, b, t: a + b + ((-a) ** -t + (-b) ** -t) ** (-1 / t), 1e-3),
}
STABLE = typed(lambda a, b, t: -pt.exp(pt.logaddexp(t * pt.log(-a), t * pt.log(-b)) / t), 1)


def overflow():
    return pytest.warns(RuntimeWarning, match="Typed.log_cdf.*log scale")


@pytest.mark.parametrize("name", TYPED)
@pytest.mark.parametrize("quantity", [pm.logp, pm.logcdf])
def test_a_finite_answer_is_right(name, quantity):
    theta = pt.dscalar()
    # Half of each margin is independent, so that no density is a difference that cancels.
    own, ours = (
        numpy_function([theta], quantity(pml.Khoudraji.dist(f.dist(theta), [0.5, 0.5]), POINTS))
        for f in (TYPED[name], getattr(pml, name))
    )
    assert_allclose(own(2.0), ours(2.0), rtol=1e-7, atol=1e-7)
    for value in (60.0, 90.0, 200.0):
        with overflow():
            found = own(value)
        given = ~np.isnan(found)
        assert given.any()
        assert_allclose(found[given], ours(value)[given], rtol=1e-7, atol=1e-7)


def test_a_formula_on_the_log_scale_does_not_overflow():
    own, ours = (pml.Khoudraji.dist(f.dist(200.0), [0.5, 0.5]) for f in (STABLE, pml.Gumbel))
    found, expected = evaluate([pm.logp(own, POINTS), pm.logp(ours, POINTS)])
    assert_allclose(found, expected, rtol=1e-7, atol=1e-7)


def test_a_search_passes_through_overflow_unless_it_ends_there():
    theta = pt.dscalar()
    draw = numpy_function([theta], TYPED["Clayton"].dist(theta, size=2000), random_seed=0)
    assert pml.empirical_kendall_tau(draw(20.0)) == pytest.approx(20 / 22, abs=0.01)
    with overflow():
        u = draw(200.0)
    given = ~np.isnan(u[:, 1])
    assert 0.5 < given.mean() < 1
    assert np.abs(np.log(u[given, 0] / u[given, 1])).max() < 0.1


def test_a_conditional_quantile_is_not_misled_by_overflow():
    answers = []
    for family in (TYPED["Clayton"], pml.Clayton):
        with pm.Model():
            family("u", 5.0)
            answers.append(pml.conditional_quantile(None, "u", 1, [0.01, 0.9], given={0: 0.3}))
    assert_allclose(*answers, rtol=1e-9)


@pytest.mark.costly
def test_a_compiled_model_warns_but_not_of_parameters_out_of_bounds():
    with pm.Model() as model:
        TYPED["Clayton"]("u", pm.Flat("theta"), observed=POINTS[14:])
    function = model.logp_dlogp_function(ravel_inputs=True)._pytensor_function
    assert np.isfinite(np.hstack(function(np.array([0.5])))).all()
    assert function(np.array([-30.0]))[0] == -np.inf
    with overflow():
        assert np.isnan(function(np.array([30.0]))[0])


@pytest.mark.slow
def test_a_model_under_jax_warns():
    jax = pytest.importorskip("jax")
    from pymc.sampling.jax import get_jaxified_logp

    with pm.Model() as model:
        TYPED["Clayton"]("u", pm.Flat("theta"), observed=POINTS[14:])
    chains = jax.jit(jax.vmap(jax.value_and_grad(get_jaxified_logp(model))))

    def logp(*thetas):
        values = np.asarray(chains([np.array(thetas)])[0])
        jax.effects_barrier()
        return values

    assert np.isfinite(logp(0.5, 1.0)).all()
    with overflow():
        assert np.isnan(logp(0.5, 30.0)).tolist() == [False, True]

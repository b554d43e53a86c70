"""Pairs, batches, models and bad input: what all the measures share."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError
from pytensor.graph.traversal import ancestors
from pytensor.scan.op import Scan

import pymc_liebscher as pml
from pymc_liebscher.measures.quadrature import SMALL_BATCH
from tests.compare import assert_allclose
from tests.helpers import evaluate, numpy_function
from tests.measures.copulas import Tawn, minimum, slow
from tests.measures.oracles import assert_is_mean, cdf_function, simulate

MEASURES = [
    pml.kendall_tau,
    pml.spearman_rho,
    pml.blomqvist_beta,
    pml.lower_tail_dependence,
    pml.upper_tail_dependence,
    pml.singular_mass,
    pml.asymmetry,
    partial(pml.kendall_function, t=0.3),
    partial(pml.singular_cdf, value=[0.4, 0.7]),
]
DATA = np.random.default_rng(0).random((20, 2))


def trio():
    return pml.Khoudraji.dist(pml.Gumbel.dist(3.0, d=3), [0.3, 0.6, 0.9], pml.Comonotonic.dist(3))


def test_a_marginal_copula_is_the_law_of_those_columns():
    draws, points = simulate(trio())[:, [2, 0]], DATA[:4]
    cdf = cdf_function(pml.marginal_copula(trio(), [-1, 0]))(points)
    assert_is_mean(cdf, (draws[:, None] <= points).all(axis=-1))


@pytest.mark.costly
def test_pair_picks_two_coordinates():
    pair = pml.Khoudraji.dist(pml.Gumbel.dist(3.0), [0.9, 0.3], minimum())
    picked = evaluate([measure(trio(), pair=(2, 0)) for measure in MEASURES])
    assert_allclose(picked, evaluate([measure(pair) for measure in MEASURES]))


@pytest.mark.parametrize("family", [slow(pml.Clayton), slow(pml.Gumbel)])
def test_a_large_batch_equals_its_members(family):
    def measures(theta, p):
        copula = pml.Khoudraji.dist(family.dist(theta), [p, 0.7], minimum())
        return [measure(copula) for measure in MEASURES]

    thetas, ps = np.linspace(1.5, 9, SMALL_BATCH), np.array([[0.2], [0.7]])
    shapes = np.stack(np.broadcast_arrays(ps, 0.7), axis=-1)
    copula = pml.Khoudraji.dist(family.dist(thetas), shapes, minimum())
    batch = np.array(evaluate([measure(copula) for measure in MEASURES]))
    assert batch.shape == (len(MEASURES), 2, SMALL_BATCH)
    inputs = pt.dscalars(2)
    single = numpy_function(inputs, measures(*inputs))
    for i, j in [(0, -1), (1, 5)]:
        assert_allclose(batch[:, i, j], single(thetas[j], ps[i, 0]), atol=1e-9)


def test_a_large_batch_takes_a_loop_with_the_same_result():
    theta = np.linspace(0.5, 40, SMALL_BATCH + 1)
    taus = [pml.kendall_tau(pml.KhoudrajiClayton.dist(t, 0.3, 0.8)) for t in (theta, theta[1:])]
    loops = [any(v.owner and isinstance(v.owner.op, Scan) for v in ancestors([t])) for t in taus]
    assert loops == [True, False]
    looped, direct = evaluate(taus)
    assert_allclose(looped[1:], direct)


def test_a_batch_of_unknown_length_of_an_own_family():
    theta = pt.dvector()
    tau = numpy_function([theta], pml.kendall_tau(Tawn.dist(theta, 1.0, 1.0)))([2.0, 5.0])
    assert_allclose(tau, [0.5, 0.8], atol=1e-6)


@pytest.mark.parametrize("kind", ["copula", "Simulator", "Joint"])
def test_a_model_variable_gives_a_scalar_of_the_parameters_alone(kind):
    with pm.Model() as model:
        theta = pm.Gamma("theta", 2, 0.25)
        copula = pml.KhoudrajiClayton.dist(theta, 0.3, 0.8)
        if kind == "copula":
            variable = pml.KhoudrajiClayton("u", theta, 0.3, 0.8, observed=DATA)
        elif kind == "Simulator":
            variable = pml.Simulator("u", copula, observed=DATA, epsilon=0.1)
        else:
            margins = [pm.Normal.dist(pm.Normal("mu")), pm.Exponential.dist(1.0)]
            variable = pml.Joint("u", copula, margins, observed=DATA)
        tau = pml.kendall_tau(variable)
    assert set(ancestors([tau], blockers=[theta])) & set(model.basic_RVs) == {theta}
    found, expected = numpy_function([theta], [tau, pml.kendall_tau(copula)])(5.0)
    assert_allclose(found, expected, strict=True)


@pytest.mark.costly
@pytest.mark.parametrize("mode", [None, pytest.param("JAX", marks=pytest.mark.slow)])
def test_a_deterministic_compiles(mode):
    if mode == "JAX":
        pytest.importorskip("jax")
    with pm.Model() as model:
        theta, p = pm.Gamma("theta", 2, 0.25), pm.Uniform("p")
        pair = pml.KhoudrajiClayton("u", theta, p, 0.8, observed=DATA)
        tau = pm.Deterministic("tau", pml.kendall_tau(pair))
    compiled = model.compile_fn(tau, inputs=[theta, p], mode=mode, point_fn=False)
    for values in [(5.0, 0.3), (1000.0, 1.0), (1e-9, 0.0)]:
        expected = evaluate(pml.kendall_tau(pml.KhoudrajiClayton.dist(*values, 0.8)))
        assert compiled(*values) == pytest.approx(expected, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [None, "JAX"])
@pytest.mark.parametrize("shape", [(), (None,)])
def test_every_measure_compiles(mode, shape):
    if mode == "JAX":
        pytest.importorskip("jax")
    theta = pt.tensor(shape=shape)
    mixed = pml.Khoudraji.dist(pml.Clayton.dist(theta), [0.3, 0.7], minimum())
    curves = pml.ComonotonicLiebscher.dist(
        pml.stick_breaking(np.eye(2) / (1 + theta[..., None, None]))
    )
    outputs = [measure(mixed) for measure in MEASURES]
    outputs += [pml.kendall_tau(curves), pml.spearman_rho(curves), *pml.singular_curves(mixed)]
    value = np.full((3,) * len(shape), 4.0)
    compiled = pm.compile([theta], outputs, mode=mode)(value)
    for found, expected in zip(compiled, numpy_function([theta], outputs)(value), strict=True):
        assert_allclose(found, expected, atol=1e-8)


def test_a_parameter_out_of_range_is_refused():
    theta = pt.dscalar()
    with pytest.raises(ParameterValueError, match="Gumbel needs"):
        numpy_function([theta], pml.kendall_tau(pml.Gumbel.dist(theta)))(0.5)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: pml.kendall_tau(trio()), ValueError, r"3 coordinates.*pair=\(0, 1\)"),
        (lambda: pml.kendall_tau(trio(), pair=(0, 1, 2)), ValueError, "pair must name two"),
        (lambda: pml.kendall_tau(trio(), pair=(0, 3)), ValueError, "from 0 to 2"),
        (lambda: pml.kendall_tau(trio(), pair=(2, -1)), ValueError, "different positions"),
        (lambda: pml.marginal_copula(trio(), 1), ValueError, "two or more"),
        (lambda: pml.marginal_copula(trio(), ["a", "b"]), TypeError, "must hold positions"),
        (lambda: pml.kendall_tau(pm.Gumbel.dist(0, 1)), TypeError, "must be a copula"),
        (lambda: pml.kendall_tau(DATA), TypeError, "empirical_kendall_tau"),
        (lambda: pml.kendall_function(minimum(), [0.5, 1.5]), ValueError, "t must lie in"),
        (lambda: pml.pickands_function(minimum(), np.nan), ValueError, "holds nan"),
        (lambda: pml.upper_tail_function(minimum(), 1, -1), ValueError, "y must be finite"),
        (lambda: pml.singular_cdf(minimum(), DATA.T), ValueError, "along its last axis"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()

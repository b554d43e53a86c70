"""A ``pm.Mixture.dist`` of copulas serves wherever a copula does."""

import numpy as np
import pymc as pm
import pytest

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.helpers import evaluate

U = np.random.default_rng(0).uniform(size=(20, 2))


def mixture(weights=(0.3, 0.7)):
    return pm.Mixture.dist(weights, [pml.Clayton.dist(3.0), pml.Gumbel.dist(2.0)])


@pytest.mark.costly
@pytest.mark.parametrize(
    "make",
    [
        mixture,
        lambda: mixture(np.column_stack([U[:, 0], 1 - U[:, 0]])),
        lambda: pm.Mixture.dist([0.2, 0.8], pml.BB1.dist([1.0, 4.0], 1.5)),
        lambda: pm.Mixture.dist([0.5, 0.5], [mixture(), pml.Independence.dist()]),
    ],
    ids=["list", "weights by row", "batch", "nested"],
)
def test_the_density_is_pymc_s_own(make):
    found, expected = evaluate(
        [pm.logp(pml.Joint.dist(make(), [pm.Uniform.dist()] * 2), U), pm.logp(make(), U)]
    )
    assert_allclose(found, expected, rtol=1e-9)


def test_measures_of_a_singular_mixture():
    # Frechet's family has tau = w (w + 2) / 3, and its other measures are w.
    frechet = pm.Mixture.dist([0.4, 0.6], [pml.Comonotonic.dist(), pml.Independence.dist()])
    measures = [pml.kendall_tau, pml.spearman_rho, pml.lower_tail_dependence, pml.singular_mass]
    found = evaluate([measure(frechet) for measure in measures])
    assert_allclose(found, [0.32, 0.4, 0.4, 0.4], atol=1e-4)


def test_a_simulator_takes_a_mixture_with_unknown_weights():
    with pm.Model():
        weights = pm.Dirichlet("weights", np.ones(2))
        u = pml.Simulator("u", mixture(weights), observed=pml.pseudo_observations(U))
        lower, drawn = evaluate([pml.lower_tail_dependence(u), weights], random_seed=1)
    assert lower == pytest.approx(drawn[0] * 2 ** (-1 / 3))


def test_a_mixture_of_other_things_is_refused():
    with pytest.raises(TypeError, match="must be a copula"):
        pml.kendall_tau(pm.Mixture.dist([0.5, 0.5], [pm.Normal.dist(), pm.Normal.dist(1)]))

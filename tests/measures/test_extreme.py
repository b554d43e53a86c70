import numpy as np
import pytest
from scipy import special

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.helpers import evaluate
from tests.measures.copulas import THREE_CURVES, Tawn, three_curves
from tests.measures.oracles import assert_is_mean, simulate


def test_husler_reiss_pickands_function():
    t = np.linspace(0.05, 0.95, 7)
    z = special.logit(t)
    expected = t * special.ndtr(0.5 + z) + (1 - t) * special.ndtr(0.5 - z)
    assert_allclose(evaluate(pml.pickands_function(pml.HuslerReiss.dist(2.0), t)), expected)


def test_comonotonic_pickands_function_is_a_sum_of_maxima():
    t, (p, q) = np.linspace(0, 1, 21), THREE_CURVES
    expected = np.maximum(p * (1 - t[:, None]), q * t[:, None]).sum(axis=1)
    assert_allclose(evaluate(pml.pickands_function(three_curves(), t)), expected)


def test_pickands_function_is_the_rate_of_a_weighted_minimum():
    copula = pml.Khoudraji.dist(pml.Gumbel.dist(4.0), [0.3, 0.9])
    t, (x, y) = np.array([0.2, 0.5, 0.8]), -np.log(simulate(copula).T[..., None])
    pickands = evaluate(pml.pickands_function(copula, t))
    assert_is_mean(1 / pickands, np.minimum(x / (1 - t), y / t))


def test_own_extreme_value_family_has_a_pickands_function():
    t, ours = np.linspace(0, 1, 5), pml.Khoudraji.dist(pml.Gumbel.dist(4.0), [0.3, 0.9])
    values = evaluate([pml.pickands_function(c, t) for c in (ours, Tawn.dist(4.0, 0.3, 0.9))])
    assert_allclose(*values)


def test_other_copulas_have_none():
    class FGM(pml.BivariateFamily):
        @staticmethod
        def log_cdf(log_u, log_v):
            return log_u + log_v + np.log1p(np.expm1(log_u) * np.expm1(log_v))

    rotated = pml.Rotated.dist(pml.Gumbel.dist(2.0), [True, True])
    for copula in (pml.KhoudrajiClayton.dist(5.0, 0.3, 0.8), rotated, FGM.dist()):
        with pytest.raises(ValueError, match="not an extreme-value copula"):
            evaluate(pml.pickands_function(copula, 0.5))

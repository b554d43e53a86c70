import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_liebscher as pml
from tests.abc.models import reject
from tests.helpers import evaluate

A = np.array([[0.4], [0.8]])


def by_the_paper(a, variance, n, rng):
    """Algorithm 2, with new sticks for every row."""
    u = rng.random((n, 1))
    for mean in a.T:
        total = mean * (1 - mean) / variance - 1 if variance else None
        stick = rng.beta(mean * total, (1 - mean) * total, (n, len(a))) if variance else mean
        with np.errstate(divide="ignore", over="ignore"):
            u = np.maximum(u ** (1 / (1 - stick)), rng.random((n, 1)) ** (1 / stick))
    return u


@pytest.mark.parametrize("a", [A, np.array([[0.4, 0.3], [0.8, 0.5], [0.5, 0.7]])])
@pytest.mark.parametrize("variance", [0, 1e-3, 0.1])
def test_draws_are_those_of_the_papers_algorithm(a, variance):
    ours = evaluate(pml.NoisyComonotonicLiebscher.dist(a, variance, size=10_000), 0)
    theirs = by_the_paper(a, variance, 10_000, np.random.default_rng(1))
    assert stats.kstest(ours, "uniform").pvalue.min() > 1e-3
    ratios = [(np.log(u[:, -1]) / np.log(u[:, 0])).round(6) for u in (ours, theirs)]
    assert stats.ks_2samp(*ratios).pvalue > 1e-3


@pytest.mark.costly
@pytest.mark.usefixtures("no_compiler")
def test_the_noise_can_be_inferred():
    u = pml.pseudo_observations(by_the_paper(A, 0.05, 500, np.random.default_rng(0)))
    with pm.Model() as model:
        variance = pm.Uniform("variance", 0, 0.2)
        pml.Simulator("u", pml.NoisyComonotonicLiebscher.dist(A, variance), observed=u, epsilon=1)
    draws = reject(model, 50, 1000).posterior["variance"].values
    assert draws.min() < 0.05 < draws.max() < 0.16
    assert draws.std() < 0.02


@pytest.mark.parametrize("variance", [0.17, -0.01, np.nan])
def test_an_impossible_variance_is_refused(variance):
    with pytest.raises(ValueError, match=r"impossible.*0\.16"):
        pml.NoisyComonotonicLiebscher.dist(A, variance)


@pytest.mark.parametrize("function", [pm.logp, pm.logcdf])
def test_has_no_formulas(function):
    with pytest.raises(NotImplementedError, match="Simulator"):
        function(pml.NoisyComonotonicLiebscher.dist(A, 0.01), [0.5, 0.5])

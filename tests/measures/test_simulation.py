"""Each measure is the mean of something over draws."""

import numpy as np
import pytest

import pymc_liebscher as pml
from tests.helpers import evaluate
from tests.measures.copulas import HARD, slow
from tests.measures.oracles import assert_is_mean, cdf_function, simulate

LEVELS = np.array([0.003, 0.1, 0.4, 0.8])
QUICK = {"khoudraji-clayton", "three-curves", "crossing"}


@pytest.mark.costly
@pytest.mark.parametrize("name", [name if name in QUICK else slow(name) for name in HARD])
def test_measures_are_means_over_draws(name):
    copula = HARD[name]()
    measures = pml.kendall_tau, pml.spearman_rho, pml.blomqvist_beta, pml.asymmetry
    tau, rho, beta, asymmetry, kendall = evaluate(
        [*(measure(copula) for measure in measures), pml.kendall_function(copula, LEVELS)]
    )
    draws, cdf = simulate(copula), cdf_function(copula)
    own, mirrored, centred = cdf(draws), cdf(draws[:, ::-1]), draws - 0.5
    assert_is_mean(tau, 4 * own - 1)
    assert_is_mean(rho, 1 - 6 * np.diff(draws)[:, 0] ** 2)
    assert_is_mean(beta, np.sign(centred.prod(axis=1)))
    assert_is_mean(asymmetry, (own - mirrored) ** 2)
    assert_is_mean(kendall, own[:, None] <= LEVELS)

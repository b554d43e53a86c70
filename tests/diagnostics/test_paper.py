import numpy as np
import pytest
from scipy import stats

import pymc_liebscher as pml
from tests.diagnostics.samples import clayton, khoudraji_clayton, predictive_result


def test_relative_errors_follow_their_definition():
    rng = np.random.default_rng(0)
    data, replicates = clayton(rng, 101, 2.0), clayton(rng, (2, 3, 101), 1.0)
    errors = pml.relative_errors(predictive_result(data, replicates))

    t = (np.arange(100) + 0.5) / 100  # the functions are constant between multiples of 0.01
    samples = [data, *replicates.reshape(6, 101, 2)]
    kendall = np.array([pml.empirical_kendall_function(x, t) for x in samples])
    rho = np.array([stats.spearmanr(x).statistic for x in samples])
    assert errors.kendall_function == pytest.approx(
        np.abs(kendall[1:] - kendall[0]).mean() / kendall[0].mean()
    )
    assert errors.spearman_rho == pytest.approx(np.abs(rho[1:] / rho[0] - 1).mean())


def test_error_relative_to_a_rho_of_zero_is_infinite():
    data = np.array([[1.0, 2], [2, 4], [3, 1], [4, 3]])
    idata = predictive_result(data, clayton(np.random.default_rng(1), (1, 5, 4), 5.0))
    assert pml.relative_errors(idata).spearman_rho == np.inf


def test_agreement_counts_decisions():
    rng = np.random.default_rng(2)
    asymmetric = khoudraji_clayton(rng, (1, 7, 500))
    symmetric = np.broadcast_to(rng.random((500, 1)), (1, 2, 500, 2))
    idata = predictive_result(asymmetric[0, 0], np.concatenate([asymmetric[:, 1:], symmetric], 1))
    agreement = pml.symmetry_agreement(idata, random_seed=0)
    assert (agreement.same, agreement.different) == (0.75, 0.25)
    assert agreement.observed_pvalue < 0.05
    assert agreement.pvalues[6:].tolist() == [1, 1]


def test_agreement_refuses_tests_that_cannot_reject():
    with pytest.raises(ValueError, match="at least 20 replicates"):
        pml.symmetry_agreement(predictive_result(np.eye(2)), replicates=10)

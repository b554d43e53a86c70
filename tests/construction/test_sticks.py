import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_liebscher as pml
from tests.compare import assert_allclose, assert_array_equal
from tests.helpers import evaluate, numpy_function


def test_stick_breaking_gives_column_k_to_component_k():
    a = np.random.default_rng(0).random((5, 3, 4))
    a[0, 0] = 0.0, 1.0, 0.0, 0.5
    padded = np.concatenate([np.ones((5, 3, 1)), a], axis=-1)
    expected = [padded[..., k] * np.prod(1 - padded[..., k + 1 :], axis=-1) for k in range(5)]
    assert_allclose(evaluate(pml.stick_breaking(a)), np.stack(expected, axis=-1))


def test_stick_breaking_has_a_finite_gradient_at_the_ends():
    a = pt.dmatrix()
    slope = numpy_function([a], pt.grad((pml.stick_breaking(a) ** 2).sum(), a))
    assert np.isfinite(slope([[0.0, 1.0], [1.0, 0.3]])).all()


def test_draws_are_those_of_the_papers_iteration():
    rng, a = np.random.default_rng(0), np.array([[0.4, 0.2], [0.8, 0.5]])
    # One uniform serves all coordinates at the start, which the paper misprints.
    iterated = rng.random((4000, 1))
    for stick in a.T:
        iterated = np.maximum(iterated ** (1 / (1 - stick)), rng.random((4000, 1)) ** (1 / stick))
    draws = evaluate(pml.ComonotonicLiebscher.dist(pml.stick_breaking(a), size=4000), 1)
    ratios = [np.round(np.log(u[:, 0]) / np.log(u[:, 1]), 8) for u in (iterated, draws)]
    assert stats.ks_2samp(*ratios).pvalue > 1e-4


def test_sorting_orders_by_ratio_with_zero_columns_last():
    ordered = np.array(
        [[0, 0.1, 0.2, 0.3, 0.4, 0], [0.3, 0.2, 0.4, 0.1, 0, 0], [0.5, 0.5, 0, 0, 0, 0]]
    )
    shuffled = np.stack([ordered[:, [5, 4, 1, 0, 3, 2]], ordered[:, [3, 1, 2, 5, 0, 4]]])
    assert_array_equal(evaluate(pml.sort_components(shuffled)), [ordered, ordered])


@pytest.mark.parametrize(
    ("function", "value", "message"),
    [
        (pml.stick_breaking, [0.4, 0.8], r"a\[:, None\]"),
        (pml.stick_breaking, [[0.4], [1.2]], r"a must lie in \[0, 1\]"),
        (pml.sort_components, [0.4, 0.6], "one row per variable"),
    ],
)
def test_bad_input(function, value, message):
    with pytest.raises(ValueError, match=message):
        function(value)

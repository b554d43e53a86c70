from collections import Counter
from itertools import permutations, product

import numpy as np
import pytest
from scipy import special, stats

from pymc_liebscher.kernels.symmetry import reorder_ties, squared_differences, swap_at_random


def assert_frequencies(draws, weights):
    counts = Counter(draws)
    assert set(counts) <= set(weights)
    expected = np.array(list(weights.values())) * len(draws) / sum(weights.values())
    assert stats.chisquare([counts[key] for key in weights], expected).pvalue > 0.001


@pytest.mark.parametrize("shift", [0, 4])
def test_squared_differences_follow_their_definition(shift):
    partner = np.random.default_rng(0).permutation(90)
    ends = np.array([(np.arange(90) // size + 1) * size for size in (9, 5)])
    rows = np.column_stack([np.arange(90), partner])
    corners = np.column_stack([ends[0], ends[1][partner]])
    corners = np.vstack([corners + np.array([step, -step]) for step in {shift, -shift}])
    direct, mirrored = ((rows < c[:, None]).all(-1).sum(1) for c in (corners, corners[:, ::-1]))
    assert squared_differences(partner, ends, shift) == np.sum((direct - mirrored) ** 2)


def test_swaps_have_the_law_found_by_enumeration():
    partner = np.array([2, 0, 4, 3, 1])
    weights = Counter()
    for swaps, nudges in product(product([False, True], repeat=5), product([-0.1, 0.1], repeat=5)):
        rows = np.column_stack([np.arange(5) + np.array(nudges), partner])
        rows = np.where(np.array(swaps)[:, None], rows[:, ::-1], rows)
        weights[tuple(rows[rows[:, 0].argsort(), 1].argsort().argsort())] += 1
    rng = np.random.default_rng(1)
    assert_frequencies([tuple(swap_at_random(partner, rng)) for _ in range(20_000)], weights)


def test_reordered_ties_have_the_posterior_found_by_enumeration():
    starts = np.array([[0, 0, 0, 3, 3, 3], [0, 1, 1, 1, 1, 5]])
    ends = np.array([[3, 3, 3, 6, 6, 6], [1, 5, 5, 5, 5, 6]])
    prior = np.array([[1.0, 0.5, 0.2], [0.5, 0.7, 0.4], [0.2, 0.4, 2.0]])
    partner = np.arange(6)

    def table(order):
        return sorted(zip(starts[0], starts[1][list(order)], strict=True))

    def evidence(order):
        counts = np.zeros((3, 3))
        np.add.at(counts, (np.arange(6) // 2, np.array(order) // 2), 1)
        # A row in a pair of mirrored cells is in either of them with probability 1/2.
        paired = (counts + counts.T)[np.triu_indices(3, 1)]
        off_diagonal = special.gamma(prior[np.triu_indices(3, 1)] + paired) / 2**paired
        return off_diagonal.prod() * special.gamma(np.diag(prior) / 2 + np.diag(counts)).prod()

    weights = {p: evidence(p) for p in permutations(range(6)) if table(p) == table(partner)}
    rng = np.random.default_rng(2)
    draws = [tuple(reorder_ties(partner, starts, ends, prior, 30, rng)) for _ in range(30_000)]
    assert_frequencies(draws, weights)

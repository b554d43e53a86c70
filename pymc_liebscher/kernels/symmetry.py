"""The resampling behind the symmetry test.

A sample is a permutation: ``partner[k]`` is the second rank of the row with first rank k, ties
broken. Rank k of column j lies in a group of ties that spans ``starts[j, k] <= k < ends[j, k]``.
"""

import numpy as np

from pymc_liebscher.kernels.counting import count_below_sorted
from pymc_liebscher.numerics.jit import jit


@jit()
def _inverse(permutation: np.ndarray) -> np.ndarray:
    inverse = np.empty_like(permutation)
    for k in range(len(permutation)):
        inverse[permutation[k]] = k
    return inverse


@jit()
def squared_differences(partner: np.ndarray, ends: np.ndarray, shift: int) -> float:
    """Sum (n C(u, v) - n C(v, u))**2 over the rows, each moved to the end of its ties.

    With a ``shift``, the sum is over two points beside each row: it moves that many ranks up
    in one column and down in the other, and then the reverse.
    """
    n = len(partner)
    inverse = _inverse(partner)
    moved, limits = np.empty_like(ends), np.empty(n, np.int64)
    total = 0.0
    for step in range(-shift, shift + 1, max(2 * shift, 1)):
        for k in range(n):
            moved[0, k] = min(max(ends[0, k] + step, 0), n)
            moved[1, k] = min(max(ends[1, k] - step, 0), n)
        for k in range(n):
            limits[k] = moved[1, partner[k]]
        direct = count_below_sorted(partner, moved[0], limits)
        for k in range(n):
            limits[k] = moved[0, inverse[k]]
        mirrored = count_below_sorted(partner, moved[1], limits)
        for k in range(n):
            total += float(direct[k] - mirrored[partner[k]]) ** 2
    return total


@jit()
def swap_at_random(partner: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Exchange the two ranks of each row with probability 1/2, and rank the columns again."""
    n = len(partner)
    inverse = _inverse(partner)
    # Bit 0: row k is swapped. Bit 1: which of the two entries of rank k counts as the smaller.
    coins = np.empty(n, np.int64)
    bits = 0
    for k in range(n):
        if k % 16 == 0:
            bits = int(rng.random() * 2.0**32)
        coins[k] = bits & 3
        bits >>= 2
    ranks = np.empty((2, n), np.int64)
    in_second = 0
    for k in range(n):
        row, other = k, inverse[k]
        column, other_column = coins[row] & 1, 1 - (coins[other] & 1)
        in_first = 2 * k - in_second
        meet, yields = np.int64(column == other_column), coins[k] >> 1
        ranks[column, row] = (in_second if column else in_first) + meet * yields
        ranks[other_column, other] = (in_second if other_column else in_first) + meet * (1 - yields)
        in_second += column + other_column
    swapped = np.empty(n, np.int64)
    for k in range(n):
        swapped[ranks[0, k]] = ranks[1, k]
    return swapped


@jit()
def reorder_ties(
    partner: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    prior: np.ndarray,
    sweeps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw another order within the ties, from its posterior under a symmetric copula.

    The copula is a square histogram whose mirrored cells share one mass, and ``prior`` holds the
    symmetric Dirichlet weights. With the masses integrated out, a row joins a cell in proportion
    to ``weights``: the prior plus the other rows there or in the mirrored cell. Each
    Metropolis step proposes that two tied rows exchange their ranks.
    """
    n = len(partner)
    partner = partner.copy()
    cell = np.empty(n, np.int64)
    for k in range(n):
        cell[k] = k * len(prior) // n
    weights = prior.copy()
    for k in range(n):
        _add_mirrored(weights, cell[k], cell[partner[k]], 1.0)
    for half_sweep in range(2 * sweeps):
        j = half_sweep % 2
        for k in range(n):
            size = ends[j, k] - starts[j, k]
            if size == 1:
                continue
            other = starts[j, k] + int(rng.random() * size)
            a, b, c, d = cell[k], cell[partner[k]], cell[other], cell[partner[other]]
            if a != c and b != d:
                _add_mirrored(weights, a, b, -1.0)
                _add_mirrored(weights, c, d, -1.0)
                # Two rows that mirror each other add to each other's weight.
                now = weights[a, b] * (weights[c, d] + (a == d and b == c))
                proposed = weights[a, d] * (weights[c, b] + (a == b and c == d))
                accepted = rng.random() * now < proposed
                _add_mirrored(weights, a, d if accepted else b, 1.0)
                _add_mirrored(weights, c, b if accepted else d, 1.0)
                if not accepted:
                    continue
            partner[k], partner[other] = partner[other], partner[k]
        # Seen from the other column; the weights are the same, being symmetric.
        partner = _inverse(partner)
    return partner


@jit(inline="always")
def _add_mirrored(weights: np.ndarray, a: int, b: int, amount: float) -> None:
    weights[a, b] += amount
    weights[b, a] += amount


@jit()
def count_exceedances(
    partner: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    prior: np.ndarray,
    shift: int,
    replicates: int,
    rng: np.random.Generator,
) -> int:
    """Count the resamples as asymmetric as the sample. Without ties, ``prior`` is empty."""
    observed = squared_differences(partner, ends, shift)
    count = 0
    for _ in range(replicates):
        if len(prior):
            partner = reorder_ties(partner, starts, ends, prior, 1, rng)
            observed = squared_differences(partner, ends, shift)
        count += squared_differences(swap_at_random(partner, rng), ends, shift) >= observed
    return count

"""The Hilbert sort with median splits, on ranks.

The curve halves the sample at the median of one coordinate, then each half at the median of
another, and so on. Which places are split along which axis depends only on the sample's shape, so
it is planned once. Cells are stored lower half first, whichever way the curve runs through them:
that permutes all samples of one shape alike, and leaves the distance between them as it is.
"""

import numpy as np
from numba import uint32, uint64

from pymc_liebscher.numerics.jit import jit

# Unsigned indices spare Numba's check for negative ones, and must not meet signed constants.
ONE, TWO, HALF = np.uint64(1), np.uint64(2), np.uint64(32)


def plan_splits(n: int, d: int) -> np.ndarray:
    """Return the rows (start, middle, stop, axis) of all n - 1 splits, parents first."""
    # A cell's state, after Hamilton (2006), "Compact Hilbert indices": the corner where the curve
    # enters its cube, the axis along which it leaves, and the bits of its index in the cube.
    start, stop, corner, leaving, index = (np.array([value]) for value in (0, n, 0, 0, 0))
    splits = [np.empty((0, 4), dtype=int)]
    for depth in range((n - 1).bit_length()):
        divisible = stop - start > 1
        start, stop, corner, leaving, index = (
            state[divisible] for state in (start, stop, corner, leaving, index)
        )
        axis = (leaving + depth) % d
        upper_first = ((corner >> axis) ^ index) & 1
        middle = start + (stop - start + upper_first) // 2
        splits.append(np.column_stack([start, middle, stop, axis]))
        start, stop = _interleave(start, middle), _interleave(middle, stop)
        index = _interleave(2 * index + upper_first, 2 * index + 1 - upper_first)
        corner, leaving = corner.repeat(2), leaving.repeat(2)
        if (depth + 1) % d == 0:
            corner, leaving = _enter_subcube(corner, leaving, index, d)
            index = np.zeros_like(index)
    return np.concatenate(splits).astype(np.uint32)


def _interleave(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.column_stack([lower, upper]).ravel()


def _enter_subcube(
    corner: np.ndarray, leaving: np.ndarray, index: np.ndarray, d: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the state inside the subcube that the curve visits in place ``index``."""
    even = np.maximum(index - 1, 0) & ~1
    entry = even ^ (even >> 1)
    for bit in range(d):
        corner = corner ^ (((entry >> bit) & 1) << ((leaving - 1 - bit) % d))
    odd = np.maximum(index - 1, 0) | 1
    trailing_ones = np.where(index == 0, 0, np.bitwise_count(odd ^ (odd + 1)) - 1)
    return corner, (leaving - 1 - trailing_ones) % d


@jit(nogil=True)
def hilbert_ranks(order: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """Return the ranks (d, n) of the sorted rows, given the rows in the order of each column."""
    d, n = order.shape
    rank = np.empty((d, n), np.uint32)
    for j in range(d):
        for place in range(n):
            rank[j, order[j, place]] = place
    if d == 2:
        return _split_pairs(order, rank, splits)
    rows, upper = order.copy(), np.empty(n, np.uint32)
    for start, middle, stop, axis in splits:
        median = rank[axis, rows[axis, middle]]
        for j in range(d):
            low, high = uint64(start), uint64(0)
            for place in range(uint64(start), uint64(stop)):
                row = rows[j, place]
                below = uint64(rank[axis, row] < median)
                rows[j, low] = upper[high] = row
                low += below
                high += ONE - below
            for place in range(high):
                rows[j, low + place] = upper[place]
    for j in range(d - 1, -1, -1):
        for place in range(n):
            rows[j, place] = rank[j, rows[0, place]]
    return rows


@jit(nogil=True)
def _split_pairs(order: np.ndarray, rank: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """The bivariate case, twice as fast: both ranks of a row travel in one integer."""
    n = order.shape[1]
    # pairs[j] is sorted by column j within each cell, and has the other rank in its upper half.
    pairs, upper = np.empty((2, n), np.uint64), np.empty(n, np.uint64)
    for j in range(2):
        for place in range(n):
            pairs[j, place] = uint64(rank[1 - j, order[j, place]]) << HALF | uint64(place)
    for s in range(len(splits)):
        start, middle, stop = uint64(splits[s, 0]), uint64(splits[s, 1]), uint64(splits[s, 2])
        axis = uint64(splits[s, 3])
        other = ONE - axis
        median = pairs[axis, middle] << HALF
        if stop - start == TWO:
            first, second = pairs[axis, start], pairs[axis, middle]
            pairs[other, start] = first << HALF | first >> HALF
            pairs[other, middle] = median | second >> HALF
            continue
        low, high = start, uint64(0)
        for place in range(start, stop):
            pair = pairs[other, place]
            below = uint64(pair < median)
            pairs[other, low] = upper[high] = pair
            low += below
            high += ONE - below
        for place in range(high):
            pairs[other, low + place] = upper[place]
    ranks = np.empty((2, n), np.uint32)
    for place in range(n):
        ranks[0, place], ranks[1, place] = uint32(pairs[0, place]), pairs[0, place] >> HALF
    return ranks


@jit(nogil=True)
def mean_distance(points: np.ndarray, values: np.ndarray, ranks: np.ndarray) -> float:
    """Return the mean Euclidean distance from ``points[:, i]`` to ``values[j, ranks[j, i]]``."""
    d, n = points.shape
    squares = np.zeros(n)
    for j in range(d):
        for i in range(n):
            squares[i] += (points[j, i] - values[j, ranks[j, i]]) ** 2
    for i in range(n):
        squares[i] = np.sqrt(squares[i])
    return squares.sum() / n

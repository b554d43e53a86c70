"""Sums of products of non-negative numbers, on the log scale, along the first axis."""

from collections.abc import Sequence
from math import isqrt

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.numerics.logspace import LOG_ZERO, log_sum

Pairs = Sequence[tuple[int, int]]


def log_sum_of_products(
    first: TensorVariable, second: TensorVariable, groups: Sequence[Pairs]
) -> TensorVariable:
    """Return, for each group of index pairs (i, j), log sum exp(first[i] + second[j])."""
    longest = max(map(len, groups))
    padding_is_cheap = longest * len(groups) <= 3 * sum(map(len, groups))
    if padding_is_cheap:
        indices, padding = _pad(groups, first.ndim)
        return log_sum(first[indices[..., 0]] + second[indices[..., 1]] + padding, axis=1)
    # Groups of very unequal length are cut into chunks, which are summed in a second stage.
    width = isqrt(longest)
    chunks: list[Pairs] = []
    members = []
    for group in groups:
        pieces = [group[start : start + width] for start in range(0, len(group), width)]
        members.append(range(len(chunks), len(chunks) + len(pieces)))
        chunks += pieces
    indices, padding = _pad(members, first.ndim)
    return log_sum(log_sum_of_products(first, second, chunks)[indices] + padding, axis=1)


def _pad(groups: Sequence[Sequence], ndim: int) -> tuple[np.ndarray, np.ndarray]:
    """Fill the groups to one length; the second array cancels the filling when it is added."""
    width = max(map(len, groups))
    indices = np.array([[*group, *[group[0]] * (width - len(group))] for group in groups])
    used = np.arange(width) < np.array([len(group) for group in groups])[:, None]
    return indices, np.where(used, 0.0, LOG_ZERO).reshape(used.shape + (1,) * (ndim - 1))


def subset_convolution(first: TensorVariable, second: TensorVariable, bits: int) -> TensorVariable:
    """Return entry S = log sum over subsets T of S of exp(first[T] + second[S - T])."""
    groups = [[(t, s ^ t) for t in range(s + 1) if t & s == t] for s in range(2**bits)]
    return log_sum_of_products(first, second, groups)


def log_product_of_binomials(
    log_constant: TensorVariable, log_linear: TensorVariable, count: int
) -> TensorVariable:
    """Return the log-coefficients of prod_j (constant_j + linear_j z), j on the last axis.

    Neighbours are multiplied in rounds, so the work grows as count**2 and the graph as log(count).
    """
    coefficients = pt.stack(pt.broadcast_arrays(log_constant, log_linear))
    factors, length = count, 2
    while factors > 1:
        if factors % 2:
            one = np.where(np.arange(length) == 0, 0.0, LOG_ZERO)
            one = one.reshape((length,) + (1,) * (coefficients.ndim - 1))
            filler = pt.zeros_like(coefficients[..., :1]) + one
            coefficients = pt.concatenate([coefficients, filler], axis=-1)
        groups = [
            [(i, degree - i) for i in range(length) if 0 <= degree - i < length]
            for degree in range(min(2 * length - 1, count + 1))
        ]
        coefficients = log_sum_of_products(coefficients[..., ::2], coefficients[..., 1::2], groups)
        factors, length = (factors + 1) // 2, len(groups)
    return coefficients[..., 0]

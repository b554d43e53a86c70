"""Convolutions of many sequences, planned as stages of sums of products."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import isqrt
from typing import Literal

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.numerics.logspace import LOG_ZERO, log_sum
from pymc_liebscher.numerics.marks import marked

# Each row names two earlier nodes; the new node is the sum of their products.
Group = np.ndarray
Kind = Literal["degree", "subset"]


def log_convolve(
    stack: TensorVariable, kind: Kind, length: int, count: int, last_only: bool = False
) -> TensorVariable:
    """Convolve the sequences in a stack of logs, of shape (length, count, ...). See ``Circuit``."""
    if count == 1:
        return stack[-1:, 0] if last_only else stack[:, 0]
    # A reshape would need the number of rows, which JAX may not know.
    entries = stack[np.divmod(np.arange(length * count), count)]
    circuit = _circuit(kind, length, count, last_only)
    return marked(circuit.graph(entries), circuit.record, entries)


@dataclass(frozen=True)
class Circuit:
    """The convolution of ``count`` sequences; node ``i * count + k`` is entry i of sequence k.

    With ``kind="degree"`` the entries are coefficients of polynomials, and with ``"subset"`` they
    belong to bit masks, whose disjoint unions are taken. ``last_only`` skips all other results.
    Entries and results are logs.
    """

    kind: Kind
    length: int
    count: int
    last_only: bool

    @cached_property
    def stages(self) -> list[list[Group]]:
        """Neighbours are combined in rounds, so there are log(count) stages."""
        size = self.length * self.count
        sequences = list(np.arange(size).reshape(self.length, self.count).T)
        result = []
        while len(sequences) > 1:
            groups: list[Group] = []
            combined = []
            for a, b in zip(sequences[::2], sequences[1::2], strict=False):
                pairs = _pairs(self.kind, len(a), len(b))
                if self.last_only and len(sequences) == 2:
                    pairs = pairs[-1:]
                groups += [np.column_stack([a[i], b[j]]) for i, j in pairs]
                combined.append(size + np.arange(len(pairs)))
                size += len(pairs)
            sequences = combined + sequences[2 * len(combined) :]
            result.append(groups)
        return result

    def graph(self, nodes: TensorVariable) -> TensorVariable:
        for groups in self.stages[:-1]:
            nodes = pt.concatenate([nodes, _log_sum_of_products(nodes, groups)])
        return _log_sum_of_products(nodes, self.stages[-1])

    def record(self, log_dot: Callable[[np.ndarray], int], entries: np.ndarray) -> np.ndarray:
        """Do the same with registers, given the way to record a sum of products."""

        def along_first_axis(nodes: np.ndarray) -> np.ndarray:
            for groups in self.stages:
                nodes = np.append(nodes, [log_dot(nodes[group]) for group in groups])
            return nodes[-len(self.stages[-1]) :]

        return np.apply_along_axis(along_first_axis, 0, entries)


# A circuit keeps its stages, so like calls share one.
_circuit = lru_cache(maxsize=32)(Circuit)


@lru_cache(maxsize=32)
def _pairs(kind: str, first: int, second: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return, for each entry of a convolution of two sequences, the indices that make it."""
    i = np.arange(first)
    if kind == "subset":
        return [(i[i & s == i], s ^ i[i & s == i]) for s in range(first)]
    kept = [i[(i <= degree) & (degree - i < second)] for degree in range(first + second - 1)]
    return [(indices, degree - indices) for degree, indices in enumerate(kept)]


def _log_sum_of_products(nodes: TensorVariable, groups: list[Group]) -> TensorVariable:
    longest = max(map(len, groups))
    if longest * len(groups) <= 3 * sum(map(len, groups)):
        indices, padding = _pad(groups, nodes.ndim)
        return log_sum(nodes[indices[..., 0]] + nodes[indices[..., 1]] + padding, axis=1)
    # Groups of very unequal length are cut into chunks, which are summed in a second step.
    width = isqrt(longest)
    chunks: list[Group] = []
    members = []
    for group in groups:
        pieces = [group[start : start + width] for start in range(0, len(group), width)]
        members.append(len(chunks) + np.arange(len(pieces)))
        chunks += pieces
    indices, padding = _pad(members, nodes.ndim)
    return log_sum(_log_sum_of_products(nodes, chunks)[indices] + padding, axis=1)


def _pad(groups: list[np.ndarray], ndim: int) -> tuple[np.ndarray, np.ndarray]:
    """Fill the groups to one length; the second array cancels the filling when it is added."""
    places = np.arange(max(map(len, groups)))
    used = places < np.array([len(group) for group in groups])[:, None]
    indices = np.array([group[places % len(group)] for group in groups])
    return indices, np.where(used, 0.0, LOG_ZERO).reshape(used.shape + (1,) * (ndim - 1))

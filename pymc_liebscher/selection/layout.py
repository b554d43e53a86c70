"""A candidate's parameters as one vector, which an optimiser may move without bounds."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import Copula, Parametrised
from pymc_liebscher.core.ranges import Range

# The search keeps this far from the ends of a range, where a density may vanish.
_MARGIN = 1e-9
# Beyond z = _FREE, a value of about 30, a parameter is penalised. The likelihood of a product need
# not fall as one grows, and in a small sample it can rise without limit.
_FREE, _STIFFNESS, _FARTHEST = 2.4, 2.0, 10.0
_MOST_STARTS = 81


class Leaf(NamedTuple):
    name: str
    shape: tuple[int, ...]
    allowed: Range

    @property
    def free_shape(self) -> tuple[int, ...]:
        """Weights that sum to 1 are searched by stick-breaking, which needs one entry fewer."""
        return (*self.shape[:-1], self.shape[-1] - 1) if self.allowed.simplex else self.shape

    def completed(self, free: np.ndarray) -> np.ndarray:
        if not self.allowed.simplex:
            return free
        whole = np.ones((*self.shape[:-1], 1))
        rests = np.concatenate([whole, np.cumprod(1 - free, axis=-1)], axis=-1)
        return rests * np.concatenate([free, whole], axis=-1)


def leaves(tree: Parametrised, prefix: str = "") -> Iterator[Leaf]:
    """Yield the parameters in their order, named as their default priors are."""
    parts = list(tree._children())
    numbered = sum(bool(part.parameters) for part in parts) > 1
    for k, part in enumerate(parts):
        yield from leaves(part, f"{prefix}c{k}_" if numbered else prefix)
    for name in tree.core_ndims:
        if name not in tree.ranges:
            raise NotImplementedError(f"{type(tree).__name__} states no range for {name}")
        shape = getattr(tree, name).type.shape
        yield Leaf(prefix + name.removeprefix("parameter_"), shape, tree.ranges[name])


def with_free_entries(pair: Copula, scalars: Sequence[TensorVariable]) -> Copula:
    """Return a bivariate candidate whose parameters are made of these scalars."""

    def stacked(entries: Any) -> TensorVariable:
        return pt.stack(list(map(stacked, entries))) if isinstance(entries, list) else entries

    given, tensors = iter(scalars), []
    for leaf in leaves(pair):
        free = np.fromiter(given, object, math.prod(leaf.free_shape)).reshape(leaf.free_shape)
        tensors.append(stacked(leaf.completed(free).tolist()))
    return pair.with_parameters(tensors)


class Layout:
    """Maps an unbounded vector z to the parameters. The i-th pair of columns has ``places[i]``.

    A sine reaches both ends of an interval smoothly, and a squared sinh the end of a half-line. So
    an estimate on the boundary, as shapes often are, is an ordinary maximum.
    """

    def __init__(self, tree: Copula, pair: Copula) -> None:
        self.leaves, self.pairs = list(leaves(tree)), np.array([*combinations(range(tree.d), 2)])
        self._indices, places, ranges = [], [np.empty((len(self.pairs), 0), int)], list[Range]()
        for leaf, own in zip(self.leaves, leaves(pair), strict=True):
            indices = len(ranges) + np.arange(math.prod(leaf.free_shape)).reshape(leaf.free_shape)
            # A parameter is shared by all pairs, or has an entry for each column, or for each pair.
            if leaf.shape == own.shape:
                picked = np.tile(indices.ravel(), (len(self.pairs), 1))
            elif own.shape:
                picked = indices[self.pairs].reshape(len(self.pairs), -1)
            else:
                picked = len(ranges) + np.arange(len(self.pairs))[:, None]
                indices = np.full(leaf.shape, -1)
                indices[*self.pairs.T] = indices[*self.pairs.T[::-1]] = picked[:, 0]
            self._indices.append(indices)
            places.append(picked)
            ranges += [leaf.allowed] * (indices.max() + 1 - len(ranges))
        self.places, self.size = np.hstack(places), len(ranges)

        low, high = np.array([(allowed.low, allowed.high) for allowed in ranges]).reshape(-1, 2).T
        self._bounded, self._real = np.isfinite(high - low), np.isinf(low) & np.isinf(high)
        downward = np.isinf(low) & ~self._real
        self._origin = np.where(self._real, 0.0, np.where(downward, high - _MARGIN, low + _MARGIN))
        self._scale = np.where(self._bounded, high - low - 2 * _MARGIN, np.where(downward, -1, 1))
        self._stiffness = _STIFFNESS * ~self._bounded
        self.starts = self._starts()

    def values(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the parameters, and their slopes in z."""
        z = np.minimum(np.maximum(z, -_FARTHEST), _FARTHEST)
        root = np.where(self._bounded, np.sin(z), np.sinh(z))
        partner = np.where(self._bounded, np.cos(z), np.cosh(z))
        values = root * np.where(self._real, partner, root)
        slopes = np.where(self._real, root**2 + partner**2, 2 * root * partner)
        return self._origin + self._scale * values, self._scale * slopes

    def penalty(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        excess = z - np.minimum(np.maximum(z, -_FREE), _FREE)
        return self._stiffness @ excess**2, 2 * self._stiffness * excess

    def _starts(self) -> np.ndarray:
        """Return a coarse grid over the first pair's entries, which all pairs are given."""
        shares, sizes = np.arcsin(np.sqrt([0.2, 0.6, 0.92])), np.arcsinh(np.sqrt([0.15, 1.5, 9.0]))
        options = [
            shares if self._bounded[i] else [-1.2, 0.8, 1.6] if self._real[i] else sizes
            for i in self.places[0]
        ]
        if 3 ** len(options) <= _MOST_STARTS:
            grid = np.array(list(product(*options)))
        else:
            rng = np.random.default_rng(0)
            grid = np.transpose([rng.choice(own, _MOST_STARTS) for own in options])
        starts = np.empty((len(grid), self.size))
        starts[:, self.places] = grid[:, None]
        return starts

    def parameters(self, values: np.ndarray) -> dict[str, np.ndarray]:
        # The last entry is for the diagonal of a correlation matrix.
        padded = np.append(values, 1.0)
        pairs = zip(self.leaves, self._indices, strict=True)
        return {
            leaf.name: (_definite if (indices < 0).any() else leaf.completed)(padded[indices])
            for leaf, indices in pairs
        }


def _definite(corr: np.ndarray) -> np.ndarray:
    """Correlations that were estimated pair by pair can clash, and are then shrunk toward 0."""
    ridge = 2 * max(_MARGIN - np.linalg.eigvalsh(corr)[0], 0.0)
    return (corr + ridge * np.eye(len(corr))) / (1 + ridge)

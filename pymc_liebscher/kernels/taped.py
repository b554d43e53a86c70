"""The probabilities of any copula on a tape, so that compile time does not grow with its graph."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import compress
from math import prod
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.iterative import IterativeLiebscher
from pymc_liebscher.families.base import ABOVE, Copula, Sides
from pymc_liebscher.families.point import Coordinate, Point
from pymc_liebscher.kernels.user_parts import (
    WithLinksComputed,
    has_user_formula,
    with_user_parts_computed,
)
from pymc_liebscher.numerics.logspace import restore_infinity
from pymc_liebscher.numerics.tape.op import Formula
from pymc_liebscher.numerics.tape.recorder import Recorder
from pymc_liebscher.numerics.tape.tracing import trace

# From a copula, a point and the sides of an event, to results along a last axis.
Quantity = Callable[[Copula, Point, Sides], TensorVariable]


def log_density(copula: Copula, point: Point) -> TensorVariable:
    """Return ``copula.log_density(point)``, and -inf where the density is zero."""
    return _on_tape(_density, with_user_parts_computed(copula, point), point)[..., 0]


def log_prob(copula: Copula, point: Point, sides: Sides) -> TensorVariable:
    """Return ``copula.log_prob(point, sides)``."""
    return _on_tape(_probability, copula, point, sides)[..., 0]


def log_prob_table(copula: Copula, point: Point) -> TensorVariable:
    """Return ``copula.log_prob_table`` for all coordinates."""
    return pt.moveaxis(_on_tape(_table, copula, point), -1, 0)


def _density(copula: Copula, point: Point, sides: Sides) -> TensorVariable:
    # Off the tape, this step would make the gradient wait for the value, in a second replay.
    return restore_infinity(copula.log_density(point))[..., None]


def _probability(copula: Copula, point: Point, sides: Sides) -> TensorVariable:
    return copula.log_prob(point, sides)[..., None]


def _table(copula: Copula, point: Point, sides: Sides) -> TensorVariable:
    return pt.moveaxis(copula.log_prob_table(point, range(copula.d)), 0, -1)


class CopulaFormula(Formula):
    """A row is x, log x and the parameters that vary by row. The other parameters are shared."""

    # Recording takes seconds for each million, and three register numbers must fit 63 bits.
    max_size = 2_000_000

    def __init__(self, quantity: Quantity, copula: Copula, sides: Sides) -> None:
        self.quantity, self.sides = quantity, sides
        self.template = copula.map_parameters(lambda tensor, _: tensor.type())
        leaves = [(tensor, tensor.ndim - core_ndim) for tensor, core_ndim in copula._leaves()]
        self.cores = [tensor.type.shape[batch_ndim:] for tensor, batch_ndim in leaves]
        self.varies = [not all(tensor.broadcastable[:batch_ndim]) for tensor, batch_ndim in leaves]

    @property
    def identity(self) -> tuple:
        """Equal for two formulas with the same tape."""
        return self.quantity, self.sides, self.varies, self.template.structure

    @property
    def sizes(self) -> tuple[int, int]:
        by_row = sum(map(prod, compress(self.cores, self.varies)))
        return sum(map(prod, self.cores)) - by_row, 2 * self.template.d + by_row

    def pack(self, copula: Copula, point: Point) -> tuple[TensorVariable, TensorVariable]:
        shared, by_row = [], [point.stacked.x, point.stacked.log_x]
        for tensor, core, varies in zip(copula.parameters, self.cores, self.varies, strict=True):
            if varies:
                by_row.append(_flat(tensor, core))
            else:
                shared.append(tensor.ravel())
        return pt.concatenate(shared or [pt.constant(np.zeros(0))]), _side_by_side(by_row)

    def _unpack(self, shared: Any, rows: Any) -> list[Any]:
        """Split tensors, or registers, into x, log x and the parameters."""
        d = self.template.d
        cores, varies = [(d,), (d,), *self.cores], [True, True, *self.varies]
        sources, starts, parts = (shared, rows), [0, 0], []
        for core, which in zip(cores, varies, strict=True):
            positions = starts[which] + np.arange(prod(core)).reshape(core)
            parts.append(sources[which].T[positions.T].T)
            starts[which] += positions.size
        return parts

    def _results(
        self, x: TensorVariable, log_x: TensorVariable, *parameters: Any
    ) -> TensorVariable:
        point = Point.from_stacked(Coordinate(x, log_x), self.template.d)
        return self.quantity(self.template.with_parameters(parameters), point, self.sides)

    def graph(self, shared: TensorVariable, rows: TensorVariable) -> TensorVariable:
        return pt.second(rows[..., :1], self._results(*self._unpack(shared, rows)))

    def record(self, recorder: Recorder, shared: np.ndarray, row: np.ndarray) -> np.ndarray:
        registers = self._unpack(shared, row)
        inputs = {pt.tensor(dtype="float64", shape=part.shape): part for part in registers}
        return trace(recorder, self._results(*inputs), inputs)


# PyMC builds a model's logp several times, and a long tape takes seconds to record.
_recent: deque[CopulaFormula] = deque(maxlen=16)


def _on_tape(quantity: Quantity, copula: Copula, point: Point, sides: Sides = ()) -> TensorVariable:
    """Return the quantity as one Op; or as its graph, if that has no tape."""
    if has_user_formula(copula):
        return quantity(copula, point, sides)
    formula = CopulaFormula(quantity, copula, sides)
    identity = formula.identity
    formula = next((known for known in tuple(_recent) if known.identity == identity), formula)
    if formula not in _recent:
        _recent.append(formula)
    if not any(None in core for core in formula.cores) and formula.recordable:
        return pt.atleast_Nd(formula(*formula.pack(copula, point)), n=copula.batch_ndim + 1)
    if isinstance(copula, IterativeLiebscher) and ABOVE not in sides:
        return _on_tape(quantity, WithLinksComputed(copula, point), point, sides)
    return quantity(copula, point, sides)


def _flat(tensor: TensorVariable, core: tuple[int, ...]) -> TensorVariable:
    """Lay the core axes along one.

    A reshape would need the batch shape, which JAX may not know. Indexing the first axes, not the
    last, gives a gradient that PyTensor 2 can vectorise.
    """
    if len(core) < 2:
        return tensor if core else tensor[..., None]
    return tensor.T[tuple(np.indices(core).reshape(len(core), -1)[::-1])].T


def _side_by_side(blocks: Sequence[TensorVariable]) -> TensorVariable:
    """Join along the last axis, broadcasting the others."""
    if len({block.broadcastable[:-1] for block in blocks}) > 1:
        batch = reduce(pt.second, [block[..., :1] for block in blocks])
        blocks = [pt.second(batch, block) for block in blocks]
    return pt.concatenate(blocks, axis=-1)

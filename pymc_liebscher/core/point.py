"""Points of the unit cube, stored so that both ends of (0, 1) keep their precision."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce, wraps
from typing import Any, Self, TypeVar, cast

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.numerics.graphs import is_constant
from pymc_liebscher.numerics.logspace import (
    LOG_ZERO,
    NEGLIGIBLE,
    as_float,
    log_complement,
    log_softplus,
    safe_log,
    softplus,
)
from pymc_liebscher.numerics.positive import Positive

# Takes a tensor and its number of core (not batch) axes, and returns the tensor's replacement.
Change = Callable[[TensorVariable, int], TensorVariable]
Formula = TypeVar("Formula", bound=Callable)


@dataclass(frozen=True, eq=False)
class Coordinate:
    """Probabilities u in (0, 1], as ``x = -log u`` and ``log x``.

    ``log x`` still tells u from 1 after x has underflowed. At u = 1 it is LOG_ZERO. ``origin`` has
    the constructor and its argument, so that compiled code can take the logarithms itself.
    """

    x: TensorVariable
    log_x: TensorVariable
    origin: tuple[Callable[[Any], "Coordinate"], TensorVariable] | None = None

    @classmethod
    def from_x(cls, x: Any) -> Self:
        x = as_float(x)
        return cls(x, safe_log(x), (cls.from_x, x))

    @classmethod
    def from_u(cls, u: Any) -> Self:
        u = as_float(u)
        x = -pt.log(u)
        return cls(x, safe_log(x), (cls.from_u, u))

    @classmethod
    def from_log_x(cls, log_x: TensorVariable) -> Self:
        return cls(pt.exp(log_x), log_x, (cls.from_log_x, log_x))

    @classmethod
    def from_logit(cls, log_odds: TensorVariable) -> Self:
        return cls(softplus(-log_odds), log_softplus(-log_odds))

    @classmethod
    def from_tails(cls, log_u: TensorVariable, log_rest: TensorVariable) -> "Coordinate":
        """Build from log(u) and log(1 - u), trusting whichever probability is the smaller."""
        lower = log_u < log_rest
        smaller = cls.from_x(-pt.switch(lower, log_u, log_rest))
        return smaller.where(lower, smaller.reflected)

    @classmethod
    def from_sides(cls, below: Positive, above: Positive) -> Self:
        """Build from u and 1 - u, where each has its own formula that is precise everywhere."""
        level = cls(-below.log, cls.from_tails(below.log, above.log).log_x)
        vars(level).update(u=below.plain, rest=above.plain, log_rest=above.log)
        return level

    @classmethod
    def one(cls) -> Self:
        return cls(as_float(0.0), as_float(LOG_ZERO))

    @cached_property
    def u(self) -> TensorVariable:
        return pt.exp(-self.x)

    @cached_property
    def rest(self) -> TensorVariable:
        """1 - u."""
        return -pt.expm1(-self.x)

    @cached_property
    def log_rest(self) -> TensorVariable:
        """log(1 - u)."""
        near_one = self.log_x < NEGLIGIBLE
        return pt.switch(near_one, self.log_x, log_complement(-pt.switch(near_one, 1.0, self.x)))

    @cached_property
    def reflected(self) -> "Coordinate":
        """1 - u, as a coordinate of its own."""
        x = -self.log_rest
        near_zero = self.x > -NEGLIGIBLE
        other = Coordinate(x, pt.switch(near_zero, -self.x, pt.log(pt.switch(near_zero, 1.0, x))))
        vars(other).update(u=self.rest, rest=self.u, log_rest=-self.x, reflected=self)
        return other

    @cached_property
    def below(self) -> Positive:
        """u, for sums and products."""
        return Positive(-self.x, self.u)

    @cached_property
    def above(self) -> Positive:
        """1 - u, for sums and products."""
        return Positive(self.log_rest, self.rest)

    def power(self, exponent: TensorVariable) -> "Coordinate":
        """u ** exponent."""
        return Coordinate(self.x * exponent, self.log_x + safe_log(exponent))

    def where(self, condition: TensorVariable, otherwise: "Coordinate") -> "Coordinate":
        return Coordinate(
            pt.switch(condition, self.x, otherwise.x),
            pt.switch(condition, self.log_x, otherwise.log_x),
        )

    def map_tensors(self, change: Change) -> "Coordinate":
        """Apply ``change(tensor, core_ndim)`` to the tensors that it is made from."""
        # Compiled code takes logarithms faster than PyTensor does, unless they are constants.
        if self.origin is not None and not is_constant(self.x):
            build, source = self.origin
            return build(change(source, 0))
        return Coordinate(change(self.x, 0), change(self.log_x, 0))

    def __getitem__(self, index: Any) -> "Coordinate":
        origin = self.origin and (self.origin[0], self.origin[1][index])
        return Coordinate(self.x[index], self.log_x[index], origin)


class Point(Sequence[Coordinate]):
    """d coordinates whose shapes broadcast against each other.

    Bivariate formulas unpack it and stay elementwise. Formulas for many dimensions read
    ``stacked``, which keeps the size of the graph independent of d.
    """

    def __init__(self, coordinates: Iterable[Coordinate]) -> None:
        self._coordinates = dict(enumerate(coordinates))
        self._d, self._is_stacked = len(self._coordinates), False

    @classmethod
    def from_stacked(cls, stacked: Coordinate, d: int) -> Self:
        """Build from one array of shape (..., d), whose columns are taken only when asked for."""
        point = cls(())
        point.stacked, point._d, point._is_stacked = stacked, d, True
        return point

    @classmethod
    def from_u(cls, u: Any, d: int) -> Self:
        """Build from probabilities of shape (..., d)."""
        return cls.from_stacked(Coordinate.from_u(u), d)

    def __len__(self) -> int:
        return self._d

    def __getitem__(self, j: int) -> Coordinate:  # type: ignore[override]
        if (j := range(self._d)[j]) not in self._coordinates:
            self._coordinates[j] = self.stacked[..., j]
        return self._coordinates[j]

    @cached_property
    def stacked(self) -> Coordinate:
        """All coordinates, along a last axis."""
        return Coordinate(stack_last(c.x for c in self), stack_last(c.log_x for c in self))

    def map_tensors(self, change: Change) -> "Point":
        if len(self) > 2 and self._is_stacked:
            stacked = self.stacked.map_tensors(lambda tensor, _: change(tensor, 1))
            return Point.from_stacked(stacked, len(self))
        return Point(coordinate.map_tensors(change) for coordinate in self)

    @property
    def ndim(self) -> int:
        """The number of batch axes."""
        return self[0].x.ndim if self._is_stacked else max(u.x.ndim for u in self)


def shared(formula: Formula) -> Formula:
    """Build the graph of ``formula(owner, u, ...)`` once, however many others call it.

    The graph is stored with the coordinate u, and is freed with it.
    """

    @wraps(formula)
    def build_once(owner: Any, u: Coordinate, *others: Coordinate) -> Any:
        graphs, key = vars(u).setdefault("graphs", {}), (build_once, owner, *others)
        if key not in graphs:
            graphs[key] = formula(owner, u, *others)
        return graphs[key]

    return cast(Formula, build_once)


def stack_last(columns: Iterable[TensorVariable]) -> TensorVariable:
    """Broadcast the columns and join them along a new last axis."""
    return pt.stack(broadcast_together(list(columns)), axis=-1)


def broadcast_together(tensors: Sequence[TensorVariable]) -> list[TensorVariable]:
    """Like ``pt.broadcast_arrays``, whose graph grows with the square of their number."""
    if all(tensor.ndim == 0 for tensor in tensors):
        return list(tensors)
    template = reduce(pt.second, tensors)
    return [pt.second(template, tensor) for tensor in tensors]

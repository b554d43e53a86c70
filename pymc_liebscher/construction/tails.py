"""How fast each factor g(u) of a margin falls as u tends to 0, and the tails that follow.

The lower tail is Proposition 1 of the paper.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import Copula
from pymc_liebscher.core.geometry import LOWER, Tail
from pymc_liebscher.numerics.logspace import as_float

# Exponents this close differ by rounding only.
_SAME = 1e-14
_ZERO = as_float(0.0)


@dataclass(frozen=True)
class Decay:
    """The expansion -log g(u) = offset + sum of terms[power] * x**power + o(1), in x = -log u."""

    terms: dict[float, TensorVariable]
    offset: TensorVariable = _ZERO

    def keeps_pace_with(self, other: "Decay") -> TensorVariable:
        """Whether the ratio of the two factors has a limit that is neither 0 nor infinite."""
        return reduce(pt.and_, [pt.abs(c) <= _SAME for c in (self - other).terms.values()])

    @property
    def is_absent(self) -> TensorVariable:
        """Whether g is the constant 1."""
        return reduce(pt.and_, [pt.eq(coefficient, 0) for coefficient in self.terms.values()])

    def scale(self, x: TensorVariable) -> TensorVariable:
        """Return the limit of g(u x) / g0(u) as u tends to 0, where g0 is g without its offset."""
        return pt.exp(-self.offset) * x ** self.terms.get(1.0, _ZERO)

    def __mul__(self, share: TensorVariable) -> "Decay":
        return Decay({power: c * share for power, c in self.terms.items()}, self.offset * share)

    def __sub__(self, other: "Decay") -> "Decay":
        powers = sorted(self.terms.keys() | other.terms.keys())
        terms = {p: self.terms.get(p, _ZERO) - other.terms.get(p, _ZERO) for p in powers}
        return Decay(terms, self.offset - other.offset)


WHOLE_MARGIN = Decay({1.0: as_float(1.0)})


def total(terms: Sequence[Tail]) -> Tail:
    present = [term for term in terms if term is not None]
    return reduce(pt.add, present) if present else None


def lower_tail(
    parts: Sequence[Copula],
    firsts: list[Decay],
    seconds: list[Decay],
    x: TensorVariable,
    y: TensorVariable,
) -> Tail:
    """Return the lower tail of a product, given how its components share each margin."""
    value, unknown, depends_on_unknown = as_float(1.0), None, pt.constant(False, dtype="bool")
    tail_free = []
    for part, first, second in zip(parts, firsts, seconds, strict=True):
        try:
            tail = part.tail(LOWER, first.scale(x), second.scale(y))
        except NotImplementedError as error:
            # The other components, or unequal exponents, may still make the product zero.
            tail, unknown = as_float(1.0), error
            depends_on_unknown |= ~first.is_absent
        tail_free.append(tail is None)
        own = pt.switch(first.is_absent, 1.0, 0.0 if tail is None else tail)
        value *= pt.switch(first.keeps_pace_with(second), own, 0.0)
    if all(tail_free):
        return None
    if unknown is None:
        return value
    undecided = depends_on_unknown & (value > 0)
    # The NaN is for the backends that drop assertions.
    value = pt.switch(undecided, np.nan, value)
    return CheckAndRaise(NotImplementedError, str(unknown))(value, ~pt.any(undecided))

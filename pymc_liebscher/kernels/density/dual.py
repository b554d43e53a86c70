"""Forward-mode differentiation, which gives each kernel its analytic gradient.

Unlike the reverse mode of the graph, it discards the branch that ``where`` does not take, so that
branch may hold infinities and NaN.
"""

from typing import TypeAlias

from pymc_liebscher.kernels.density.vector import Mask, Operand, Vector

Number: TypeAlias = "Dual | float"


class Dual:
    """A value, and its derivatives by the position of the input; those left out are zero."""

    def __init__(self, value: Vector, slopes: dict[int, Vector] | None = None) -> None:
        self.value, self.slopes = value, slopes or {}

    def __add__(self, other: Number) -> "Dual":
        return chain(self.value + _value(other), (self, 1.0), (other, 1.0))

    def __sub__(self, other: Number) -> "Dual":
        return chain(self.value - _value(other), (self, 1.0), (other, -1.0))

    def __rsub__(self, other: float) -> "Dual":
        return chain(other - self.value, (self, -1.0))

    def __mul__(self, other: Number) -> "Dual":
        return chain(self.value * _value(other), (self, _value(other)), (other, self.value))

    def __truediv__(self, other: Number) -> "Dual":
        return _quotient(self, other)

    def __rtruediv__(self, other: float) -> "Dual":
        return _quotient(other, self)

    def __neg__(self) -> "Dual":
        return self * -1.0

    __radd__, __rmul__ = __add__, __mul__

    def __lt__(self, other: Number) -> Mask:
        return self.value < _value(other)

    def __gt__(self, other: Number) -> Mask:
        return self.value > _value(other)


def _value(number: Number) -> Operand:
    return number.value if isinstance(number, Dual) else number


def _slopes(number: Number) -> dict[int, Vector]:
    return number.slopes if isinstance(number, Dual) else {}


def _quotient(numerator: Number, denominator: Number) -> Dual:
    # The square of the reciprocal could overflow, so it is never formed.
    reciprocal = 1.0 / _value(denominator)
    value = _value(numerator) * reciprocal
    assert isinstance(value, Vector)
    return chain(value, (chain(value, (numerator, 1.0), (denominator, -value)), reciprocal))


def chain(value: Vector, *partials: tuple[Number, Operand]) -> Dual:
    """Apply the chain rule, given each argument with the derivative with respect to it."""
    slopes: dict[int, Vector] = {}
    for argument, partial in partials:
        for key, slope in _slopes(argument).items():
            slopes[key] = slopes[key] + slope * partial if key in slopes else slope * partial
    return Dual(value, slopes)


def where(condition: Mask, chosen: Number, otherwise: Number) -> Dual:
    first, second = _slopes(chosen), _slopes(otherwise)
    slopes = {
        key: condition.select(first.get(key, 0), second.get(key, 0)) for key in first | second
    }
    return Dual(condition.select(_value(chosen), _value(otherwise)), slopes)


def maximum(a: Dual, b: Number) -> Dual:
    return where(a < b, b, a)


def minimum(a: Dual, b: Number) -> Dual:
    return where(a > b, b, a)

"""Families that are symmetric in their two coordinates."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import ABOVE, AT, BELOW, Constraint, Copula, Exchangeable, Sides
from pymc_liebscher.core.point import Coordinate, Point, stack_last
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.core.terms import Terms
from pymc_liebscher.numerics.logspace import as_float
from pymc_liebscher.numerics.positive import Positive, expm1
from pymc_liebscher.numerics.roots import solve_increasing

# The range of log(-log u) over all u that double precision can tell from 0 and 1.
LOG_X_RANGE = (-40.0, 6.7)

_FORMULAS = {
    (BELOW, BELOW): "below_below",
    (AT, BELOW): "at_below",
    (AT, AT): "at_at",
    (BELOW, ABOVE): "below_above",
    (AT, ABOVE): "at_above",
    (ABOVE, ABOVE): "above_above",
}


class Bivariate(Exchangeable):
    """Six formulas, each the log-probability of an event named by its two sides.

    They are separate because 1 - p cannot be had from p in the tails. With all six, rotations,
    censoring and rare exceedances need no subtraction. A family whose parameters are not one
    ``theta`` has its own ``core_ndims`` and ``__init__``.
    """

    d = 2
    core_ndims: ClassVar = {"theta": 0}

    def __init__(self, theta: Any) -> None:
        self.theta = as_float(theta)

    def constraints(self) -> list[Constraint]:
        return [
            (
                allowed.holds(getattr(self, name)),
                f"{type(self).__name__} needs {allowed.rule(name)}",
            )
            for name, allowed in self.ranges.items()
        ]

    def log_prob(self, point: Point, sides: Sides) -> TensorVariable:
        u, v = point
        if sides not in _FORMULAS:
            u, v, sides = v, u, sides[::-1]
        return getattr(self, _FORMULAS[sides])(u, v)  # type: ignore[index]

    @abstractmethod
    def below_below(self, u: Coordinate, v: Coordinate) -> TensorVariable: ...

    @abstractmethod
    def at_below(self, u: Coordinate, v: Coordinate) -> TensorVariable: ...

    @abstractmethod
    def at_at(self, u: Coordinate, v: Coordinate) -> TensorVariable: ...

    @abstractmethod
    def below_above(self, u: Coordinate, v: Coordinate) -> TensorVariable: ...

    @abstractmethod
    def at_above(self, u: Coordinate, v: Coordinate) -> TensorVariable: ...

    @abstractmethod
    def above_above(self, u: Coordinate, v: Coordinate) -> TensorVariable: ...

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        return draw_by_inversion(self, random, size)


class PositivelyDependent(Bivariate):
    """A family with C >= uv.

    Its ``terms`` give the three events with no side ABOVE. The other three follow, without a
    subtraction, from how far C lies below u (the drop) and above uv (the lift).
    """

    @abstractmethod
    def terms(self, u: Coordinate, v: Coordinate) -> Terms: ...

    @abstractmethod
    def elasticity(self, u: Coordinate, v: Coordinate) -> Coordinate:
        """Return the derivative of log(C) by log(u), which lies in (0, 1]."""

    @abstractmethod
    def log_drop(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        """Return the log of the drop, log(u / C)."""

    @abstractmethod
    def log_lift(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        """Return the log of the lift, log(C / uv)."""

    def drop(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        """Return log(u / C), with relative precision until it underflows."""
        return pt.exp(self.log_drop(u, v))

    def below_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self.terms(u, v).log_prob(u, v, at=(False, False))

    def at_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self.terms(u, v).log_prob(u, v, at=(True, False))

    def at_at(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self.terms(u, v).log_prob(u, v, at=(True, True))

    def below_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return _log_rest(Positive(self.log_drop(u, v), self.drop(u, v))) - u.x

    def at_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # dC/du is the elasticity times C / u, so their negative logarithms add.
        of_elasticity = Positive(self.elasticity(u, v).log_x, -self.terms(u, v).by_u.log)
        return _log_rest(Positive(self.log_drop(u, v), self.drop(u, v)) + of_elasticity)

    def above_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # It is (1 - u)(1 - v) + uv (exp(lift) - 1). Near (1, 1) the plain lift has too few digits
        # for that sum, and a NaN there makes ``Positive`` work on logarithms.
        lift = pt.switch(u.x + v.x > 1e-4, self.terms(u, v).lift, np.nan)
        log_lift = self.log_lift(u, v)
        gain = Positive(pt.exp(log_lift) + log_one_minus_exp(log_lift), expm1(lift))
        return (u.above * v.above + gain * u.below * v.below).logarithm()


def _log_rest(x: Positive) -> TensorVariable:
    """Return log(1 - exp(-x))."""
    return Positive(log_one_minus_exp(x.log), -expm1(-x.plain)).logarithm()


class Reflective(Bivariate):
    """A family in which (1 - U, 1 - V) has the same copula, and (U, 1 - V) another member.

    So the three events with a side ABOVE follow from the other three.
    """

    @abstractmethod
    def opposite(self) -> Bivariate:
        """Return the copula of (U, 1 - V)."""

    def is_unchanged_by(self, flip: Sequence[bool]) -> bool:
        return all(flip) and self.d == 2

    def below_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self.opposite().below_below(u, v.reflected)

    def at_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self.opposite().at_below(u, v.reflected)

    def above_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self.below_below(u.reflected, v.reflected)


def draw_by_inversion(copula: Copula, random: Randomness, size: Shape) -> TensorVariable:
    """Draw U, then V by inverting its conditional cdf numerically."""
    x, level = random.exponential(size), random.exponential(size)
    u = Coordinate.from_x(x)

    def excess(log_y: TensorVariable) -> TensorVariable:
        return -copula.log_prob(Point((u, Coordinate.from_log_x(log_y))), (AT, BELOW)) - level

    lowest, highest = LOG_X_RANGE
    log_y = solve_increasing(excess, pt.full_like(x, np.float64(lowest)), highest, centre=u.log_x)
    return stack_last([x, pt.exp(log_y)])


def log_one_minus_exp(log_x: TensorVariable) -> TensorVariable:
    """Return log(1 - exp(-x)) from log(x)."""
    return Coordinate.from_log_x(log_x).log_rest

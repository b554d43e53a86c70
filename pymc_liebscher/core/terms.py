"""A bivariate cdf and its derivatives, in the form in which products combine them."""

from dataclasses import dataclass
from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.numerics.positive import Positive


@dataclass(frozen=True, eq=False)
class Terms:
    """``lift`` is log(C / uv). The rest are derivatives of C by log u, log v and both, over C.

    Under independence they are 0, 1, 1 and 1.
    """

    lift: TensorVariable
    by_u: Positive
    by_v: Positive
    by_both: Positive

    def __mul__(self, other: "Terms") -> "Terms":
        """Apply the product rule, in which no term is negative."""
        crossed = self.by_u * other.by_v + self.by_v * other.by_u
        both = self.by_both + other.by_both + crossed
        return Terms(self.lift + other.lift, self.by_u + other.by_u, self.by_v + other.by_v, both)

    def chained(self, of_u: Positive, of_v: Positive) -> "Terms":
        """Apply the chain rule, given the derivatives of log u and log v by the new ones."""
        return Terms(self.lift, self.by_u * of_u, self.by_v * of_v, self.by_both * (of_u * of_v))

    def __getitem__(self, index: Any) -> "Terms":
        lift = pt.second(self.by_both.log, self.lift)
        return Terms(lift[index], self.by_u[index], self.by_v[index], self.by_both[index])

    def log_prob(self, u: Coordinate, v: Coordinate, at: tuple[bool, bool]) -> TensorVariable:
        """Return the log-density in the coordinates that are ``at``, with the others below."""
        if all(at):
            return self.lift + self.by_both.logarithm()
        if any(at):
            other, slope = (v, self.by_u) if at[0] else (u, self.by_v)
            return self.lift - other.x + slope.logarithm()
        return self.lift - u.x - v.x

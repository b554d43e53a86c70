"""The values that a parameter may take."""

from dataclasses import dataclass

import numpy as np
from pytensor.tensor import TensorVariable

# Shares may miss a sum of 1 by rounding, single precision included.
SUM_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Range:
    """An interval, whose brackets are ``ends``. A ``simplex`` sums to 1 along its last axis."""

    low: float
    high: float
    ends: str = "()"
    simplex: bool = False

    def holds(self, value: TensorVariable) -> TensorVariable:
        if self.simplex:
            return (value >= 0).all(axis=-1) & (abs(value.sum(axis=-1) - 1) <= SUM_TOLERANCE)
        above = value >= self.low if self.ends[0] == "[" else value > self.low
        return above & (value <= self.high if self.ends[1] == "]" else value < self.high)

    def rule(self, name: str) -> str:
        first, last = ("=" * (end in "[]") for end in self.ends)
        if self.high < np.inf:
            return f"{self.low:g} <{first} {name} <{last} {self.high:g}"
        return f"{name} >{first} {self.low:g}" if self.low > -np.inf else f"a finite {name}"


POSITIVE, FROM_ONE = Range(0, np.inf), Range(1, np.inf, "[)")
UNIT, SIMPLEX = Range(0, 1, "[]"), Range(0, 1, "[]", simplex=True)

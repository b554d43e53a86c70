"""Husler-Reiss: dl/dx = Phi(1 / theta + theta log(x / y) / 2), as in R's copula."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.families.base import Constraint
from pymc_liebscher.families.extreme_value import ExtremeValue
from pymc_liebscher.families.point import Coordinate
from pymc_liebscher.numerics.logspace import log_complement
from pymc_liebscher.numerics.normal import log_mills_ratio, log_ndtr, log_normal_density


class HuslerReiss(ExtremeValue):
    def constraints(self) -> list[Constraint]:
        return [((self.theta > 0) & (self.theta < np.inf), "HuslerReiss needs theta > 0")]

    def _score(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # The bound keeps the square finite and ordinary when a coordinate is exactly 1.
        return 1 / self.theta + pt.clip(self.theta * (u.log_x - v.log_x) / 2, -1e10, 1e10)

    def slope(self, u: Coordinate, v: Coordinate) -> Coordinate:
        score = self._score(u, v)
        return Coordinate.from_tails(log_ndtr(score), log_ndtr(-score))

    def below_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return -u.x * pt.exp(-self.slope(u, v).x) - v.x * pt.exp(-self.slope(v, u).x)

    def log_gap(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # l - x = y Phi(b) - x Phi(-a), and y phi(b) = x phi(a) leaves a ratio of Mills ratios.
        a, b = self._score(u, v), self._score(v, u)
        log_ratio = pt.minimum(log_mills_ratio(a) - log_mills_ratio(-b), -1e-30)
        return v.log_x + log_ndtr(b) + log_complement(log_ratio)

    def log_curvature(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # Two equal forms; the one that divides by the larger of x and y cancels least.
        first = log_normal_density(self._score(u, v)) - v.log_x
        second = log_normal_density(self._score(v, u)) - u.log_x
        return pt.log(self.theta / 2) + pt.switch(u.log_x < v.log_x, first, second)

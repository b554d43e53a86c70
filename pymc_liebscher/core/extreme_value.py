"""Bivariate extreme-value copulas, exp(-l(x, y)) with l homogeneous of degree one."""

from abc import abstractmethod

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.bivariate import PositivelyDependent, shared
from pymc_liebscher.core.geometry import DIAGONAL, UPPER, Corner, Ridge, Tail
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.core.terms import Terms
from pymc_liebscher.numerics.logspace import log_add
from pymc_liebscher.numerics.positive import Positive


class ExtremeValueTails(PositivelyDependent):
    """Here ``slope`` is dl/dx, and ``log_gap`` is log(l - x)."""

    def log_excess(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        """Return log(x + y - l), by Euler's identity l = x dl/dx + y dl/dy."""
        return log_add(u.log_x + self.slope(u, v).log_rest, v.log_x + self.slope(v, u).log_rest)

    @property
    def is_max_stable(self) -> bool:
        return True

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        if corner != UPPER:
            return None
        return pt.exp(self.log_excess(Coordinate.from_x(x), Coordinate.from_x(y)))

    def ridges(self) -> list[Ridge]:
        return [DIAGONAL]


class ExtremeValue(ExtremeValueTails):
    """All events, given the mixed derivative of l as well."""

    @abstractmethod
    def log_curvature(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        """Return log(-d2l/dxdy)."""

    @shared
    def terms(self, u: Coordinate, v: Coordinate) -> Terms:
        of_u, of_v = self.slope(u, v), self.slope(v, u)
        both = of_u.below * of_v.below + Positive.exp(self.log_curvature(u, v))
        return Terms(u.x * of_u.rest + v.x * of_v.rest, of_u.below, of_v.below, both)

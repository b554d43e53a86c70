"""Bivariate extreme-value copulas, exp(-l(-log u, -log v)) for a stable tail function l."""

from abc import abstractmethod

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.bivariate import PositivelyDependent
from pymc_liebscher.core.geometry import DIAGONAL, UPPER, Corner, Ridge, Tail
from pymc_liebscher.core.point import Coordinate, shared
from pymc_liebscher.core.terms import Terms
from pymc_liebscher.numerics.logspace import log_add
from pymc_liebscher.numerics.positive import Positive


class ExtremeValueTails(PositivelyDependent):
    """What holds for every l: the elasticity is dl/dx, the drop l - x, and the lift x + y - l."""

    is_max_stable = True

    def log_lift(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # By Euler's identity, l = x dl/dx + y dl/dy.
        of_u, of_v = self.elasticity(u, v), self.elasticity(v, u)
        return log_add(u.log_x + of_u.log_rest, v.log_x + of_v.log_rest)

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        if corner != UPPER:
            return None
        return pt.exp(self.log_lift(Coordinate.from_x(x), Coordinate.from_x(y)))

    def ridges(self) -> list[Ridge]:
        return [DIAGONAL]


class ExtremeValue(ExtremeValueTails):
    """A family that gives the mixed derivative of l too, from which its ``terms`` follow."""

    @abstractmethod
    def log_curvature(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        """Return log(-d2l/dxdy)."""

    @shared
    def terms(self, u: Coordinate, v: Coordinate) -> Terms:
        of_u, of_v = self.elasticity(u, v), self.elasticity(v, u)
        both = of_u.below * of_v.below + Positive.exp(self.log_curvature(u, v))
        return Terms(u.x * of_u.rest + v.x * of_v.rest, of_u.below, of_v.below, both)

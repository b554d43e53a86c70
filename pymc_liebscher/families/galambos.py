"""Galambos: l(x, y) = x + y - (x**-theta + y**-theta)**(-1 / theta)."""

from typing import ClassVar

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.bivariate import log_one_minus_exp
from pymc_liebscher.core.extreme_value import ExtremeValue
from pymc_liebscher.core.point import Coordinate, shared
from pymc_liebscher.core.ranges import POSITIVE
from pymc_liebscher.numerics.logspace import log_softplus, softplus


class Galambos(ExtremeValue):
    r"""The bivariate Galambos copula, of extreme-value type.

    .. math:: C(u, v) = uv \exp\big((x^{-\theta} + y^{-\theta})^{-1/\theta}\big),
            \quad x = -\log u,\ y = -\log v

    ===============  ========================
    Support          :math:`(0, 1)^2`
    Tail dependence  upper
    ===============  ========================

    It tends to :class:`Comonotonic` as theta grows. Its upper tail is the lower tail of
    :class:`Clayton`.

    Parameters
    ----------
    theta : tensor_like of float
        Positive. Independence is the limit at 0.

    References
    ----------
    Joe, H. (2014). Dependence Modeling with Copulas. Chapman & Hall.

    Examples
    --------
    >>> pm.draw(pml.Galambos.dist(1.5), 100).shape
    (100, 2)
    """

    ranges: ClassVar = {"theta": POSITIVE}

    @shared
    def _log_shrinkage(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        """Return log(-log(e / x)), where e = x + y - l is the lift."""
        return log_softplus(self.theta * (u.log_x - v.log_x)) - pt.log(self.theta)

    @shared
    def _slope_of_lift(self, u: Coordinate, v: Coordinate) -> Coordinate:
        x = (1 + 1 / self.theta) * softplus(self.theta * (u.log_x - v.log_x))
        return Coordinate(x, self._log_shrinkage(u, v) + pt.log1p(self.theta))

    def elasticity(self, u: Coordinate, v: Coordinate) -> Coordinate:
        return self._slope_of_lift(u, v).reflected

    def log_drop(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return v.log_x + log_one_minus_exp(self._log_shrinkage(v, u))

    def log_curvature(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # (1 + theta) (de/dx) (de/dy) / e
        of_u, of_v = self._slope_of_lift(u, v).x, self._slope_of_lift(v, u).x
        log_e = u.log_x - of_u * (1 / (1 + self.theta))
        return pt.log1p(self.theta) - of_u - of_v - log_e

    def priors(self, prefix: str) -> list[TensorVariable]:
        return [pm.Gamma(f"{prefix}theta", 2, 0.5)]

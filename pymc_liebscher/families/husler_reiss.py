"""Husler-Reiss: dl/dx = Phi(1 / theta + theta log(x / y) / 2), as in R's copula."""

from typing import ClassVar

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.extreme_value import ExtremeValue
from pymc_liebscher.core.point import Coordinate, shared
from pymc_liebscher.core.ranges import POSITIVE
from pymc_liebscher.numerics.logspace import log_complement
from pymc_liebscher.numerics.normal import log_mills_ratio, log_ndtr, log_normal_density, ndtr


class HuslerReiss(ExtremeValue):
    r"""The bivariate Husler-Reiss copula, of extreme-value type.

    .. math:: -\log C(u, v) = x \Phi\Big(\frac{1}{\theta} + \frac{\theta}{2} \log\frac{x}{y}\Big)
            + y \Phi\Big(\frac{1}{\theta} + \frac{\theta}{2} \log\frac{y}{x}\Big),
            \quad x = -\log u,\ y = -\log v

    ===============  ========================
    Support          :math:`(0, 1)^2`
    Tail dependence  upper
    ===============  ========================

    It tends to :class:`Comonotonic` as theta grows, and is the limit law of maxima of Gaussian
    pairs whose correlation tends to 1.

    Parameters
    ----------
    theta : tensor_like of float
        Positive. Independence is the limit at 0.

    References
    ----------
    Joe, H. (2014). Dependence Modeling with Copulas. Chapman & Hall.

    Examples
    --------
    >>> pm.draw(pml.HuslerReiss.dist(1.5), 100).shape
    (100, 2)
    """

    ranges: ClassVar = {"theta": POSITIVE}

    @shared
    def _score(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # At a coordinate of exactly 1, log x is LOG_ZERO. The bound keeps the square far from that.
        return 1 / self.theta + pt.clip(self.theta * (u.log_x - v.log_x) / 2, -1e10, 1e10)

    @shared
    def elasticity(self, u: Coordinate, v: Coordinate) -> Coordinate:
        score = self._score(u, v)
        return Coordinate.from_sides(ndtr(score), ndtr(-score))

    def log_drop(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # l - x = y Phi(b) - x Phi(-a), and y phi(b) = x phi(a) leaves a ratio of Mills ratios.
        a, b = self._score(u, v), self._score(v, u)
        log_ratio = pt.minimum(log_mills_ratio(a) - log_mills_ratio(-b), -1e-30)
        return v.log_x + log_ndtr(b) + log_complement(log_ratio)

    def log_curvature(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # Two equal forms; the one that divides by the larger of x and y cancels least.
        first = log_normal_density(self._score(u, v)) - v.log_x
        second = log_normal_density(self._score(v, u)) - u.log_x
        return pt.log(self.theta / 2) + pt.switch(u.log_x < v.log_x, first, second)

    def priors(self, prefix: str) -> list[TensorVariable]:
        return [pm.Gamma(f"{prefix}theta", 2, 0.4)]

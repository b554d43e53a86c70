"""Farlie-Gumbel-Morgenstern: C(u, v) = uv (1 + theta u'v'), with u' = 1 - u and v' = 1 - v.

Each formula is linear in theta, and is written as a blend of its values at theta = 1 and -1. No
term is then negative.
"""

from typing import ClassVar

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.bivariate import Reflective
from pymc_liebscher.core.geometry import Corner, Ridge, Tail
from pymc_liebscher.core.point import Coordinate, stack_last
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.core.ranges import Range
from pymc_liebscher.numerics.logspace import log_add, safe_log


class FarlieGumbelMorgenstern(Reflective):
    r"""The bivariate Farlie-Gumbel-Morgenstern copula, for weak dependence of either sign.

    .. math:: C(u, v) = uv \big(1 + \theta (1 - u)(1 - v)\big)

    ===============  ========================
    Support          :math:`(0, 1)^2`
    Tail dependence  none
    ===============  ========================

    It equals its survival copula. Kendall's tau is 2 theta / 9, and Spearman's rho is theta / 3.

    Parameters
    ----------
    theta : tensor_like of float
        In [-1, 1]. 0 is independence.

    References
    ----------
    Nelsen, R. B. (2006). An Introduction to Copulas, 2nd edition. Springer.

    Examples
    --------
    >>> pm.draw(pml.FarlieGumbelMorgenstern.dist(0.8), 100).shape
    (100, 2)
    """

    ranges: ClassVar = {"theta": Range(-1, 1, "[]")}

    def opposite(self) -> "FarlieGumbelMorgenstern":
        return FarlieGumbelMorgenstern(-self.theta)

    def below_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        neither = safe_log(1 + self.theta) + u.log_rest + v.log_rest
        return log_add(neither, -u.x, u.log_rest - v.x) - u.x - v.x

    def at_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        blend = log_add(safe_log(1 + self.theta) + u.log_rest, safe_log(1 - self.theta) - u.x)
        return log_add(blend + v.log_rest, -v.x) - v.x

    def at_at(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        alike = log_add(-u.x - v.x, u.log_rest + v.log_rest)
        unlike = log_add(v.log_rest - u.x, u.log_rest - v.x)
        return log_add(safe_log(1 + self.theta) + alike, safe_log(1 - self.theta) + unlike)

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        # The conditional cdf, v (1 + a - a v), is inverted by a quadratic.
        first, level = Coordinate.from_x(random.exponential(size)), random.uniform(size)
        a = self.theta * (first.rest - first.u)
        second = 2 * level / (1 + a + pt.sqrt((1 + a) ** 2 - 4 * a * level))
        return stack_last([first.x, -pt.log(second)])

    def priors(self, prefix: str) -> list[TensorVariable]:
        return [pm.Uniform(f"{prefix}theta", -1, 1)]

    def kendall_tau(self) -> TensorVariable:
        return 2 * self.theta / 9

    @staticmethod
    def from_tau(tau: TensorVariable) -> TensorVariable:
        return 9 * tau / 2

    def spearman_rho(self) -> TensorVariable:
        return self.theta / 3

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        return None

    def ridges(self) -> list[Ridge]:
        return []

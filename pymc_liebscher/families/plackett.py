"""Plackett: the odds ratio of the four quadrants is theta at every point.

With u' = 1 - u and v' = 1 - v, the textbook's discriminant is a sum with no negative term,
R**2 = (u'v' - uv)**2 + 2 theta (uu' + vv') + theta**2 (uv' - u'v)**2. Where R - T would
cancel, it is computed as (R**2 - T**2) / (R + T), whose numerator is a plain product.
"""

from typing import ClassVar

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.bivariate import Reflective
from pymc_liebscher.core.geometry import Corner, Ridge, Tail, either_diagonal
from pymc_liebscher.core.point import Coordinate, shared, stack_last
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.core.ranges import POSITIVE


class Plackett(Reflective):
    r"""The bivariate Plackett copula, for dependence of either sign and any strength.

    .. math:: C(u, v) = \frac{S - \sqrt{S^2 - 4 u v \theta (\theta - 1)}}{2 (\theta - 1)},
            \quad S = 1 + (\theta - 1)(u + v)

    ===============  ========================
    Support          :math:`(0, 1)^2`
    Tail dependence  none
    ===============  ========================

    It equals its survival copula, and flipping one variable turns theta into 1 / theta.

    Parameters
    ----------
    theta : tensor_like of float
        The odds ratio, positive. 1 is independence, and less is negative dependence.

    References
    ----------
    Plackett, R. L. (1965). A class of bivariate distributions. Journal of the American
    Statistical Association 60, 516-522.

    Examples
    --------
    >>> pm.draw(pml.Plackett.dist(8.0), 100).shape
    (100, 2)
    """

    ranges: ClassVar = {"theta": POSITIVE}

    def priors(self, prefix: str) -> list[TensorVariable]:
        return [pm.LogNormal(f"{prefix}theta", 0, 3)]

    def opposite(self) -> "Plackett":
        return Plackett(1 / self.theta)

    @shared
    def _discriminant(self, u: Coordinate, v: Coordinate) -> tuple[TensorVariable, ...]:
        """Return 1 - u - v, u - v and R."""
        across, along = u.rest * v.rest - u.u * v.u, u.u * v.rest - u.rest * v.u
        spread = 2 * self.theta * (u.u * u.rest + v.u * v.rest)
        return across, along, pt.sqrt(across**2 + spread + (self.theta * along) ** 2)

    def below_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        across, _, root = self._discriminant(u, v)
        s = across + self.theta * (u.u + v.u)
        log_sum = pt.log(root + pt.switch(s < 0, -s, s))
        negative = log_sum - pt.log(2 * pt.switch(s < 0, 1 - self.theta, 1.0))
        return pt.switch(s < 0, negative, pt.log(2 * self.theta) - u.x - v.x - log_sum)

    def at_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # It is (1 - T / R) / 2, and R**2 - T**2 = 4 theta v v'.
        across, along, root = self._discriminant(u, v)
        t = across + self.theta * along
        share = 2 * self.theta / (root * (root + pt.switch(t < 0, -t, t)))
        likely = pt.log1p(-share * v.u * v.rest)
        return pt.switch(t < 0, likely, pt.log(share) - v.x + v.log_rest)

    def at_at(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        alike, unlike = u.u * v.u + u.rest * v.rest, u.u * v.rest + u.rest * v.u
        return pt.log(self.theta * (alike + self.theta * unlike) / self._discriminant(u, v)[2] ** 3)

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        # The conditional cdf is inverted by a quadratic, at a level under 1/2. Flipping half of
        # the pairs gives the other levels.
        first, level = Coordinate.from_x(random.exponential(size)), random.uniform(size) / 2
        theta, u, rest, a = self.theta, first.u, first.rest, level * (1 - level)
        middle = 2 * a * (u * theta**2 + rest) + theta * (1 - 2 * a)
        root = pt.sqrt(theta * (theta + 4 * a * u * rest * (theta - 1) ** 2))
        second = Coordinate.from_u(
            2 * a * (rest + theta * u) ** 2 / (middle + (1 - 2 * level) * root)
        )
        flipped = random.uniform(size) < 0.5
        return stack_last(w.reflected.where(flipped, w).x for w in (first, second))

    def spearman_rho(self) -> TensorVariable:
        t = pt.log(self.theta)
        small = pt.abs(t) < 0.02
        large = pt.switch(small, 1.0, t)
        closed = (pt.sinh(large) - large) / (2 * pt.sinh(large / 2) ** 2)
        return pt.switch(small, t / 3 - t**3 / 90 + t**5 / 2520, closed)

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        return None

    def ridges(self) -> list[Ridge]:
        return [either_diagonal(self.theta >= 1)]

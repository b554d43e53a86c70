"""Clayton: phi(u) = (u**-theta - 1) / theta."""

from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.archimedean import Archimedean
from pymc_liebscher.core.bivariate import PositivelyDependent
from pymc_liebscher.core.geometry import LOWER, UPPER, Corner, Tail
from pymc_liebscher.core.point import Coordinate, shared
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.core.ranges import POSITIVE
from pymc_liebscher.core.terms import Terms
from pymc_liebscher.families.galambos import Galambos
from pymc_liebscher.numerics.graphs import leading
from pymc_liebscher.numerics.logspace import log_add, log_exprel, log_softplus, softplus
from pymc_liebscher.numerics.marks import shortcut
from pymc_liebscher.numerics.positive import Positive, expm1, log1p_of_share


class Clayton(PositivelyDependent, Archimedean):
    r"""The Clayton copula.

    .. math:: C(u) = \Big(1 + \sum_j (u_j^{-\theta} - 1)\Big)^{-1/\theta}

    ===============  ========================
    Support          :math:`(0, 1)^d`
    Tail dependence  lower
    ===============  ========================

    It tends to :class:`Comonotonic` as theta grows, and Kendall's tau is theta / (theta + 2).

    Parameters
    ----------
    theta : tensor_like of float
        Positive. Independence is the limit at 0.
    d : int, default 2
        The number of variables.

    References
    ----------
    Clayton, D. G. (1978). A model for association in bivariate life tables. Biometrika 65, 141-151.

    Examples
    --------
    >>> pm.draw(pml.Clayton.dist(2.0), 100).shape
    (100, 2)
    """

    ranges: ClassVar = {"theta": POSITIVE}

    def log_generator(self, u: Coordinate) -> TensorVariable:
        return u.log_x + log_exprel(self.theta * u.x)

    def inverse(self, log_t: TensorVariable) -> Coordinate:
        """Return psi(t), precise at both ends."""
        log_theta = pt.log(self.theta)
        return Coordinate.from_log_x(log_softplus(log_theta + log_t) - log_theta)

    def log_slope(self, u: Coordinate) -> TensorVariable:
        return (1 + self.theta) * u.x

    def log_inverse(self, log_t: TensorVariable, order: int) -> TensorVariable:
        power = self._log_power(log_t, order)
        return power + pt.log1p(self.theta) if order == 2 else power

    def log_inverse_table(self, log_t: TensorVariable, orders: np.ndarray) -> TensorVariable:
        factors = pt.log1p(leading(np.arange(orders[-1]), log_t) * self.theta)
        powers = self._log_power(log_t, leading(orders, log_t))
        return pt.cumsum(factors, axis=0)[orders - 1] + powers

    def _log_power(self, log_t: TensorVariable, order: int | np.ndarray) -> TensorVariable:
        return -(1 / self.theta + order) * softplus(pt.log(self.theta) + log_t)

    def log_frailty(self, random: Randomness, size: Shape) -> TensorVariable:
        return random.log_gamma(1 / self.theta, size) + pt.log(self.theta)

    @shared
    def terms(self, u: Coordinate, v: Coordinate) -> Terms:
        # With a = u**-theta and b = v**-theta, C**-theta = a + b - 1 = max(a, b) (1 + w).
        ordered = u.x > v.x
        large, small = pt.switch(ordered, u.x, v.x), pt.switch(ordered, v.x, u.x)
        ratio = Positive.exp(self.theta * (small - large))
        w = -ratio.plain * expm1(-self.theta * small)
        of_large = Positive(-log1p_of_share(w), 1 / (1 + w))
        of_small = ratio * of_large
        lift = small + of_large.log * (1 / self.theta)
        # Near independence the lift's derivative by theta cancels, so use its first-order term.
        careful = pt.switch(self.theta * large < 1e-9, self.theta * large * small, lift)
        lift = shortcut(careful, lift, self.theta > 1e-6)
        both = Positive(pt.log1p(self.theta), 1 + self.theta) * (of_large * of_small)
        return Terms(
            lift, of_large.where(ordered, of_small), of_small.where(ordered, of_large), both
        )

    @shared
    def log_drop(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self.inverse(self.log_generator(v) - self.theta * u.x).log_x

    def elasticity(self, u: Coordinate, v: Coordinate) -> Coordinate:
        return Coordinate.from_log_x(self.log_drop(u, v) + pt.log(self.theta))

    def drop(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return -self.terms(u, v).by_u.log * (1 / self.theta)

    def log_lift(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # (uv / C)**theta = 1 - (1 - u**theta)(1 - v**theta)
        a, b = u.power(self.theta), v.power(self.theta)
        ratio = Coordinate.from_tails(log_add(-a.x, a.log_rest - b.x), a.log_rest + b.log_rest)
        return ratio.log_x - pt.log(self.theta)

    def priors(self, prefix: str) -> list[TensorVariable]:
        return [pm.Gamma(f"{prefix}theta", 2, 0.25)]

    def kendall_tau(self) -> TensorVariable:
        return self.theta / (self.theta + 2)

    @staticmethod
    def from_tau(tau: TensorVariable) -> TensorVariable:
        return 2 * tau / (1 - tau)

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        return Galambos(self.theta).tail(UPPER, x, y) if corner == LOWER else None

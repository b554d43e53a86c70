"""BB7: phi(u) = phi_Clayton(exp(-phi_Joe(u)))."""

from typing import ClassVar

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.composed import Composed
from pymc_liebscher.core.geometry import LOWER, Corner, Tail
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.core.ranges import FROM_ONE, POSITIVE
from pymc_liebscher.families.clayton import Clayton
from pymc_liebscher.families.gumbel import prior_from_one
from pymc_liebscher.families.joe import Joe
from pymc_liebscher.numerics.logspace import log_add


class BB7(Composed):
    r"""The bivariate BB7 or Joe-Clayton copula, which has one parameter for each tail.

    .. math:: C(u, v) = 1 - \Big(1 - (a^{-\delta} + b^{-\delta} - 1)^{-1/\delta}\Big)^{1/\theta},
            \quad a = 1 - (1 - u)^\theta,\ b = 1 - (1 - v)^\theta

    ===============  ================================================================
    Support          :math:`(0, 1)^2`
    Tail dependence  lower :math:`2^{-1/\delta}`, upper :math:`2 - 2^{1/\theta}`
    ===============  ================================================================

    It is :class:`Clayton` at theta = 1, and tends to :class:`Joe` as delta does to 0.

    Parameters
    ----------
    theta : tensor_like of float
        At least 1.
    delta : tensor_like of float
        Positive.

    References
    ----------
    Joe, H. (2014). Dependence Modeling with Copulas. Chapman & Hall.

    Examples
    --------
    >>> pm.draw(pml.BB7.dist(2.0, 1.5), 100).shape
    (100, 2)
    """

    ranges: ClassVar = {"theta": FROM_ONE, "delta": POSITIVE}
    outer_family, inner_family = Joe, Clayton

    def log_generator(self, u: Coordinate) -> TensorVariable:
        return self.inner.log_generator(self._inside(u))

    def log_slope(self, u: Coordinate) -> TensorVariable:
        return self.delta * self._inside(u).x + self.outer.log_slope(u)

    def log_inverse(self, log_t: TensorVariable, order: int) -> TensorVariable:
        # Joe's psi at l = log(1 + delta t) / delta, with l' = exp(-delta l) and l'' = -delta l'**2.
        inner = self.inner.inverse(log_t)
        own = self.outer.log_inverse(inner.log_x, order)
        if order == 2:
            own = log_add(own, pt.log(self.delta) + self.outer.log_inverse(inner.log_x, 1))
        return own - order * self.delta * inner.x

    def tilted_inner(self, log_frailty: TensorVariable) -> Clayton:
        # A frailty past exp(50) gives independence anyway, and 1 / theta could overflow there.
        return Clayton(self.delta * pt.exp(-pt.minimum(log_frailty, 50.0)))

    def priors(self, prefix: str) -> list[TensorVariable]:
        return [prior_from_one(f"{prefix}theta"), pm.Gamma(f"{prefix}delta", 2, 0.5)]

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        return (self.inner if corner == LOWER else self.outer).tail(corner, x, y)

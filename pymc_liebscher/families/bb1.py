"""BB1: Clayton's generator to the power delta."""

from typing import ClassVar

import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.composed import OuterPower
from pymc_liebscher.core.geometry import LOWER, Corner, Tail
from pymc_liebscher.core.ranges import FROM_ONE, POSITIVE
from pymc_liebscher.families.clayton import Clayton
from pymc_liebscher.families.gumbel import Gumbel, prior_from_one


class BB1(OuterPower):
    r"""The bivariate BB1 copula, which joins Clayton's lower tail and Gumbel's upper tail.

    .. math:: C(u, v) = \Big(1 + \big((u^{-\theta} - 1)^\delta
            + (v^{-\theta} - 1)^\delta\big)^{1/\delta}\Big)^{-1/\theta}

    ===============  ======================================================================
    Support          :math:`(0, 1)^2`
    Tail dependence  lower :math:`2^{-1/(\theta\delta)}`, upper :math:`2 - 2^{1/\delta}`
    ===============  ======================================================================

    It is :class:`Clayton` at delta = 1, and tends to :class:`Gumbel` as theta does to 0. Kendall's
    tau is 1 - 2 / (delta (theta + 2)).

    Parameters
    ----------
    theta : tensor_like of float
        Positive.
    delta : tensor_like of float
        At least 1.

    References
    ----------
    Joe, H. (2014). Dependence Modeling with Copulas. Chapman & Hall.

    Examples
    --------
    >>> pm.draw(pml.BB1.dist(1.0, 1.5), 100).shape
    (100, 2)
    """

    ranges: ClassVar = {"theta": POSITIVE, "delta": FROM_ONE}
    outer_family, inner_family = Clayton, Gumbel

    def priors(self, prefix: str) -> list[TensorVariable]:
        return [pm.Gamma(f"{prefix}theta", 2, 0.5), prior_from_one(f"{prefix}delta")]

    def kendall_tau(self) -> TensorVariable:
        return 1 - 2 / (self.delta * (self.theta + 2))

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        like = Clayton(self.theta * self.delta) if corner == LOWER else self.inner
        return like.tail(corner, x, y)

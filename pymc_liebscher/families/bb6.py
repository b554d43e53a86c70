"""BB6: Joe's generator to the power delta."""

from typing import ClassVar

from pytensor.tensor import TensorVariable

from pymc_liebscher.core.composed import OuterPower
from pymc_liebscher.core.geometry import Corner, Tail
from pymc_liebscher.core.ranges import FROM_ONE
from pymc_liebscher.families.gumbel import Gumbel, prior_from_one
from pymc_liebscher.families.joe import Joe


class BB6(OuterPower):
    r"""The bivariate BB6 copula, which lies between Joe's and Gumbel's.

    .. math:: C(u, v) = 1 - \Big(1 - e^{-(s^\delta + t^\delta)^{1/\delta}}\Big)^{1/\theta},
            \quad s = -\log\big(1 - (1 - u)^\theta\big),\ t \text{ likewise for } v

    ===============  ==============================================
    Support          :math:`(0, 1)^2`
    Tail dependence  upper :math:`2 - 2^{1/(\theta\delta)}`
    ===============  ==============================================

    It is :class:`Joe` at delta = 1, and :class:`Gumbel` at theta = 1.

    Parameters
    ----------
    theta, delta : tensor_like of float
        At least 1.

    References
    ----------
    Joe, H. (2014). Dependence Modeling with Copulas. Chapman & Hall.

    Examples
    --------
    >>> pm.draw(pml.BB6.dist(1.5, 2.0), 100).shape
    (100, 2)
    """

    ranges: ClassVar = {"theta": FROM_ONE, "delta": FROM_ONE}
    outer_family, inner_family = Joe, Gumbel

    def priors(self, prefix: str) -> list[TensorVariable]:
        return [prior_from_one(f"{prefix}theta"), prior_from_one(f"{prefix}delta")]

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        return Gumbel(self.theta * self.delta).tail(corner, x, y)

"""Ali-Mikhail-Haq: C(u, v) = uv / (1 - theta (1 - u)(1 - v)).

Each polynomial in theta is written as a blend of its values at theta = 1 and -1 (Bernstein form).
No term is then negative, for either sign of theta.
"""

from typing import ClassVar

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.archimedean import log1p_growth
from pymc_liebscher.core.bivariate import Bivariate
from pymc_liebscher.core.geometry import Corner, Ridge, Tail
from pymc_liebscher.core.point import Coordinate, shared
from pymc_liebscher.core.ranges import Range
from pymc_liebscher.families.clayton import Clayton
from pymc_liebscher.numerics.positive import Positive


class AliMikhailHaq(Bivariate):
    r"""The bivariate Ali-Mikhail-Haq copula, for weak dependence of either sign.

    .. math:: C(u, v) = \frac{uv}{1 - \theta (1 - u)(1 - v)}

    ===============  ========================
    Support          :math:`(0, 1)^2`
    Tail dependence  lower, at theta = 1 only
    ===============  ========================

    At theta = 1 it is :class:`Clayton` with theta = 1. Kendall's tau lies between -0.18 and 1/3.

    Parameters
    ----------
    theta : tensor_like of float
        In [-1, 1]. 0 is independence.

    References
    ----------
    Nelsen, R. B. (2006). An Introduction to Copulas, 2nd edition. Springer.

    Examples
    --------
    >>> pm.draw(pml.AliMikhailHaq.dist(0.5), 100).shape
    (100, 2)
    """

    ranges: ClassVar = {"theta": Range(-1, 1, "[]")}

    def _blend(self, at_plus: Positive, at_minus: Positive) -> Positive:
        """Interpolate linearly between the values at theta = 1 and -1."""
        plus, minus = (Positive.of((1 + sign * self.theta) / 2) for sign in (1, -1))
        return plus * at_plus + minus * at_minus

    def _log_quadratic_blend(
        self, at_plus: Positive, middle: Positive, at_minus: Positive
    ) -> TensorVariable:
        return self._blend(self._blend(at_plus, middle), self._blend(middle, at_minus)).logarithm()

    @shared
    def _log_denominator(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self._blend(_either(u, v), Positive.one() + u.above * v.above).logarithm()

    def _log_linear(self, u: Coordinate) -> TensorVariable:
        """Return log(1 - theta (1 - u))."""
        return self._blend(u.below, Positive.one() + u.above).logarithm()

    def below_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return -u.x - v.x - self._log_denominator(u, v)

    def at_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self._log_linear(v) - v.x - 2 * self._log_denominator(u, v)

    def at_at(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        two = Positive.of(2.0)
        numerator = self._log_quadratic_blend(
            two * u.below * v.below, _either(u, v), two * (u.above + v.above)
        )
        return numerator - 3 * self._log_denominator(u, v)

    def below_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self._log_linear(u) - u.x + v.log_rest - self._log_denominator(u, v)

    def at_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        square = u.above * u.above
        complement = (Positive.one() + u.above) * u.below  # 1 - square
        numerator = self._log_quadratic_blend(
            u.below * u.below + complement * v.below,
            complement + square * v.below,
            u.above + u.above + v.above * (Positive.one() + square),
        )
        return numerator + v.log_rest - 2 * self._log_denominator(u, v)

    def above_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        numerator = self._blend(u.below + v.below, u.above + v.above).logarithm()
        return numerator + u.log_rest + v.log_rest - self._log_denominator(u, v)

    def priors(self, prefix: str) -> list[TensorVariable]:
        return [pm.Uniform(f"{prefix}theta", -1, 1)]

    def kendall_excess(self, t: Coordinate) -> TensorVariable:
        return pt.exp(t.log_rest - t.x) * log1p_growth((1 - self.theta) * pt.expm1(t.x))

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        clayton = Clayton(1.0).tail(corner, x, y)
        return None if clayton is None else pt.switch(self.theta >= 1, clayton, 0.0)

    def ridges(self) -> list[Ridge]:
        return []


def _either(u: Coordinate, v: Coordinate) -> Positive:
    """Return 1 - (1 - u)(1 - v)."""
    return u.below + u.above * v.below

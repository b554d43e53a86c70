"""Gumbel-Barnett: C(u, v) = uv exp(-theta log u log v)."""

from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.archimedean import log1p_growth
from pymc_liebscher.core.bivariate import Bivariate, log_one_minus_exp
from pymc_liebscher.core.geometry import Corner, Ridge, Tail
from pymc_liebscher.core.point import Coordinate, stack_last
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.core.ranges import UNIT
from pymc_liebscher.numerics.logspace import log_add, log_exprel, safe_log
from pymc_liebscher.numerics.positive import Positive


class GumbelBarnett(Bivariate):
    r"""The bivariate Gumbel-Barnett copula, for negative dependence.

    .. math:: C(u, v) = uv \exp(-\theta \log u \log v)

    ===============  ========================
    Support          :math:`(0, 1)^2`
    Tail dependence  none
    ===============  ========================

    It is the survival copula of Gumbel's bivariate exponential law. Kendall's tau falls to -0.36.

    Parameters
    ----------
    theta : tensor_like of float
        In [0, 1]. 0 is independence.

    References
    ----------
    Nelsen, R. B. (2006). An Introduction to Copulas, 2nd edition. Springer.

    Examples
    --------
    >>> pm.draw(pml.GumbelBarnett.dist(0.5), 100).shape
    (100, 2)
    """

    ranges: ClassVar = {"theta": UNIT}

    def _log_blend(self, log_value: TensorVariable) -> TensorVariable:
        """Return log(1 - theta + theta value)."""
        return log_add(safe_log(1 - self.theta), safe_log(self.theta) + log_value)

    def below_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return -u.x - v.x - self.theta * u.x * v.x

    def at_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return pt.log1p(self.theta * v.x) - v.x - self.theta * u.x * v.x

    def at_at(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        x, y = Positive(u.log_x, u.x), Positive(v.log_x, v.x)
        total = Positive.of(self.theta) * (x * Positive.of(1 + self.theta * v.x) + y)
        return total.plus(1 - self.theta).logarithm() - self.theta * u.x * v.x

    def below_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return log_one_minus_exp(v.log_x + pt.log1p(self.theta * u.x)) - u.x

    def at_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # -log P(V <= v | u) = y (1 - theta + theta (x + 1 - log1p(z) / z)), with z = theta y
        z = self.theta * v.x
        small = z < 1e-3
        w, large = pt.switch(small, z, 0.0), pt.switch(small, 1.0, z)
        series = safe_log(self.theta) + v.log_x + pt.log(1 / 2 - w * (1 / 3 - w * (1 / 4 - w / 5)))
        shortfall = pt.switch(small, series, pt.log(1 - pt.log1p(large) / large))
        return log_one_minus_exp(v.log_x + self._log_blend(log_add(u.log_x, shortfall)))

    def above_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # The result is (1 - u)(1 - v)(1 - theta + theta (1 - exp(-s))).
        leading_term = log_add(u.log_x, v.log_x) - np.log(2)
        s = log_exprel(u.x) + log_exprel(v.x) - log_exprel(-self.theta * u.x * v.x)
        tiny = leading_term < -37
        log_s = pt.switch(tiny, leading_term, pt.log(pt.switch(tiny, 1.0, s)))
        return u.log_rest + v.log_rest + self._log_blend(log_one_minus_exp(log_s))

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        # Given x, y mixes a Gamma(1) and a Gamma(2) of one rate.
        x = random.exponential(size)
        rate = 1 + self.theta * x
        second_stage = random.uniform(size) * rate < self.theta
        y = (random.exponential(size) + second_stage * random.exponential(size)) / rate
        return stack_last([x, y])

    def priors(self, prefix: str) -> list[TensorVariable]:
        return [pm.Uniform(f"{prefix}theta")]

    def kendall_excess(self, t: Coordinate) -> TensorVariable:
        return pt.exp(t.log_x - t.x) * log1p_growth(self.theta * t.x)

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        return None

    def ridges(self) -> list[Ridge]:
        return []

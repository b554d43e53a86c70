"""Joe: phi(u) = -log(1 - (1 - u)**theta)."""

from typing import ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import stirling2

from pymc_liebscher.core.archimedean import Archimedean, log_geometric
from pymc_liebscher.core.bivariate import log_one_minus_exp
from pymc_liebscher.core.geometry import Corner, Tail
from pymc_liebscher.core.point import Coordinate, shared
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.core.ranges import FROM_ONE
from pymc_liebscher.families.gumbel import Gumbel, one_minus_inverse, prior_from_one
from pymc_liebscher.numerics.graphs import leading
from pymc_liebscher.numerics.logspace import (
    LOG_ZERO,
    TINY,
    log_add,
    log_complement,
    log_plus,
    log_softplus,
    log_sum,
    safe_log,
)
from pymc_liebscher.numerics.marks import shortcut
from pymc_liebscher.numerics.positive import Positive


class Joe(Archimedean):
    r"""The Joe copula.

    .. math:: C(u) = 1 - \Big(1 - \prod_j \big(1 - (1 - u_j)^\theta\big)\Big)^{1/\theta}

    ===============  ========================
    Support          :math:`(0, 1)^d`
    Tail dependence  upper
    ===============  ========================

    It tends to :class:`Comonotonic` as theta grows, and has the upper tail of :class:`Gumbel`.

    Parameters
    ----------
    theta : tensor_like of float
        At least 1, which is independence.
    d : int, default 2
        The number of variables.

    References
    ----------
    Joe, H. (2014). Dependence Modeling with Copulas. Chapman & Hall.

    Examples
    --------
    >>> pm.draw(pml.Joe.dist(2.0), 100).shape
    (100, 2)
    """

    ranges: ClassVar = {"theta": FROM_ONE}

    @shared
    def _powered_rest(self, u: Coordinate) -> Coordinate:
        """Return (1 - u)**theta."""
        return u.reflected.power(self.theta)

    def log_generator(self, u: Coordinate) -> TensorVariable:
        return self._powered_rest(u).reflected.log_x

    def inverse(self, log_t: TensorVariable) -> Coordinate:
        """Return psi(t), precise at both ends."""
        return Coordinate.from_log_x(log_t).reflected.power(1 / self.theta).reflected

    def log_slope(self, u: Coordinate) -> TensorVariable:
        return pt.log(self.theta) + (self.theta - 1) * u.log_rest - self._powered_rest(u).log_rest

    def log_inverse(self, log_t: TensorVariable, order: int) -> TensorVariable:
        decay = Coordinate.from_log_x(log_t)
        if order == 0:
            return decay.reflected.power(1 / self.theta).log_rest
        beta = one_minus_inverse(self.theta)
        first = -pt.log(self.theta) - decay.x - beta * decay.log_rest
        if order == 1:
            return first
        log_odds = -decay.x - decay.log_rest
        # log(1 + beta odds), factored so that nothing cancels for either small or large odds
        shift = pt.maximum(log_odds, 0.0)
        return first + shift + log_plus(-shift, beta * pt.exp(log_odds - shift))

    def log_inverse_table(self, log_t: TensorVariable, orders: np.ndarray) -> TensorVariable:
        # |psi^(k)| = |psi'| sum_m S(k, m + 1) beta (beta + 1) ... (beta + m - 1) odds**m
        decay = Coordinate.from_log_x(log_t)
        m = leading(np.arange(orders[-1]), log_t)
        factors = safe_log(one_minus_inverse(self.theta) + np.maximum(m - 1, 0)) * (m > 0)
        terms = pt.cumsum(factors, axis=0) - m * (decay.x + decay.log_rest)
        stirling = stirling2(orders[:, None], np.arange(orders[-1]) + 1, exact=True).astype(float)
        logs = np.log(stirling, out=np.full_like(stirling, LOG_ZERO), where=stirling > 0)
        return self.log_inverse(log_t, 1) + log_sum(leading(logs, log_t) + terms, axis=1)

    def log_frailty(self, random: Randomness, size: Shape) -> TensorVariable:
        # Sibuya's law: a geometric variate whose chance of success is Beta(1/theta, 1 - 1/theta).
        success = random.log_gamma(1 / self.theta, size)
        failure = random.log_gamma(pt.maximum(one_minus_inverse(self.theta), TINY), size)
        return log_geometric(log_softplus(success - failure), random, size)

    @shared
    def _total(self, u: Coordinate, v: Coordinate) -> Positive:
        """Return (1 - C)**theta = a + b - ab, for a = (1 - u)**theta and b likewise."""
        a, b = self._powered_rest(u), self._powered_rest(v)
        return a.below + b.below * a.above

    def below_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        total, rest = self._total(u, v), self._powered_rest(u).above * self._powered_rest(v).above
        level = Coordinate.from_tails(total.log, rest.log)
        quick = pt.switch(rest.plain < 0.5, pt.log1p(-rest.plain), total.logarithm())
        cdf = level.power(1 / self.theta).log_rest
        return shortcut(cdf, log_complement(quick * (1 / self.theta)), rest.in_range)

    def at_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        share = u.log_rest - self._total(u, v).logarithm() * (1 / self.theta)
        return (self.theta - 1) * share + self._powered_rest(v).log_rest

    def at_at(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        total = self._total(u, v)
        root = total.logarithm() * (1 / self.theta)
        curvature = total.plus(self.theta - 1).logarithm() - root
        return (self.theta - 1) * (u.log_rest - root + (v.log_rest - root)) + curvature

    def _log_odds(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        """Return log(r), where (1 - C)**theta = (1 - u)**theta (1 + r)."""
        return self.theta * (v.log_rest - u.log_rest) + self._powered_rest(u).log_rest

    def below_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # u - C = (1 - C) (1 - (1 + r)**(-1 / theta))
        growth = log_softplus(self._log_odds(u, v)) - pt.log(self.theta)
        return self._total(u, v).log / self.theta + log_one_minus_exp(growth)

    def at_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        growth = safe_log(one_minus_inverse(self.theta)) + log_softplus(self._log_odds(u, v))
        return log_one_minus_exp(log_add(growth, self.log_generator(v)))

    def above_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # With a = (1 - u)**theta, b likewise: Gumbel's lift at (1 - u, 1 - v), plus
        # (a + b)**(1 / theta) - (a + b - ab)**(1 / theta).
        lift = Gumbel(self.theta).log_lift(
            Coordinate.from_log_x(u.log_rest), Coordinate.from_log_x(v.log_rest)
        )
        log_a, log_b = self.theta * u.log_rest, self.theta * v.log_rest
        shrinkage = log_softplus(-log_add(self._powered_rest(u).log_rest - log_a, -log_b))
        remainder = log_one_minus_exp(shrinkage - pt.log(self.theta))
        return log_add(lift, log_add(log_a, log_b) / self.theta + remainder)

    def priors(self, prefix: str) -> list[TensorVariable]:
        return [prior_from_one(f"{prefix}theta")]

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        return Gumbel(self.theta).tail(corner, x, y)

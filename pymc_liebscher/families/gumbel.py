"""Gumbel: phi(u) = (-log u)**theta. It is also an extreme-value copula."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.archimedean import Archimedean
from pymc_liebscher.core.bivariate import log_one_minus_exp
from pymc_liebscher.core.extreme_value import ExtremeValueTails
from pymc_liebscher.core.point import Coordinate, shared
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.core.ranges import FROM_ONE
from pymc_liebscher.core.terms import Terms
from pymc_liebscher.numerics.graphs import leading
from pymc_liebscher.numerics.logspace import log_add, log_plus, log_softplus, log_sum, safe_log
from pymc_liebscher.numerics.positive import Positive, expm1, log1p_of_share


def one_minus_inverse(theta: TensorVariable) -> TensorVariable:
    return (theta - 1) / theta


def prior_from_one(name: str, rate: float = 0.5) -> TensorVariable:
    """Make the prior 1 + Gamma(2, rate), for a parameter whose range starts at 1."""
    return pm.Deterministic(name, 1 + pm.Gamma(f"{name}_excess", 2, rate))


class Gumbel(ExtremeValueTails, Archimedean):
    r"""The Gumbel copula. ``pm.Gumbel`` is another thing: a univariate distribution.

    .. math:: C(u) = \exp\Big(-\Big(\sum_j (-\log u_j)^\theta\Big)^{1/\theta}\Big)

    ===============  ========================
    Support          :math:`(0, 1)^d`
    Tail dependence  upper
    ===============  ========================

    It tends to :class:`Comonotonic` as theta grows, and Kendall's tau is 1 - 1 / theta. It is the
    only Archimedean extreme-value copula.

    Parameters
    ----------
    theta : tensor_like of float
        At least 1, which is independence.
    d : int, default 2
        The number of variables.

    References
    ----------
    Nelsen, R. B. (2006). An Introduction to Copulas, 2nd edition. Springer.

    Examples
    --------
    >>> pm.draw(pml.Gumbel.dist(2.0), 100).shape
    (100, 2)
    """

    ranges: ClassVar = {"theta": FROM_ONE}

    def log_generator(self, u: Coordinate) -> TensorVariable:
        return self.theta * u.log_x

    def log_slope(self, u: Coordinate) -> TensorVariable:
        return pt.log(self.theta) + (self.theta - 1) * u.log_x + u.x

    def log_inverse(self, log_t: TensorVariable, order: int) -> TensorVariable:
        log_root, log_theta = log_t / self.theta, pt.log(self.theta)
        if order == 0:
            return -pt.exp(log_root)
        first = -pt.exp(log_root) - one_minus_inverse(self.theta) * log_t - log_theta
        if order == 1:
            return first
        return first - log_t + log_plus(log_root - log_theta, one_minus_inverse(self.theta))

    def log_inverse_table(self, log_t: TensorVariable, orders: np.ndarray) -> TensorVariable:
        # |psi^(k)(t)| = psi(t) t**-k sum_m c[k, m] (t**(1 / theta) / theta)**m, with no c negative.
        m = np.arange(1.0, orders[-1] + 1)
        powers, beta = leading(m, log_t), pt.atleast_Nd(one_minus_inverse(self.theta), n=log_t.ndim)
        rows = [pt.second(beta, leading(1.0 * (m == 1), log_t))]
        for k in range(1, orders[-1]):
            # The index wraps round to an entry that is still zero.
            lower = rows[-1][np.arange(len(m)) - 1]
            rows.append((k - powers + powers * beta) * rows[-1] + lower)
        coefficients = pt.stack([rows[k - 1] for k in orders])
        log_argument = log_t / self.theta - pt.log(self.theta)
        polynomial = log_sum(safe_log(coefficients) + powers * log_argument, axis=1)
        return self.log_inverse(log_t, 0) - leading(orders, log_t) * log_t + polynomial

    def log_frailty(self, random: Randomness, size: Shape) -> TensorVariable:
        # Kanter's (1975) representation of the positive stable law.
        angle, beta = (1 - random.uniform(size)) * np.float64(np.pi), one_minus_inverse(self.theta)
        spread = safe_log(pt.sin(beta * angle)) - pt.log(random.exponential(size))
        return (
            pt.log(pt.sin(angle / self.theta))
            - self.theta * pt.log(pt.sin(angle))
            + (self.theta - 1) * spread
        )

    @shared
    def _beyond_larger(self, u: Coordinate, v: Coordinate) -> tuple[Coordinate, Any, Any]:
        """For l = -log C and the larger m of x and y, return m, log(l / m) and l - m."""
        ordered = u.log_x > v.log_x
        large, small = u.where(ordered, v), v.where(ordered, u)
        excess = log1p_of_share(pt.exp(self.theta * (small.log_x - large.log_x))) * (1 / self.theta)
        return large, excess, large.x * expm1(excess)

    @shared
    def terms(self, u: Coordinate, v: Coordinate) -> Terms:
        large, excess, beyond = self._beyond_larger(u, v)
        total = Positive(large.log_x + excess, large.x + beyond)
        # dl/dx = (x / l)**(theta - 1)
        by_u, by_v = (
            Positive.exp((self.theta - 1) * (w.log_x - large.log_x - excess)) for w in (u, v)
        )
        lift = pt.switch(u.log_x > v.log_x, v.x, u.x) - beyond
        return Terms(lift, by_u, by_v, by_u * by_v * (total.plus(self.theta - 1) / total))

    def drop(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        large, _, beyond = self._beyond_larger(u, v)
        return large.x - u.x + beyond

    @shared
    def _log_log_growth(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        """Return log(log(1 + (y / x)**theta))."""
        return log_softplus(self.theta * (v.log_x - u.log_x))

    def elasticity(self, u: Coordinate, v: Coordinate) -> Coordinate:
        log_beta = safe_log(one_minus_inverse(self.theta))
        return Coordinate.from_log_x(log_beta + self._log_log_growth(u, v))

    def log_drop(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # l - x = l (1 - x / l)
        log_l = log_add(self.log_generator(u), self.log_generator(v)) / self.theta
        return log_l + log_one_minus_exp(self._log_log_growth(u, v) - pt.log(self.theta))

    def priors(self, prefix: str) -> list[TensorVariable]:
        return [prior_from_one(f"{prefix}theta")]

    def kendall_tau(self) -> TensorVariable:
        return one_minus_inverse(self.theta)

    @staticmethod
    def from_tau(tau: TensorVariable) -> TensorVariable:
        return 1 / (1 - tau)

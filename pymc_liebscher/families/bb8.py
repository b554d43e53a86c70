"""BB8: phi(u) = phi_Joe(delta u) - phi_Joe(delta).

So C(u, v) = C_Joe(delta u, w) / delta, where phi_Joe(w) = phi(v).
"""

from typing import ClassVar

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.archimedean import log_geometric
from pymc_liebscher.core.bivariate import log_one_minus_exp
from pymc_liebscher.core.composed import TwoParameter
from pymc_liebscher.core.geometry import Corner, Tail
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.core.ranges import FROM_ONE, Range
from pymc_liebscher.families.gumbel import one_minus_inverse, prior_from_one
from pymc_liebscher.families.joe import Joe
from pymc_liebscher.numerics.logspace import TINY, log_add, log_softplus, safe_log


class BB8(TwoParameter):
    r"""The bivariate BB8 copula, which lies between Joe's and Frank's.

    .. math:: C(u, v) = \frac{1}{\delta} \Big(1 - \Big(1 - \frac{a(u)\, a(v)}{a(1)}\Big)^{1/\theta}
            \Big), \quad a(u) = 1 - (1 - \delta u)^\theta

    ===============  ========================
    Support          :math:`(0, 1)^2`
    Tail dependence  upper, at delta = 1 only
    ===============  ========================

    It is :class:`Joe` at delta = 1, and independence at theta = 1. It tends to :class:`Frank` as
    theta grows while theta delta stays fixed.

    Parameters
    ----------
    theta : tensor_like of float
        At least 1.
    delta : tensor_like of float
        In (0, 1].

    References
    ----------
    Joe, H. (2014). Dependence Modeling with Copulas. Chapman & Hall.

    Examples
    --------
    >>> pm.draw(pml.BB8.dist(4.0, 0.7), 100).shape
    (100, 2)
    """

    ranges: ClassVar = {"theta": FROM_ONE, "delta": Range(0, 1, "(]")}

    @property
    def _joe(self) -> Joe:
        return Joe(self.theta)

    @property
    def _log_shift(self) -> TensorVariable:
        """The log of phi_Joe(delta)."""
        return self._joe.log_generator(Coordinate.from_u(self.delta))

    def _shrunk(self, u: Coordinate) -> Coordinate:
        """Return delta u."""
        delta = Coordinate.from_u(self.delta)
        return Coordinate(delta.x + u.x, log_add(delta.log_x, u.log_x))

    def _log_rise(self, u: Coordinate) -> TensorVariable:
        """Return log(a(1) - a(u)), from the odds delta (1 - u) / (1 - delta)."""
        log_odds = pt.log(self.delta) + u.log_rest - safe_log(1 - self.delta)
        share = log_one_minus_exp(pt.log(self.theta) + log_softplus(log_odds))
        return self.theta * self._shrunk(u).log_rest + share

    def log_generator(self, u: Coordinate) -> TensorVariable:
        log_a = self._shrunk(u).reflected.power(self.theta).log_rest
        return log_softplus(self._log_rise(u) - log_a)

    def log_slope(self, u: Coordinate) -> TensorVariable:
        return self._joe.log_slope(self._shrunk(u)) + pt.log(self.delta)

    def log_inverse(self, log_t: TensorVariable, order: int) -> TensorVariable:
        return self._joe.log_inverse(log_add(log_t, self._log_shift), order) - pt.log(self.delta)

    def _for_joe(self, u: Coordinate, v: Coordinate) -> tuple[Coordinate, Coordinate]:
        return self._shrunk(u), self._joe.inverse(self.log_generator(v))

    def below_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self._joe.below_above(*self._for_joe(u, v)) - pt.log(self.delta)

    def at_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self._joe.at_above(*self._for_joe(u, v))

    def above_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # With f(z) = z**(1 / theta), e = 1 - a(1), the rises p and q, and m = e + p + q, it is
        # [f(e + p) + f(e + q) - f(e) - f(m)] + [f(m) - f(m - pq / a(1))], over delta.
        log_p, log_q = self._log_rise(u), self._log_rise(v)
        log_e, log_top = self.theta * safe_log(1 - self.delta), -pt.exp(self._log_shift)
        with_p, with_q = log_add(log_e, log_p), log_add(log_e, log_q)
        log_m, log_theta = log_add(with_p, log_q), pt.log(self.theta)
        log_beta = safe_log(one_minus_inverse(self.theta))

        def chord(log_odds: TensorVariable) -> Coordinate:
            """Return (1 - f(z)) / (1 - z), at z = 1 / (1 + odds)."""
            z = Coordinate.from_log_x(log_softplus(log_odds))
            rest = log_one_minus_exp(z.log_x + log_beta) - z.x / self.theta
            log_chord = log_one_minus_exp(z.log_x - log_theta) - z.log_rest
            return Coordinate.from_tails(log_chord, rest - z.log_rest)

        # The first bracket is f(m) pq / m**2 [(xy)**-beta chord(e / mxy) - chord(x) chord(y)], with
        # x = (e + p) / m, y likewise, and beta = 1 - 1 / theta.
        odds, log_pq = (log_q - with_p, log_p - with_q), log_p + log_q
        log_power = log_beta + log_add(*map(log_softplus, odds))
        larger = pt.exp(log_power) - chord(log_pq - log_e - log_m).x
        log_ratio = larger + chord(odds[0]).x + chord(odds[1]).x
        first = log_pq - 2 * log_m + larger + log_one_minus_exp(safe_log(log_ratio))
        log_lesser = log_add(with_p, log_q - pt.exp(self.log_generator(u)))
        second = log_one_minus_exp(log_softplus(log_pq - log_top - log_lesser) - log_theta)
        return log_m / self.theta + log_add(first, second) - pt.log(self.delta)

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        # The frailty has Sibuya's law tilted by a(1)**n. That is geometric with a chance of failure
        # a(1) / (1 + r), where r is (1 - delta U)**theta times a ratio of two gamma variates.
        log_r = (
            self.theta * pt.log1p(-self.delta * random.uniform(size))
            + random.log_gamma(1 + 1 / self.theta, size)
            - random.log_gamma(pt.maximum(one_minus_inverse(self.theta), TINY), size)
        )
        log_frailty = log_geometric(log_add(self._log_shift, log_softplus(log_r)), random, size)
        log_t = pt.log(random.exponential((*size, 2))) - log_frailty[..., None]
        return pt.abs(BB8(self.theta[..., None], self.delta[..., None]).log_inverse(log_t, 0))

    def priors(self, prefix: str) -> list[TensorVariable]:
        return [prior_from_one(f"{prefix}theta", 0.25), pm.Uniform(f"{prefix}delta")]

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        joe = self._joe.tail(corner, x, y)
        return None if joe is None else pt.switch(self.delta >= 1, joe, 0.0)

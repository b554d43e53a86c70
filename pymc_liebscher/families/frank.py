"""Frank: phi(u) = -log((1 - exp(-theta u)) / (1 - exp(-theta))).

Written with exprel, the bivariate formulas hold for both signs of theta and through zero.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.families.archimedean import Archimedean, leading, log_geometric
from pymc_liebscher.families.base import Constraint
from pymc_liebscher.families.point import Coordinate, stack_last
from pymc_liebscher.families.randomness import Randomness, Shape
from pymc_liebscher.numerics.logspace import log_add, log_exprel


class Frank(Archimedean):
    def constraints(self) -> list[Constraint]:
        finite = pt.abs(self.theta) < np.inf
        if self.d == 2:
            return [(finite, "Frank needs a finite theta")]
        return [(finite & (self.theta >= 0), "Frank needs theta >= 0 when d > 2")]

    def log_generator(self, u: Coordinate) -> TensorVariable:
        below, above = self.theta * pt.exp(-u.x), self.theta * pt.exp(u.log_rest)
        total = log_exprel(-self.theta)
        return Coordinate.from_tails(
            log_exprel(-below) - u.x - total, log_exprel(-above) + u.log_rest - below - total
        ).log_x

    def log_slope(self, u: Coordinate) -> TensorVariable:
        return u.x - log_exprel(self.theta * pt.exp(-u.x))

    def _log_remainder(self, log_t: TensorVariable) -> TensorVariable:
        """Return log(1 - z), where z = (1 - exp(-theta)) exp(-t)."""
        decay = Coordinate.from_log_x(log_t)
        return log_add(decay.log_rest, -self.theta - decay.x)

    def log_inverse(self, log_t: TensorVariable, order: int) -> TensorVariable:
        remainder = self._log_remainder(log_t)
        divisor = order * remainder if order else log_exprel(remainder)
        return log_exprel(-self.theta) - pt.exp(log_t) - divisor

    def log_inverse_table(self, log_t: TensorVariable, orders: np.ndarray) -> TensorVariable:
        # The polylogarithm of order 1 - k is z A(z) / (1 - z)**k, with A an Eulerian polynomial.
        z = -pt.expm1(-self.theta) * pt.exp(-pt.exp(log_t))
        powers = pt.maximum(z, 1e-30) ** leading(np.arange(orders[-1], dtype="float64"), log_t)
        polynomial = (leading(_eulerian_numbers(orders[-1])[orders - 1], log_t) * powers).sum(1)
        higher = leading(orders - 1, log_t) * self._log_remainder(log_t)
        return self.log_inverse(log_t, 1) - higher + pt.log(polynomial)

    def log_frailty(self, random: Randomness, size: Shape) -> TensorVariable:
        # Kemp (1981): the logarithmic law is geometric, with success exp(-theta U).
        success = Coordinate.from_x(self.theta * random.uniform(size))
        return log_geometric(success.reflected.log_x, random, size)

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        if self.d > 2:
            return super().draw(random, size)
        x = Archimedean.draw(Frank(pt.abs(self.theta)), random, size)
        mirrored = Coordinate.from_x(x[..., 1]).reflected.x
        return stack_last([x[..., 0], pt.switch(self.theta < 0, mirrored, x[..., 1])])

    # Flipping one coordinate changes the sign of theta.
    def below_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return Frank(-self.theta).below_below(u, v.reflected)

    def at_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return Frank(-self.theta).at_below(u, v.reflected)

    def above_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self.below_below(u.reflected, v.reflected)


def _eulerian_numbers(count: int) -> np.ndarray:
    """Return the coefficients of the first ``count`` Eulerian polynomials, one per row."""
    numbers = np.zeros((count, count))
    numbers[:, 0] = 1
    m = np.arange(1, count)
    for n in range(2, count):
        numbers[n, 1:] = (m + 1) * numbers[n - 1, 1:] + (n - m) * numbers[n - 1, :-1]
    return numbers

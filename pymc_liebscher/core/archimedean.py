"""Archimedean copulas, psi(phi(u_1) + ... + phi(u_d)), in any dimension."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.bivariate import Bivariate
from pymc_liebscher.core.copula import ABOVE, AT, Sides, masked_sums, subset_masks
from pymc_liebscher.core.geometry import DIAGONAL, Ridge
from pymc_liebscher.core.point import Coordinate, Point
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.numerics.logspace import log_add, log_exprel, log_sum

# The coefficients of the derivatives of psi grow like order!, which overflows past 170.
MAX_ORDER = 100


class BivariateArchimedean(Bivariate):
    """A family given by its generator phi, and two derivatives of its inverse psi."""

    @abstractmethod
    def log_generator(self, u: Coordinate) -> TensorVariable:
        """Return log(phi(u))."""

    @abstractmethod
    def log_slope(self, u: Coordinate) -> TensorVariable:
        """Return log(-phi'(u))."""

    @abstractmethod
    def log_inverse(self, log_t: TensorVariable, order: int) -> TensorVariable:
        """Return the log of the absolute derivative of psi at t, of order 0, 1 or 2."""

    def below_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self.log_inverse(self._log_pair_total(u, v), 0)

    def at_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self.log_inverse(self._log_pair_total(u, v), 1) + self.log_slope(u)

    def at_at(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        slopes = self.log_slope(u) + self.log_slope(v)
        return self.log_inverse(self._log_pair_total(u, v), 2) + slopes

    def _log_pair_total(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return log_add(self.log_generator(u), self.log_generator(v))

    def kendall_excess(self, t: Coordinate) -> TensorVariable:
        return pt.exp(self.log_generator(t) - self.log_slope(t))

    def ridges(self) -> list[Ridge]:
        return [DIAGONAL]


class Archimedean(BivariateArchimedean):
    """The same in any dimension, given all derivatives of psi and a frailty."""

    def __init__(self, theta: Any, d: int = 2) -> None:
        super().__init__(theta)
        self.d = d

    @abstractmethod
    def log_inverse_table(self, log_t: TensorVariable, orders: np.ndarray) -> TensorVariable:
        """Return ``log_inverse`` for any positive orders, along a new first axis."""

    @abstractmethod
    def log_frailty(self, random: Randomness, size: Shape) -> TensorVariable:
        """Draw the log of the variable whose Laplace transform is psi."""

    def log_prob(self, point: Point, sides: Sides) -> TensorVariable:
        if self.d == 2:
            return super().log_prob(point, sides)
        if ABOVE in sides:
            return self.log_prob_by_differences(point, sides)
        return self._log_partials(point, np.array([[side is AT for side in sides]]))[0]

    def log_prob_table(self, point: Point, active: Sequence[int]) -> TensorVariable:
        return self._log_partials(point, subset_masks(active, self.d))

    def _log_partials(self, point: Point, masks: np.ndarray) -> TensorVariable:
        orders, positions = np.unique(masks.sum(axis=1), return_inverse=True)
        inverses, slopes = self.log_factors(point, orders)
        return inverses[positions] + masked_sums(slopes, masks)

    def log_factors(
        self, point: Point, orders: np.ndarray
    ) -> tuple[TensorVariable, TensorVariable]:
        """Return the logs of the factors that make up the partial derivatives of C.

        The derivative by k coordinates is the k-th derivative of psi times their slopes of phi. The
        former run over the ascending ``orders`` along the first axis, the latter along the last.
        """
        if orders[-1] > MAX_ORDER:
            raise ValueError(
                f"A density of {type(self).__name__} in d = {orders[-1]} dimensions is past the "
                f"limit of {MAX_ORDER}. Model fewer variables, or fit with Simulator."
            )
        columns = self.map_tensors(lambda tensor, _: tensor[..., None])
        log_t = log_sum(columns.log_generator(point.stacked), axis=-1)
        rows = [self.log_inverse(log_t, 0)[None]] if orders[0] == 0 else []
        if orders[-1] > 0:
            rows.append(self.log_inverse_table(log_t, orders[orders > 0]))
        return pt.concatenate(rows), columns.log_slope(point.stacked)

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        # Marshall and Olkin (1988): u_j = psi(E_j / V), for exponential E_j and the frailty V.
        log_frailty = self.log_frailty(random, size)
        log_t = pt.log(random.exponential((*size, self.d))) - log_frailty[..., None]
        # Rounding may leave log(psi) slightly above zero.
        return pt.abs(self.map_tensors(lambda tensor, _: tensor[..., None]).log_inverse(log_t, 0))


def log1p_growth(z: TensorVariable) -> TensorVariable:
    """Return (1 + z) log(1 + z) / z, which is 1 at z = 0."""
    return pt.exp(-log_exprel(-pt.log1p(z)))


def log_geometric(log_rate: TensorVariable, random: Randomness, size: Shape) -> TensorVariable:
    """Draw log(V) for V on 1, 2, ... with P(V > n) = exp(-rate n); V itself may overflow."""
    log_wait = pt.log(random.exponential(size)) - log_rate
    return pt.switch(log_wait > 37, log_wait, pt.log1p(pt.floor(pt.exp(pt.minimum(log_wait, 37)))))

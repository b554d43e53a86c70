"""Two-parameter families, psi(l(phi(u), phi(v))): an outer generator around an inner copula.

phi and psi are the outer family's, and exp(-l(s, t)) is the inner copula at (exp(-s), exp(-t)).
Since l lies between max(s, t) and s + t, each event with a side ABOVE is a sum of the outer
family's events at other levels, and nothing is subtracted.
"""

from abc import abstractmethod
from typing import Any, ClassVar

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.archimedean import Archimedean, BivariateArchimedean
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.numerics.logspace import as_float, log_add, log_plus


class TwoParameter(BivariateArchimedean):
    core_ndims: ClassVar = {"theta": 0, "delta": 0}

    def __init__(self, theta: Any, delta: Any) -> None:
        self.theta, self.delta = as_float(theta), as_float(delta)


class Composed(TwoParameter):
    """The outer family has the parameter theta, and the inner one delta."""

    outer_family: ClassVar[Any]
    inner_family: ClassVar[Any]

    @property
    def outer(self) -> Any:
        return self.outer_family(self.theta)

    @property
    def inner(self) -> Any:
        """A family that is ``PositivelyDependent``."""
        return self.inner_family(self.delta)

    @abstractmethod
    def tilted_inner(self, log_frailty: TensorVariable) -> Archimedean:
        """Return the inner copula given the outer frailty V, with V l(s / V, t / V) for l(s, t)."""

    def _inside(self, u: Coordinate) -> Coordinate:
        """Return exp(-phi(u)), the inner copula's argument."""
        return Coordinate.from_log_x(self.outer.log_generator(u))

    def _equivalent(self, u: Coordinate, v: Coordinate) -> Coordinate:
        """Return the level w at which the outer copula has C(u, w) equal to this one's C(u, v)."""
        return self.outer.inverse(self.inner.log_drop(self._inside(u), self._inside(v)))

    def below_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self.outer.below_above(u, self._equivalent(u, v))

    def at_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        share = self.inner.elasticity(self._inside(u), self._inside(v))
        return log_add(self.outer.at_above(u, self._equivalent(u, v)) - share.x, share.log_rest)

    def above_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # It is the outer family's probability of the same event, plus psi(l) - psi(s + t).
        outer, a, b = self.outer, self._inside(u), self._inside(v)
        cdf = outer.inverse(log_add(a.log_x, self.inner.log_drop(a, b)))
        gain = outer.below_above(cdf, outer.inverse(self.inner.log_lift(a, b)))
        return log_add(outer.above_above(u, v), gain)

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        log_frailty = self.outer.log_frailty(random, size)
        log_t = pt.log(self.tilted_inner(log_frailty).draw(random, size)) - log_frailty[..., None]
        return self.outer_family(self.theta[..., None]).inverse(log_t).x


class OuterPower(Composed):
    """The inner family is Gumbel's, so the generator is the outer one to the power delta."""

    def log_generator(self, u: Coordinate) -> TensorVariable:
        return self.delta * self.outer.log_generator(u)

    def log_slope(self, u: Coordinate) -> TensorVariable:
        power = pt.log(self.delta) + (self.delta - 1) * self.outer.log_generator(u)
        return power + self.outer.log_slope(u)

    def log_inverse(self, log_t: TensorVariable, order: int) -> TensorVariable:
        log_root = log_t / self.delta
        if order == 0:
            return self.outer.log_inverse(log_root, 0)
        first, scale = self.outer.log_inverse(log_root, 1), log_t + pt.log(self.delta)
        if order == 1:
            return first + log_root - scale
        curvature = log_plus(self.outer.log_inverse(log_root, 2) - first + log_root, self.delta - 1)
        return first + log_root - 2 * scale + curvature

    def tilted_inner(self, log_frailty: TensorVariable) -> Archimedean:
        return self.inner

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
from pymc_liebscher.core.geometry import DIAGONAL, Ridge
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.numerics.logspace import as_float, log_add, log_plus


class TwoParameter(BivariateArchimedean):
    core_ndims: ClassVar = {"theta": 0, "delta": 0}

    def __init__(self, theta: Any, delta: Any) -> None:
        self.theta, self.delta = as_float(theta), as_float(delta)

    def ridges(self) -> list[Ridge]:
        return [DIAGONAL]


class Composed(TwoParameter):
    """The outer family has the parameter theta, and the inner one delta."""

    outer_family: ClassVar[Any]
    inner_family: ClassVar[Any]

    @property
    def outer(self) -> Any:
        return self.outer_family(self.theta)

    @property
    def inner(self) -> Any:
        """It has ``slope``, ``log_gap`` and ``log_excess``, as in ``ExtremeValueTails``."""
        return self.inner_family(self.delta)

    @abstractmethod
    def tilted_inner(self, log_frailty: TensorVariable) -> Archimedean:
        """Return the copula whose stable tail function is V l(s / V, t / V)."""

    def _inside(self, u: Coordinate) -> Coordinate:
        return Coordinate.from_log_x(self.outer.log_generator(u))

    def _gap(self, u: Coordinate, v: Coordinate) -> Coordinate:
        """Return the level w at which the outer copula has C(u, w) equal to this one's C(u, v)."""
        return self.outer.level(self.inner.log_gap(self._inside(u), self._inside(v)))

    def below_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self.outer.below_above(u, self._gap(u, v))

    def at_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        gap, slope = self._gap(u, v), self.inner.slope(self._inside(u), self._inside(v))
        return log_add(self.outer.at_above(u, gap) - slope.x, slope.log_rest)

    def above_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # The outer family's own, plus psi(l) - psi(s + t).
        outer, a, b = self.outer, self._inside(u), self._inside(v)
        cdf = outer.level(log_add(a.log_x, self.inner.log_gap(a, b)))
        gain = outer.below_above(cdf, outer.level(self.inner.log_excess(a, b)))
        return log_add(outer.above_above(u, v), gain)

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        log_frailty = self.outer.log_frailty(random, size)
        log_t = pt.log(self.tilted_inner(log_frailty).draw(random, size)) - log_frailty[..., None]
        return self.outer_family(self.theta[..., None]).level(log_t).x


class OuterPower(Composed):
    """For Gumbel's as the inner family, with which the generator is phi**delta."""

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
        bend = log_plus(self.outer.log_inverse(log_root, 2) - first + log_root, self.delta - 1)
        return first + log_root - 2 * scale + bend

    def tilted_inner(self, log_frailty: TensorVariable) -> Archimedean:
        return self.inner

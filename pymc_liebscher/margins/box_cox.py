"""Laws of the form mu + sigma (exp(xi Y) - 1) / xi, which is mu + sigma Y at xi = 0."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import Constraint
from pymc_liebscher.core.levels import zero
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.margins.base import TransformableMargin
from pymc_liebscher.margins.log_gamma import polynomial
from pymc_liebscher.numerics.logspace import TINY, as_float, log_exprel


class BoxCox(TransformableMargin):
    """A subclass gives the law of Y. The support ends where 1 + xi (x - mu) / sigma is 0."""

    core_ndims: ClassVar = {"mu": 0, "sigma": 0, "shape": 0}
    shape_name = "xi"
    support_may_move = True

    def __init__(self, mu: Any, sigma: Any, shape: Any) -> None:
        self.mu, self.sigma, self.shape = as_float(mu), as_float(sigma), as_float(shape)

    @property
    def xi(self) -> TensorVariable:
        return self.shape

    @abstractmethod
    def _tails(self, y: TensorVariable) -> Coordinate: ...

    @abstractmethod
    def _log_density(self, y: TensorVariable) -> TensorVariable: ...

    @abstractmethod
    def _quantile(self, level: Coordinate) -> TensorVariable: ...

    def _to_standard(self, value: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        """Return y = log(1 + xi z) / xi, and whether a value is past an end, where y is 0."""
        z = (value - self.mu) / self.sigma
        outside = (self.xi * z <= -1) | (pt.abs(z) > 1 / TINY)
        z = pt.switch(outside, 0.0, z)
        t = self.xi * z
        small = pt.abs(t) < 1e-3
        series = z * polynomial([1, -1 / 2, 1 / 3, -1 / 4, 1 / 5], pt.switch(small, t, 0.0))
        return pt.switch(small, series, pt.log1p(t) / pt.switch(small, 1.0, self.xi)), outside

    def _from_standard(self, y: TensorVariable) -> TensorVariable:
        return self.mu + self.sigma * y * pt.exp(log_exprel(self.xi * y))

    def tails(self, value: TensorVariable) -> Coordinate:
        y, outside = self._to_standard(value)
        return Coordinate.one().where(value > self.mu, zero()).where(outside, self._tails(y))

    def log_density(self, value: TensorVariable) -> TensorVariable:
        y, outside = self._to_standard(value)
        return pt.switch(outside, -np.inf, self._log_density(y) - self.xi * y - pt.log(self.sigma))

    def quantile(self, level: Coordinate) -> TensorVariable:
        y = self._quantile(level)
        # A level of 0 or 1 gives a y of the size of LOG_ZERO.
        at_end, bounded = pt.abs(y) > 1e27, self.xi * y < 0
        finite_end = self.mu - self.sigma / pt.switch(at_end & bounded, self.xi, 1.0)
        end = pt.switch(bounded, finite_end, pt.switch(y > 0, np.inf, -np.inf))
        return pt.switch(at_end, end, self._from_standard(pt.switch(at_end, 0.0, y)))

    def unconstrain(self, value: TensorVariable) -> TensorVariable:
        y, outside = self._to_standard(value)
        return pt.switch(outside, np.nan, y)

    def constrain(self, position: TensorVariable) -> TensorVariable:
        return self._from_standard(position)

    def constraints(self) -> list[Constraint]:
        finite = pt.abs(self.mu) + pt.abs(self.sigma) + pt.abs(self.shape) < np.inf
        return [(self.sigma > 0, "sigma > 0"), (finite, f"finite mu, sigma and {self.shape_name}")]

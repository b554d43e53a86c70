"""Margins made of other margins, which inherit the accuracy of their parts."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import IntervalTransform, Transform
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import Constraint
from pymc_liebscher.core.levels import log_between, weighted_mean, zero
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.margins.base import Margin, WrappingMargin
from pymc_liebscher.numerics.evaluation import known_value
from pymc_liebscher.numerics.graphs import is_constant
from pymc_liebscher.numerics.logspace import LOG_ZERO, as_float, log_add, safe_log


class PointMass(Margin):
    core_ndims: ClassVar = {"location": 0}

    def __init__(self, location: TensorVariable) -> None:
        self.discrete = not location.dtype.startswith("float")
        self.location = as_float(location)

    @property
    def atoms(self) -> list[TensorVariable]:
        return [self.location]

    def tails(self, value: TensorVariable) -> Coordinate:
        return Coordinate.one().where(value >= self.location, zero())

    def before(self, value: TensorVariable) -> Coordinate:
        return Coordinate.one().where(value > self.location, zero())

    def log_density(self, value: TensorVariable) -> TensorVariable:
        return pt.full_like(value, LOG_ZERO, dtype="float64")


class Mixture(Margin):
    core_ndims: ClassVar = {"weights": 1}
    parts = ("components",)

    def __init__(self, weights: TensorVariable, components: Sequence[Margin]) -> None:
        self.weights, self.components = as_float(weights), tuple(components)
        self.discrete = all(component.discrete for component in components)

    @property
    def atoms(self) -> list[TensorVariable]:
        return [atom for component in self.components for atom in component.atoms]

    @property
    def _log_weights(self) -> list[TensorVariable]:
        return [safe_log(self.weights[..., k]) for k in range(len(self.components))]

    def tails(self, value: TensorVariable) -> Coordinate:
        return weighted_mean(self._log_weights, [part.tails(value) for part in self.components])

    def before(self, value: TensorVariable) -> Coordinate:
        return weighted_mean(self._log_weights, [part.before(value) for part in self.components])

    def log_density(self, value: TensorVariable) -> TensorVariable:
        pairs = zip(self._log_weights, self.components, strict=True)
        return log_add(*(log_weight + part.finite_log_density(value) for log_weight, part in pairs))

    def constraints(self) -> list[Constraint]:
        valid = pt.all(self.weights >= 0, axis=-1) & pt.isclose(self.weights.sum(-1), 1.0)
        return [(valid, "0 <= weights <= 1, sum(weights) == 1"), *super().constraints()]


class Bounded(WrappingMargin):
    """A margin confined to [lower, upper]; either may be infinite."""

    core_ndims: ClassVar = {"lower": 0, "upper": 0}

    def __init__(self, base: Margin, lower: TensorVariable, upper: TensorVariable) -> None:
        super().__init__(base)
        self.lower, self.upper = as_float(lower), as_float(upper)

    @property
    def atoms(self) -> list[TensorVariable]:
        return self.base.atoms

    @property
    def support_may_move(self) -> bool:
        return super().support_may_move or not is_constant(self.lower + self.upper)

    def _inside(self, level: Coordinate) -> Coordinate:
        """Return the cdf between the bounds, given that of the base."""
        return level

    def tails(self, value: TensorVariable) -> Coordinate:
        level = self._inside(self.base.tails(value))
        return level.where(value < self.upper, Coordinate.one()).where(value >= self.lower, zero())

    def before(self, value: TensorVariable) -> Coordinate:
        level = self._inside(self.base.before(value))
        return level.where(value <= self.upper, Coordinate.one()).where(value > self.lower, zero())

    def log_density(self, value: TensorVariable) -> TensorVariable:
        inside = (value >= self.lower) & (value <= self.upper)
        return pt.switch(inside, self.base.log_density(value), -np.inf)

    def constraints(self) -> list[Constraint]:
        return [(self.lower <= self.upper, "lower <= upper"), *super().constraints()]


class Censored(Bounded):
    @property
    def atoms(self) -> list[TensorVariable]:
        return [self.lower, self.upper, *self.base.atoms]

    def quantile(self, level: Coordinate) -> TensorVariable:
        return pt.clip(self.base.quantile(level), self.lower, self.upper)

    def from_uniform(self, level: Coordinate) -> TensorVariable:
        return pt.clip(self.base.from_uniform(level), self.lower, self.upper)


class Truncated(Bounded):
    @property
    def support(self) -> tuple[float, float]:
        low, high = self.base.support
        lower, upper = known_value(self.lower), known_value(self.upper)
        # A count may equal its bounds.
        if lower is not None:
            low = max(low, lower.min() - self.discrete)
        if upper is not None:
            high = min(high, upper.max() + self.discrete)
        return low, high

    def transform(self) -> tuple[Transform, list]:
        ends = pt.maximum(self.lower, self.support[0]), pt.minimum(self.upper, self.support[1])
        return IntervalTransform(lambda: ends), []

    def _ends(self) -> tuple[Coordinate, Coordinate]:
        no_lower, no_upper = pt.isinf(self.lower), pt.isinf(self.upper)
        return (
            zero().where(no_lower, self.base.before(pt.switch(no_lower, 1.0, self.lower))),
            Coordinate.one().where(no_upper, self.base.tails(pt.switch(no_upper, 1.0, self.upper))),
        )

    def _inside(self, level: Coordinate) -> Coordinate:
        start, end = self._ends()
        log_mass = log_between(start, end)
        return Coordinate.from_tails(
            log_between(start, level) - log_mass, log_between(level, end) - log_mass
        )

    def log_density(self, value: TensorVariable) -> TensorVariable:
        return super().log_density(value) - log_between(*self._ends())

    def quantile(self, level: Coordinate) -> TensorVariable:
        inner = weighted_mean([level.log_rest, -level.x], list(self._ends()))
        # It may lie a rounding error outside.
        return pt.clip(self.base.quantile(inner), self.lower, self.upper)

"""Monotone maps of a margin, such as ``loc + scale * pm.Weibull.dist(...)``."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import Constraint
from pymc_liebscher.core.levels import zero
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.margins.base import Margin, TransformableMargin, WrappingMargin
from pymc_liebscher.numerics.evaluation import known_value
from pymc_liebscher.numerics.graphs import is_constant
from pymc_liebscher.numerics.logspace import as_float, safe_log


class Mapped(WrappingMargin, TransformableMargin):
    @abstractmethod
    def _image(self, inner: TensorVariable) -> TensorVariable:
        """Apply the map."""

    @abstractmethod
    def _inverse(self, value: TensorVariable) -> TensorVariable:
        """Undo the map."""

    def _preimage(self, value: TensorVariable) -> TensorVariable:
        """Undo the map, so that rounding takes no value off its atom."""
        inner = self._inverse(value)
        for atom in self.base.atoms:
            inner = pt.switch(pt.eq(value, self._image(atom)), atom, inner)
        return inner

    @property
    def atoms(self) -> list[TensorVariable]:
        return [self._image(atom) for atom in self.base.atoms]

    def _oriented(self, level: Coordinate, mirrored: Coordinate) -> Coordinate:
        """Return ``level`` where the map rises, and one minus ``mirrored`` where it falls."""
        return level

    def quantile(self, level: Coordinate) -> TensorVariable:
        return self._image(self.base.quantile(self._oriented(level, level)))

    def from_uniform(self, level: Coordinate) -> TensorVariable:
        return self._image(self.base.from_uniform(self._oriented(level, level)))

    def _base_transform(self, method: str, value: TensorVariable) -> TensorVariable:
        found: tuple[Transform, list] | None = self.base.transform()
        return getattr(found[0], method)(value, *found[1]) if found else value

    def unconstrain(self, value: TensorVariable) -> TensorVariable:
        return self._base_transform("forward", self._inverse(value))

    def constrain(self, position: TensorVariable) -> TensorVariable:
        return self._image(self._base_transform("backward", position))


class Affine(Mapped):
    core_ndims: ClassVar = {"shift": 0, "scale": 0}

    def __init__(self, base: Margin, shift: Any, scale: Any) -> None:
        super().__init__(base)
        self.shift, self.scale = as_float(shift), as_float(scale)
        known = known_value(self.scale)
        self.known_to_rise = known is not None and bool((known > 0).all())

    @property
    def support_may_move(self) -> bool:
        return super().support_may_move or not is_constant(self.shift + self.scale)

    @property
    def support(self) -> tuple[float, float]:
        shift, scale = known_value(self.shift), known_value(self.scale)
        if shift is None or scale is None or not scale.all():
            return super().support
        ends = [shift + scale * end for end in self.base.support]
        return float(np.min(ends)), float(np.max(ends))

    def _image(self, inner: TensorVariable) -> TensorVariable:
        return self.shift + self.scale * inner

    def _inverse(self, value: TensorVariable) -> TensorVariable:
        return (value - self.shift) / self.scale

    def _oriented(self, level: Coordinate, mirrored: Coordinate) -> Coordinate:
        return level if self.known_to_rise else level.where(self.scale > 0, mirrored.reflected)

    def tails(self, value: TensorVariable) -> Coordinate:
        inner = self._preimage(value)
        return self._oriented(self.base.tails(inner), self.base.before(inner))

    def before(self, value: TensorVariable) -> Coordinate:
        inner = self._preimage(value)
        return self._oriented(self.base.before(inner), self.base.tails(inner))

    def log_density(self, value: TensorVariable) -> TensorVariable:
        return self.base.log_density(self._preimage(value)) - pt.log(pt.abs(self.scale))

    def constraints(self) -> list[Constraint]:
        valid = (pt.abs(self.scale) > 0) & (pt.abs(self.shift) + pt.abs(self.scale) < np.inf)
        return [(valid, "a finite shift, and a finite scale other than 0"), *super().constraints()]


class Exponentiated(Mapped):
    @property
    def support(self) -> tuple[float, float]:
        low, high = np.exp(self.base.support)
        return low, high

    def _image(self, inner: TensorVariable) -> TensorVariable:
        return pt.exp(inner)

    def _inverse(self, value: TensorVariable) -> TensorVariable:
        return safe_log(value)

    def tails(self, value: TensorVariable) -> Coordinate:
        return self.base.tails(self._preimage(value)).where(value > 0, zero())

    def before(self, value: TensorVariable) -> Coordinate:
        return self.base.before(self._preimage(value)).where(value > 0, zero())

    def log_density(self, value: TensorVariable) -> TensorVariable:
        inner = self._preimage(value)
        return pt.switch(value > 0, self.base.log_density(inner) - inner, -np.inf)

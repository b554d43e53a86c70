"""A copula with some coordinates replaced by 1 - u."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import ABOVE, AT, BELOW, Copula, Sides, subset_masks
from pymc_liebscher.core.geometry import Corner, Ridge, Tail
from pymc_liebscher.core.point import Coordinate, Point
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.numerics.logspace import log_subtract

_MIRRORED = {BELOW: ABOVE, AT: AT, ABOVE: BELOW}


class Rotated(Copula):
    parts: ClassVar = ("bases",)

    def __init__(self, base: Copula, flip: Sequence[bool]) -> None:
        self.bases, self.flip, self.d = (base,), tuple(flip), base.d

    @property
    def base(self) -> Copula:
        return self.bases[0]

    def _mirror(self, point: Point) -> Point:
        if self.d == 2:
            return Point(u.reflected if f else u for u, f in zip(point, self.flip, strict=True))
        stacked = point.stacked
        return Point.from_stacked(stacked.reflected.where(np.array(self.flip), stacked), self.d)

    def log_prob(self, point: Point, sides: Sides) -> TensorVariable:
        mirrored = tuple(_MIRRORED[s] if f else s for s, f in zip(sides, self.flip, strict=True))
        return self.base.log_prob(self._mirror(point), mirrored)

    def log_density_with_gaps(self, point: Point, present: np.ndarray) -> TensorVariable | None:
        return self.base.log_density_with_gaps(self._mirror(point), present)

    def log_prob_table(self, point: Point, active: Sequence[int]) -> TensorVariable:
        flipped = np.flatnonzero(self.flip).tolist()
        table = self.base.log_prob_table(self.corners(self._mirror(point), flipped), active)
        masks = subset_masks(active, self.d)
        # A flipped coordinate that is not AT is found as the difference of two corners: set to 1
        # (free), and not (bounded). One that is AT is never set to 1, so those entries go.
        subsets, corners = np.nonzero(~(masks @ subset_masks(flipped, self.d).T))
        values = table[subsets, corners]
        for bit, j in enumerate(flipped):
            is_at, is_free = masks[subsets, j], corners & (1 << bit) > 0
            at, free, bounded = map(np.flatnonzero, (is_at, is_free, ~is_at & ~is_free))
            values = pt.concatenate([values[at], log_subtract(values[free], values[bounded])])
            kept = np.concatenate([at, bounded])
            subsets, corners = subsets[kept], corners[kept]
        return values[np.argsort(subsets)]

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        x = self.base.draw(random, size)
        return pt.switch(np.array(self.flip), Coordinate.from_x(x).reflected.x, x)

    def margin(self, indices: Sequence[int]) -> Copula:
        return rotate(self.base.margin(indices), [self.flip[j] for j in indices])

    def with_priors(self, prefix: str) -> Copula:
        return Rotated(self.base.with_priors(prefix), self.flip)

    def simplified(self) -> Copula:
        base = self.base.simplified()
        return base if base.is_unchanged_by(self.flip) else rotate(base, self.flip)

    def unrotated(self) -> tuple[Copula, int]:
        return self.base, 1 if self.flip[0] == self.flip[1] else -1

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        return self.base.tail((corner[0] != self.flip[0], corner[1] != self.flip[1]), x, y)

    def ridges(self) -> list[Ridge]:
        def mirror(u: Coordinate, j: int) -> Coordinate:
            return u.reflected if self.flip[j] else u

        def turned(ridge: Ridge) -> Ridge:
            log_density, reverses = ridge.log_density, self.flip[0] != self.flip[1]
            return replace(
                ridge,
                height=lambda u: mirror(ridge.height(mirror(u, 0)), 1),
                rising=None if ridge.rising is None else ridge.rising != reverses,
                power=None,
                log_density=log_density and (lambda point: log_density(self._mirror(point))),
            )

        return [turned(ridge) for ridge in self.base.ridges()]


def rotate(copula: Copula, flip: Sequence[bool]) -> Copula:
    """Flip coordinates. Two rotations become one, or none."""
    if isinstance(copula, Rotated):
        return rotate(copula.base, [a != b for a, b in zip(flip, copula.flip, strict=True)])
    return Rotated(copula, flip) if any(flip) else copula

"""A copula with some coordinates replaced by 1 - u."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.families.base import ABOVE, AT, BELOW, Copula, Sides, subset_masks
from pymc_liebscher.families.point import Coordinate, Point
from pymc_liebscher.families.randomness import Randomness, Shape
from pymc_liebscher.numerics.logspace import log_subtract

_MIRRORED = {BELOW: ABOVE, AT: AT, ABOVE: BELOW}


class Rotated(Copula):
    parts: ClassVar = ("bases",)

    def __init__(self, base: Copula, flip: Sequence[bool]) -> None:
        self.bases, self.flip, self.d = (base,), tuple(flip), base.d

    @property
    def base(self) -> Copula:
        return self.bases[0]

    @property
    def has_density(self) -> bool:
        return self.base.has_density

    def _mirror(self, point: Point) -> Point:
        if self.d == 2:
            return Point(u.reflected if f else u for u, f in zip(point, self.flip, strict=True))
        stacked = point.stacked
        return Point.from_stacked(stacked.reflected.where(np.array(self.flip), stacked), self.d)

    def log_prob(self, point: Point, sides: Sides) -> TensorVariable:
        mirrored = tuple(_MIRRORED[s] if f else s for s, f in zip(sides, self.flip, strict=True))
        return self.base.log_prob(self._mirror(point), mirrored)

    def log_prob_table(self, point: Point, active: Sequence[int]) -> TensorVariable:
        flipped = np.flatnonzero(self.flip).tolist()
        table = self.base.log_prob_table(self.corners(self._mirror(point), flipped), active)
        masks = subset_masks(active, self.d)
        # A coordinate that is AT is never set to 1, which leaves 3**d of up to 4**d entries.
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


def rotate(copula: Copula, flip: Sequence[bool]) -> Copula:
    """Flip coordinates; flips that undo each other leave no trace."""
    if isinstance(copula, Rotated):
        return rotate(copula.base, [a != b for a, b in zip(flip, copula.flip, strict=True)])
    return Rotated(copula, flip) if any(flip) else copula

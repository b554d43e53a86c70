"""The minimum copula: all coordinates are one uniform variable."""

from collections.abc import Sequence
from functools import reduce

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.families.base import ABOVE, AT, BELOW, Copula, NoDensityError, Side, Sides
from pymc_liebscher.families.point import Coordinate, Point
from pymc_liebscher.families.randomness import Randomness, Shape
from pymc_liebscher.numerics.logspace import LOG_ZERO, as_float, log_subtract


class Comonotonic(Copula):
    def __init__(self, d: int = 2) -> None:
        self.d = d

    @property
    def has_density(self) -> bool:
        return False

    def log_prob(self, point: Point, sides: Sides) -> TensorVariable:
        if sides.count(AT) > 1:
            raise NoDensityError
        if self.d > 2 and set(sides) == {BELOW}:
            return -point.stacked.x.max(axis=-1)

        def on(side: Side) -> list[Coordinate]:
            return [u for u, its_side in zip(point, sides, strict=True) if its_side is side]

        if AT in sides:
            [given] = on(AT)
            inside = [given.log_x >= u.log_x for u in on(BELOW)]
            inside += [given.log_x < u.log_x for u in on(ABOVE)]
            return pt.switch(reduce(pt.and_, inside), as_float(0.0), LOG_ZERO)
        if BELOW not in sides:
            return reduce(pt.minimum, [u.log_rest for u in point])
        log_ceiling = -reduce(pt.maximum, [u.x for u in on(BELOW)])
        if ABOVE not in sides:
            return log_ceiling
        return log_subtract(log_ceiling, -reduce(pt.minimum, [u.x for u in on(ABOVE)]))

    def log_prob_table(self, point: Point, active: Sequence[int]) -> TensorVariable:
        one_at = tuple(AT if j in active else BELOW for j in range(self.d))
        return pt.stack(pt.broadcast_arrays(self.log_cdf(point), self.log_prob(point, one_at)))

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        return pt.broadcast_to(random.exponential(size)[..., None], (*size, self.d))

    def margin(self, indices: Sequence[int]) -> Copula:
        return Comonotonic(len(indices))

"""The product copula."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.families.archimedean import masked_sums
from pymc_liebscher.families.base import ABOVE, BELOW, Copula, Sides, subset_masks
from pymc_liebscher.families.point import Point
from pymc_liebscher.families.randomness import Randomness, Shape
from pymc_liebscher.numerics.logspace import as_float


class Independence(Copula):
    def __init__(self, d: int = 2) -> None:
        self.d = d

    def log_prob(self, point: Point, sides: Sides) -> TensorVariable:
        if self.d > 2 and ABOVE not in sides:
            return -masked_sums(point.stacked.x, np.array([[side is BELOW for side in sides]]))[0]
        terms = [
            -u.x if side is BELOW else u.log_rest
            for u, side in zip(point, sides, strict=True)
            if side in (BELOW, ABOVE)
        ]
        return pt.add(*terms) if len(terms) > 1 else terms[0] if terms else as_float(0.0)

    def log_prob_table(self, point: Point, active: Sequence[int]) -> TensorVariable:
        return -masked_sums(point.stacked.x, ~subset_masks(active, self.d))

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        return random.exponential((*size, self.d))

    def margin(self, indices: Sequence[int]) -> Copula:
        return Independence(len(indices))

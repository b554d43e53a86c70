"""A user's bivariate family: everything follows from its log-cdf by differentiation."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.bivariate import draw_by_inversion
from pymc_liebscher.core.copula import ABOVE, AT, Constraint, Copula, Sides
from pymc_liebscher.core.point import Point
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.core.ranges import Range
from pymc_liebscher.families.independence import Independence
from pymc_liebscher.numerics.alarm import WarnIfNaN
from pymc_liebscher.numerics.graphs import elementwise_slope
from pymc_liebscher.numerics.logspace import LOG_ZERO, as_float, safe_log
from pymc_liebscher.numerics.overflow import overflows, stabilised

_OVERFLOW = (
    "{}.log_cdf, or its derivative, is NaN or has an intermediate value outside 1e-150 to 1e150 at "
    "some points. The result is NaN there, and a sampler avoids such parameters, which can cut off "
    "the posterior. Work on the log scale, with pt.logaddexp, pt.log1p and pt.expm1."
)


class Custom(Copula):
    d = 2
    is_max_stable = None

    def __init__(
        self,
        name: str,
        formula: Callable[..., TensorVariable],
        bounds: Mapping[str, tuple[float, float]],
        parameters: Sequence[Any],
    ) -> None:
        self.name, self.formula, self.bounds = name, formula, tuple(bounds.items())
        self.transposed = False
        self.core_ndims = {f"parameter_{label}": 0 for label in bounds}  # type: ignore[misc]
        self.ranges = {f"parameter_{n}": Range(*ends, "[]") for n, ends in bounds.items()}  # type: ignore[misc]
        for attribute, value in zip(self.core_ndims, parameters, strict=True):
            setattr(self, attribute, as_float(value))

    def constraints(self) -> list[Constraint]:
        return [
            ((value >= low) & (value <= high), f"{self.name} needs {low} <= {label} <= {high}")
            for value, (label, (low, high)) in zip(self.parameters, self.bounds, strict=True)
        ]

    def log_prob(self, point: Point, sides: Sides) -> TensorVariable:
        if ABOVE in sides:
            return self.log_prob_by_differences(point, sides)
        u, v = point
        # On the edges the copula is the product, and the user's formula need not be defined.
        on_edge = (pt.minimum(u.x, v.x) <= 0) | (pt.maximum(u.x, v.x) > 1e20)
        inside = [pt.switch(on_edge, -1.0, -w.x) for w in point]
        log_u, log_v = (w.copy() for w in pt.broadcast_arrays(*inside, *self.parameters)[:2])
        arguments = (log_v, log_u) if self.transposed else (log_u, log_v)
        log_cdf = self.formula(*arguments, *self.parameters)
        log_cdf = stabilised(log_cdf, [log_u, log_v, *self.parameters])
        value = log_cdf + sum(w.x for w, side in zip(point, sides, strict=True) if side is AT)
        if sides == (AT, AT):
            by_u, by_v = (elementwise_slope(log_cdf, w) for w in (log_u, log_v))
            value += safe_log(by_u * by_v + elementwise_slope(by_u, log_v))
        elif AT in sides:
            value += safe_log(elementwise_slope(log_cdf, (log_u, log_v)[sides.index(AT)]))
        lost = overflows(log_cdf, [log_u, log_v], self.parameters, slopes=AT in sides)
        value = pt.switch(lost | (value > np.float64(1e300)), np.nan, value)
        # A sampler may try parameters out of bounds, and that needs no warning.
        for holds, _ in self.constraints():
            value = pt.switch(holds, value, LOG_ZERO)
        value = pt.switch(on_edge, Independence().log_prob(point, sides), value)
        return WarnIfNaN(_OVERFLOW.format(self.name))(value)

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        return draw_by_inversion(self, random, size)

    def margin(self, indices: Sequence[int]) -> Copula:
        margin = copy.copy(self)
        margin.transposed = self.transposed != (indices[0] == 1)
        return margin

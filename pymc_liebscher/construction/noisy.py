"""The paper's noisy model: a comonotonic Liebscher copula whose sticks vary from row to row."""

from collections.abc import Sequence
from typing import ClassVar

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.liebscher import divide_by_exponent
from pymc_liebscher.construction.sticks import stick_breaking
from pymc_liebscher.core.copula import Constraint, Copula, Sides
from pymc_liebscher.core.point import Point
from pymc_liebscher.core.randomness import Randomness, Shape


class NoisyComonotonic(Copula):
    core_ndims: ClassVar = {"a": 2, "variance": 0}
    has_density = False

    def __init__(self, a: TensorVariable, variance: TensorVariable, d: int) -> None:
        self.a, self.variance, self.d = a, variance, d

    def constraints(self) -> list[Constraint]:
        spread = (self.a * (1 - self.a)).min(axis=(-2, -1))
        return [
            (spread >= 0, "the mean sticks a lie in [0, 1]"),
            (
                pt.eq(self.variance, 0) | ((self.variance > 0) & (self.variance < spread)),
                "variance is 0, or positive and below a * (1 - a) for every stick a",
            ),
        ]

    def log_prob(self, point: Point, sides: Sides) -> TensorVariable:
        raise NotImplementedError(
            "NoisyComonotonicLiebscher has draws only, and no formula for its cdf or density. Fit "
            "it with pml.Simulator, and estimate measures from draws (pml.empirical_kendall_tau)."
        )

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        a, variance = self.a, self.variance[..., None, None]
        noisy = variance > 0
        mean = pt.switch(noisy, a, 0.5)
        concentration = mean * (1 - mean) / pt.switch(noisy, variance, 0.1) - 1
        shape = (*size, self.d, a.shape[-1])
        # A Beta variate is G / (G + H), for two gamma variates.
        first, second = (random.log_gamma(m * concentration, shape) for m in (mean, 1 - mean))
        sticks = pt.sigmoid(first - second)
        exponents = stick_breaking(pt.switch(noisy, sticks, a))
        x = random.exponential((*size, 1, a.shape[-1] + 1))
        return divide_by_exponent(x, exponents).min(axis=-1)

    def margin(self, indices: Sequence[int]) -> Copula:
        return NoisyComonotonic(self.a[..., list(indices), :], self.variance, len(indices))

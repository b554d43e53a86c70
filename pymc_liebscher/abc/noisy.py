"""The paper's noisy model: a comonotonic Liebscher copula whose sticks vary from row to row."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher._compat import known_value
from pymc_liebscher.construction.liebscher import divide_or_drop
from pymc_liebscher.construction.sticks import stick_breaking
from pymc_liebscher.distributions.arguments import core_shape
from pymc_liebscher.distributions.base import CopulaDistribution
from pymc_liebscher.families.base import Constraint, Copula, Sides
from pymc_liebscher.families.point import Point
from pymc_liebscher.families.randomness import Randomness, Shape
from pymc_liebscher.numerics.logspace import as_float


class NoisyComonotonic(Copula):
    core_ndims: ClassVar = {"a": 2, "variance": 0}

    def __init__(self, a: TensorVariable, variance: TensorVariable, d: int) -> None:
        self.a, self.variance, self.d = a, variance, d

    @property
    def has_density(self) -> bool:
        return False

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
        sticks = random.draw(pm.Beta, mean * concentration, (1 - mean) * concentration, size=shape)
        exponents = stick_breaking(pt.switch(noisy, sticks, a))
        x = random.exponential((*size, 1, a.shape[-1] + 1))
        return divide_or_drop(x, exponents).min(axis=-1)

    def margin(self, indices: Sequence[int]) -> Copula:
        return NoisyComonotonic(self.a[..., list(indices), :], self.variance, len(indices))


class NoisyComonotonicLiebscher(CopulaDistribution):
    r"""A comonotonic Liebscher copula in which every row has its own, Beta-distributed, sticks.

    .. math:: U_i \sim \text{ComonotonicLiebscher}(\text{stick\_breaking}(A_i)), \qquad
        \operatorname{E} A_{ijk} = a_{jk}, \quad \operatorname{Var} A_{ijk} = \sigma^2

    The noise blurs the singular curves and leaves the margins uniform.

    =======  ===========================================================
    Support  :math:`(0, 1)^d`
    Density  no formula, nor for the cdf; fit it with :class:`Simulator`
    =======  ===========================================================

    Parameters
    ----------
    a : tensor_like of float, shape (..., d, K - 1)
        The sticks' means, as for :func:`stick_breaking`.
    variance : tensor_like of float
        The sticks' variance: 0, or positive and below ``a * (1 - a)`` for every stick. To infer
        it, put a prior on its share of ``(a * (1 - a)).min()``.

    Examples
    --------
    >>> pm.draw(pml.NoisyComonotonicLiebscher.dist([[0.4], [0.8]], 0.01), 100).shape
    (100, 2)
    """

    @classmethod
    def dist(cls, a: Any, variance: Any, **kwargs: Any) -> TensorVariable:
        a, variance = as_float(a), as_float(variance)
        stick_breaking(a)  # Refuses a wrong shape, and constants outside [0, 1].
        d, _ = core_shape(a, 2)
        if d is None or d < 2:
            raise ValueError(
                f"a must have shape (..., d, K - 1) with a known d >= 2, not {a.type.shape}. Give "
                "one row per variable."
            )
        _refuse_impossible(known_value(a), known_value(variance))
        return cls._wrap(NoisyComonotonic(a, variance, d), **kwargs)


def _refuse_impossible(a: np.ndarray | None, variance: np.ndarray | None) -> None:
    if variance is None:
        return
    limit = np.asarray(0.25) if a is None else (a * (1 - a)).min(axis=(-2, -1))
    if not np.all((variance == 0) | ((variance > 0) & (variance < limit))):
        raise ValueError(
            f"variance={variance} is impossible: a Beta stick with mean a has a variance below "
            f"a * (1 - a), here {limit.min():.4g}. Give a smaller one that is not negative, or "
            "move the means towards 0.5."
        )

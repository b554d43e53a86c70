"""The exponentiated Weibull distribution."""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import ndtr

from pymc_liebscher.core.copula import Constraint
from pymc_liebscher.core.levels import from_log_hazard, is_one, zero
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.margins.base import TransformableMargin
from pymc_liebscher.margins.variable import MarginDistribution
from pymc_liebscher.numerics.evaluation import known_value
from pymc_liebscher.numerics.graphs import is_constant
from pymc_liebscher.numerics.logspace import as_float


def _log_hazard(level: Coordinate, power: TensorVariable) -> TensorVariable:
    """Return alpha log((x - loc) / beta) at the x that has this level."""
    return level.power(1 / power).reflected.log_x


class ExponentiatedWeibullMargin(TransformableMargin):
    core_ndims: ClassVar = {"alpha": 0, "beta": 0, "power": 0, "loc": 0}

    def __init__(self, alpha: Any, beta: Any, power: Any, loc: Any) -> None:
        self.alpha, self.beta, self.power, self.loc = map(as_float, (alpha, beta, power, loc))

    @property
    def support_may_move(self) -> bool:
        return not is_constant(self.loc)

    @property
    def support(self) -> tuple[float, float]:
        loc = known_value(self.loc)
        return -np.inf if loc is None else float(loc.min()), np.inf

    def _logs(self, value: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        """Return log(x - loc), and the log of the Weibull's cumulative hazard."""
        log_excess = pt.log(pt.switch(value <= self.loc, 1.0, value - self.loc))
        return log_excess, self.alpha * (log_excess - pt.log(self.beta))

    def tails(self, value: TensorVariable) -> Coordinate:
        level = from_log_hazard(self._logs(value)[1]).reflected.power(self.power)
        return zero().where(value <= self.loc, level)

    def log_density(self, value: TensorVariable) -> TensorVariable:
        log_excess, log_hazard = self._logs(value)
        survival = from_log_hazard(log_hazard)
        weibull = log_hazard - log_excess - pt.exp(log_hazard) + pt.log(self.alpha * self.power)
        return pt.switch(value <= self.loc, -np.inf, weibull + (self.power - 1) * survival.log_rest)

    def quantile(self, level: Coordinate) -> TensorVariable:
        value = self.loc + self.beta * pt.exp(_log_hazard(level, self.power) / self.alpha)
        return pt.switch(is_one(level), np.inf, value)

    def unconstrain(self, value: TensorVariable) -> TensorVariable:
        return pt.log(value - self.loc)

    def constrain(self, position: TensorVariable) -> TensorVariable:
        return self.loc + pt.exp(position)

    def constraints(self) -> list[Constraint]:
        positive = (self.alpha > 0) & (self.beta > 0) & (self.power > 0)
        finite = self.alpha + self.beta + self.power + pt.abs(self.loc) < np.inf
        rule = "alpha > 0, beta > 0 (or median > loc, spread > 0), power > 0"
        return [(positive, rule), (finite, "finite parameters")]


class ExponentiatedWeibull(MarginDistribution):
    r"""The exponentiated Weibull distribution, a law of significant wave heights.

    .. math:: F(x) = \left[1 - \exp\left(-\left(\frac{x - l}{\beta}\right)^\alpha\right)\right]^p

    With a power :math:`p = 1` it is the three-parameter Weibull, and with :math:`l = 0` too it is
    ``pm.Weibull(alpha, beta)``.

    To infer the power, give ``median`` and ``spread`` in place of ``alpha`` and ``beta``. The data
    fix those two whatever the power, while ``alpha``, ``beta`` and ``power`` lie along a thin,
    curved ridge on which NUTS crawls.

    ========  ==========================================================
    Support   :math:`x > l`
    Median    :math:`l + \beta (-\log(1 - 2^{-1/p}))^{1/\alpha}`
    ========  ==========================================================

    .. plot::

        import matplotlib.pyplot as plt, numpy as np, scipy.stats as st
        x = np.linspace(0.01, 5, 300)
        for power in (1, 2, 8):
            plt.plot(x, st.exponweib.pdf(x, power, 1.2), label=f"power = {power}")
        plt.legend()

    Parameters
    ----------
    alpha : tensor_like of float
        Shape, above 0. It is ``c`` of SciPy's ``exponweib``.
    beta : tensor_like of float
        Scale, above 0.
    power : tensor_like of float, default 1
        The exponent of the cdf, above 0. It is ``a`` of SciPy's ``exponweib``.
    loc : tensor_like of float, default 0
        The lower end.
    median : tensor_like of float, optional
        The median, above ``loc``.
    spread : tensor_like of float, optional
        Half the distance between the 15.9% and 84.1% quantiles of log(x - loc), above 0. For a
        log-normal that would be ``sigma``.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            pml.ExponentiatedWeibull(
                "height",
                median=pm.LogNormal("median", 0, 1),
                spread=pm.LogNormal("spread", -0.5, 1),
                power=pm.LogNormal("power", 1, 1.5),
                observed=heights,
            )
            idata = pm.sample()
    """

    @classmethod
    def dist(
        cls,
        alpha: Any = None,
        beta: Any = None,
        power: Any = 1.0,
        loc: Any = 0.0,
        *,
        median: Any = None,
        spread: Any = None,
        **kwargs: Any,
    ) -> TensorVariable:
        given = [argument is not None for argument in (alpha, beta, median, spread)]
        if given == [False, False, True, True]:
            levels = (Coordinate.from_u(ndtr(z)) for z in (-1.0, 0.0, 1.0))
            low, middle, high = (_log_hazard(level, as_float(power)) for level in levels)
            alpha = (high - low) / (2 * as_float(spread))
            beta = (as_float(median) - as_float(loc)) * pt.exp(-middle / alpha)
        elif given != [True, True, False, False]:
            raise ValueError(
                "ExponentiatedWeibull needs either alpha and beta, or median and spread. Give one "
                "of these pairs, and nothing of the other."
            )
        return cls._wrap(ExponentiatedWeibullMargin(alpha, beta, power, loc), **kwargs)

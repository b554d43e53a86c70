"""The generalised Pareto distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import floatX
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.levels import is_zero
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.margins.box_cox import BoxCox
from pymc_liebscher.margins.variable import MarginDistribution
from pymc_liebscher.numerics.evaluation import known_value


class GenParetoMargin(BoxCox):
    """Y is a standard exponential."""

    @property
    def support(self) -> tuple[float, float]:
        mu = known_value(self.mu)
        return -np.inf if mu is None else float(mu.min()), np.inf

    def _tails(self, y: TensorVariable) -> Coordinate:
        return Coordinate.from_x(y).reflected

    def _log_density(self, y: TensorVariable) -> TensorVariable:
        return pt.switch(y < 0, -np.inf, -y)

    def _quantile(self, level: Coordinate) -> TensorVariable:
        return pt.switch(is_zero(level), 0.0, -level.log_rest)

    def unconstrain(self, value: TensorVariable) -> TensorVariable:
        return pt.log(super().unconstrain(value))

    def constrain(self, position: TensorVariable) -> TensorVariable:
        return super().constrain(pt.exp(position))


class GenPareto(MarginDistribution):
    r"""The generalised Pareto distribution, the law of values above a high threshold.

    .. math:: F(x) = 1 - \left(1 + \xi \frac{x - \mu}{\sigma}\right)^{-1/\xi}

    At :math:`\xi = 0` it is an exponential that starts at :math:`\mu`. Values and gradients are
    smooth there.

    ========  ==========================================================
    Support   :math:`x \ge \mu` and :math:`1 + \xi (x - \mu) / \sigma > 0`
    Median    :math:`\mu + \sigma (2^\xi - 1) / \xi`
    Mean      :math:`\mu + \sigma / (1 - \xi)`, if xi < 1
    ========  ==========================================================

    .. plot::

        import matplotlib.pyplot as plt, numpy as np, scipy.stats as st
        x = np.linspace(0, 5, 300)
        for xi in (-0.3, 0, 0.3):
            plt.plot(x, st.genpareto.pdf(x, xi), label=f"xi = {xi}")
        plt.legend()

    Parameters
    ----------
    mu : tensor_like of float
        The threshold. Choose it rather than infer it: its posterior would pile up against the
        smallest value, where NUTS diverges.
    sigma : tensor_like of float
        Scale, above 0.
    xi : tensor_like of float
        Shape. Above 0 the tail is heavy, and below 0 it ends. It is ``c`` of SciPy's ``genpareto``.

    References
    ----------
    S. Coles (2001). *An Introduction to Statistical Modeling of Extreme Values*, chapter 4.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            sigma, xi = pm.HalfNormal("sigma", 10), pm.Normal("xi", 0, 0.2)
            pml.GenPareto("rain", 30, sigma, xi, observed=rain[rain > 30])
            idata = pm.sample()
    """

    @classmethod
    def dist(cls, mu: Any = 0.0, sigma: Any = 1.0, xi: Any = 0.0, **kwargs: Any) -> TensorVariable:
        # PyMC rounds data to floatX, which must not take them below the threshold.
        mu = floatX(mu) if isinstance(mu, float) else mu
        return cls._wrap(GenParetoMargin(mu, sigma, xi), **kwargs)

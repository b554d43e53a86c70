"""The generalised extreme value distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.levels import from_log_hazard
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.margins.box_cox import BoxCox
from pymc_liebscher.margins.variable import MarginDistribution


class GenExtremeMargin(BoxCox):
    """Y has Gumbel's law, exp(-exp(-y))."""

    def _tails(self, y: TensorVariable) -> Coordinate:
        return from_log_hazard(-y)

    def _log_density(self, y: TensorVariable) -> TensorVariable:
        return -y - pt.exp(-y)

    def _quantile(self, level: Coordinate) -> TensorVariable:
        return pt.switch(level.x > 1e27, -level.x, -level.log_x)

    def log_cdf(self, value: TensorVariable) -> TensorVariable:
        # The lower tail falls so fast that it soon passes LOG_ZERO, the least that a level holds.
        y, outside = self._to_standard(value)
        return pt.switch(outside, pt.switch(value > self.mu, 0.0, -np.inf), -pt.exp(-y))


class GenExtreme(MarginDistribution):
    r"""The generalised extreme value distribution, the law of annual maxima.

    .. math:: F(x) = \exp\left[-\left(1 + \xi \frac{x - \mu}{\sigma}\right)^{-1/\xi}\right]

    At :math:`\xi = 0` it is ``pm.Gumbel(mu, sigma)``. Values and gradients are smooth there.

    ========  ==========================================================
    Support   :math:`1 + \xi (x - \mu) / \sigma > 0`
    Median    :math:`\mu + \sigma ((\log 2)^{-\xi} - 1) / \xi`
    Mean      :math:`\mu + \sigma (\Gamma(1 - \xi) - 1) / \xi`, if xi < 1
    ========  ==========================================================

    .. plot::

        import matplotlib.pyplot as plt, numpy as np, scipy.stats as st
        x = np.linspace(-3, 6, 300)
        for xi in (-0.3, 0, 0.3):
            plt.plot(x, st.genextreme.pdf(x, -xi), label=f"xi = {xi}")
        plt.legend()

    Parameters
    ----------
    mu : tensor_like of float
        Location.
    sigma : tensor_like of float
        Scale, above 0.
    xi : tensor_like of float
        Shape. Above 0 the upper tail is heavy, and below 0 it ends. This is the sign of Coles
        (2001); SciPy's ``genextreme`` has ``c = -xi``.

    References
    ----------
    S. Coles (2001). *An Introduction to Statistical Modeling of Extreme Values*, chapter 3.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            mu, sigma = pm.Normal("mu", 4, 1), pm.HalfNormal("sigma", 0.5)
            pml.GenExtreme("level", mu, sigma, pm.Normal("xi", 0, 0.2), observed=maxima)
            idata = pm.sample()
    """

    @classmethod
    def dist(cls, mu: Any = 0.0, sigma: Any = 1.0, xi: Any = 0.0, **kwargs: Any) -> TensorVariable:
        return cls._wrap(GenExtremeMargin(mu, sigma, xi), **kwargs)

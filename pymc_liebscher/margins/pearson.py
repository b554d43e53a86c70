"""Pearson's type III distribution."""

from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.margins import log_gamma
from pymc_liebscher.margins.box_cox import BoxCox
from pymc_liebscher.margins.variable import MarginDistribution

# Below this xi, a normal draw is closer to the law than a gamma draw with its rounding error.
_AS_NORMAL = 1e-7


class PearsonIIIMargin(BoxCox):
    """Y is the standardised log of a gamma variable, and xi is half the skewness."""

    shape_name = "skew"

    @property
    def xi(self) -> TensorVariable:
        return self.shape / 2

    def _tails(self, y: TensorVariable) -> Coordinate:
        return log_gamma.tails(y, self.xi)

    def _log_density(self, y: TensorVariable) -> TensorVariable:
        return log_gamma.log_density(y, self.xi)

    def _quantile(self, level: Coordinate) -> TensorVariable:
        return log_gamma.quantile(level, self.xi)

    def from_uniform(self, level: Coordinate) -> TensorVariable:
        return self._from_standard(log_gamma.rough_quantile(level, self.xi))

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        normal = pt.abs(self.xi) < _AS_NORMAL
        xi = pt.switch(normal, 1.0, self.xi)
        y = (random.log_gamma(xi**-2, size) + pt.log(xi**2)) / xi
        return self._from_standard(pt.switch(normal, random.normal(size), y))


class PearsonIII(MarginDistribution):
    r"""Pearson's type III distribution: a gamma law, by its mean, deviation and skewness.

    .. math:: X = \mu + \sigma \frac{\gamma}{2} (G - a), \quad
        G \sim \mathrm{Gamma}(a, 1), \quad a = 4 / \gamma^2

    At a skewness :math:`\gamma = 0` it is ``pm.Normal(mu, sigma)``. Values and gradients are
    smooth there. For the log-Pearson III of flood frequency analysis, fit the logs of the flows,
    or use ``pm.math.exp(pml.PearsonIII.dist(...))`` as a margin.

    ========  ==================================================
    Support   :math:`1 + \gamma (x - \mu) / (2 \sigma) > 0`
    Mean      :math:`\mu`
    Variance  :math:`\sigma^2`
    ========  ==================================================

    .. plot::

        import matplotlib.pyplot as plt, numpy as np, scipy.stats as st
        x = np.linspace(-4, 4, 300)
        for skew in (-1, 0, 1):
            plt.plot(x, st.pearson3.pdf(x, skew), label=f"skew = {skew}")
        plt.legend()

    Parameters
    ----------
    mu : tensor_like of float
        Mean.
    sigma : tensor_like of float
        Standard deviation, above 0.
    skew : tensor_like of float
        Skewness, as in SciPy's ``pearson3``. Beyond 2 in size, the density is infinite at its end.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            mu, sigma = pm.Normal("mu", 3, 1), pm.HalfNormal("sigma", 0.5)
            pml.PearsonIII("flow", mu, sigma, pm.Normal("skew", 0, 0.5), observed=np.log10(peaks))
            idata = pm.sample()
    """

    @classmethod
    def dist(
        cls, mu: Any = 0.0, sigma: Any = 1.0, skew: Any = 0.0, **kwargs: Any
    ) -> TensorVariable:
        return cls._wrap(PearsonIIIMargin(mu, sigma, skew), **kwargs)

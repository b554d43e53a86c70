"""The Gaussian copula, of a pair and with a correlation matrix."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.compiler import rowwise
from pymc_liebscher.core.copula import Copula
from pymc_liebscher.core.correlation import CORRELATION, read_correlation, uniform_correlation
from pymc_liebscher.core.elliptical import Elliptical, EllipticalPair, Quantiles
from pymc_liebscher.core.geometry import Corner, Tail
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.numerics.logspace import as_float
from pymc_liebscher.numerics.normal import (
    LOG_ROOT_TWO_PI,
    log_bivariate_ndtr,
    log_ndtr,
    log_normal_density,
    normal_quantile,
)


class Gaussian(EllipticalPair):
    r"""The Gaussian copula: the dependence of a multivariate normal law.

    .. math:: C(u) = \Phi_R\big(\Phi^{-1}(u_1), \dots, \Phi^{-1}(u_d)\big)

    ===============  ========================
    Support          :math:`(0, 1)^d`
    Tail dependence  none
    ===============  ========================

    It is independence at rho = 0, and Kendall's tau is 2 arcsin(rho) / pi. In more than two
    dimensions it has no cdf here, and so no density as a part of a product.

    Parameters
    ----------
    rho : tensor_like of float, optional
        The correlation of two variables, in (-1, 1).
    corr : tensor_like of float, shape (..., d, d), optional
        In place of ``rho``, the correlation matrix R. Its lower Cholesky factor or its upper
        triangle as a vector serves too, so ``pm.LKJCorr`` does on both lines of PyMC.

    References
    ----------
    Joe, H. (2014). Dependence Modeling with Copulas. Chapman & Hall.

    Examples
    --------
    >>> pm.draw(pml.Gaussian.dist(0.5), 100).shape
    (100, 2)
    >>> with pm.Model():
    ...     copula = pml.Gaussian.dist(corr=pm.LKJCorr("corr", n=4, eta=2))
    """

    core_ndims: ClassVar = {"rho": 0}
    ranges: ClassVar = {"rho": CORRELATION}

    def __init__(self, rho: Any) -> None:
        self.rho = as_float(rho)

    @classmethod
    def create(cls, rho: Any = None, *, corr: Any = None) -> Copula:
        value, of_pair = read_correlation("Gaussian", rho, corr)
        return cls(value) if of_pair else GaussianMatrix(value)

    @classmethod
    def template(cls, d: int) -> Copula:
        corr = pt.matrix(dtype="float64", shape=(d, d))
        return cls(pt.dscalar()) if d == 2 else GaussianMatrix(corr)

    def opposite(self) -> "Gaussian":
        return Gaussian(-self.rho)

    def _residual(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return (_score(v) - self.rho * _score(u)) / self.residual_scale

    def below_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return log_bivariate_ndtr(_score(u), _score(v), self.rho)

    def at_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return log_ndtr(self._residual(u, v))

    def at_at(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return (_score(v) ** 2 - self._residual(u, v) ** 2) / 2 - pt.log(self.residual_scale)

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        return -log_ndtr(self.normal_pair(random, size))

    def priors(self, prefix: str) -> list[TensorVariable]:
        return [pm.Uniform(f"{prefix}rho", -1, 1)]

    def spearman_rho(self) -> TensorVariable:
        return 6 / np.pi * pt.arcsin(self.rho / 2)

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        return None


class GaussianMatrix(Elliptical):
    name = "Gaussian"
    core_ndims: ClassVar = {"corr": 2}
    ranges: ClassVar = {"corr": CORRELATION}

    def pair(self, rho: TensorVariable, given: int = 0) -> Gaussian:
        return Gaussian(rho)

    def quantiles(self, u: Coordinate, exact: np.ndarray) -> Quantiles:
        z = rowwise(_score, u)
        return Quantiles(z, 0.0, log_normal_density(z))

    def log_radial(self, square: TensorVariable, log_unit: Any, count: Any) -> TensorVariable:
        return -square / 2 - count * LOG_ROOT_TWO_PI

    def log_next_cdf(self, z: TensorVariable, square: TensorVariable, count: int) -> TensorVariable:
        return log_ndtr(z)

    def from_normal(self, z: TensorVariable, random: Randomness, size: Shape) -> TensorVariable:
        return -log_ndtr(z)

    def priors(self, prefix: str) -> list[TensorVariable]:
        return [uniform_correlation(prefix, self.d)]


def _score(u: Coordinate) -> TensorVariable:
    return normal_quantile(-u.x, u.log_rest)

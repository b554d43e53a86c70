"""Student's t copula, of a pair and with a correlation matrix.

Given one variable, the other has a t law with nu + 1 degrees of freedom. Quantiles are held as the
scores of ``numerics/student.py``.
"""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from pymc_liebscher.compiler import rowwise
from pymc_liebscher.core.copula import Constraint, Copula
from pymc_liebscher.core.correlation import CORRELATION, read_correlation, uniform_correlation
from pymc_liebscher.core.elliptical import Elliptical, EllipticalPair, Quantiles
from pymc_liebscher.core.geometry import Corner, Tail
from pymc_liebscher.core.point import Coordinate, shared
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.core.ranges import POSITIVE
from pymc_liebscher.families.gumbel import prior_from_one
from pymc_liebscher.numerics.logspace import as_float, log_add, log_subtract, safe_log
from pymc_liebscher.numerics.student import (
    LARGE,
    Student,
    log_cdf_gain,
    score_of,
    sine,
    split_growth,
)


class StudentT(EllipticalPair):
    r"""Student's t copula. ``pm.StudentT`` is another thing: a univariate distribution.

    .. math:: C(u) = T_{\nu, R}\big(T_\nu^{-1}(u_1), \dots, T_\nu^{-1}(u_d)\big)

    ===============  ==========================================================================
    Support          :math:`(0, 1)^d`
    Tail dependence  both, :math:`2\, T_{\nu+1}\big(-\sqrt{(\nu + 1)(1 - \rho)/(1 + \rho)}\big)`
    ===============  ==========================================================================

    It tends to :class:`Gaussian` as nu grows, and Kendall's tau is 2 arcsin(rho) / pi for every
    nu. At rho = 0 the extremes still come together. In more than two dimensions it has no cdf
    here, and so no density as a part of a product.

    Parameters
    ----------
    nu : tensor_like of float
        The degrees of freedom, any positive number.
    rho : tensor_like of float, optional
        The correlation of two variables, in (-1, 1).
    corr : tensor_like of float, shape (..., d, d), optional
        In place of ``rho``, the correlation matrix R, as for :class:`Gaussian`.

    References
    ----------
    Demarta, S. and McNeil, A. J. (2005). The t copula and related copulas. International
    Statistical Review 73, 111-129.

    Examples
    --------
    >>> pm.draw(pml.StudentT.dist(4.0, 0.5), 100).shape
    (100, 2)
    """

    core_ndims: ClassVar = {"nu": 0, "rho": 0}
    ranges: ClassVar = {"nu": POSITIVE, "rho": CORRELATION}

    def __init__(self, nu: Any, rho: Any) -> None:
        self.nu, self.rho = as_float(nu), as_float(rho)

    @classmethod
    def create(cls, nu: Any, rho: Any = None, *, corr: Any = None) -> Copula:
        value, of_pair = read_correlation("StudentT", rho, corr)
        return cls(nu, value) if of_pair else StudentMatrix(as_float(nu), value)

    @classmethod
    def template(cls, d: int) -> Copula:
        nu, corr = pt.dscalar(), pt.matrix(dtype="float64", shape=(d, d))
        return cls(nu, pt.dscalar()) if d == 2 else StudentMatrix(nu, corr)

    def opposite(self) -> "StudentT":
        return StudentT(self.nu, -self.rho)

    def _residual(self, given: TensorVariable, other: TensorVariable) -> TensorVariable:
        """Return the score of one variable in its law given the other."""
        growth, log_rest = split_growth((other**2 - given**2) / 2)
        ratio = (sine(other) * growth - self.rho * sine(given)) / self.residual_scale
        return score_of(ratio, log_rest)

    def below_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        # The cdf is its value for rho = -1 plus an integral, the gain. Both have a kink where
        # u + v = 1, and the kinks cancel only if the gain's derivatives are exact. So the scores
        # enter the quadrature as constants, and again through ``change``. That is zero, but its
        # first two derivatives are those of the gain, by the midpoint rule.
        lesser, greater = u.where(u.x > v.x, v), v.where(u.x > v.x, u)
        log_start = log_subtract(-lesser.x, greater.log_rest)
        sign = pt.switch(greater.log_rest < -lesser.x, -1.0, 1.0)
        scores = _score(self.nu, u), _score(self.nu, v)
        fixed = [disconnected_grad(score) for score in scores]
        log_gain = log_cdf_gain(fixed[0], fixed[1], self.rho, self.nu)
        steps = [score - start for score, start in zip(scores, fixed, strict=True)]
        middle = [start + step / 2 for start, step in zip(fixed, steps, strict=True)]
        law, given, change = Student(self.nu), Student(self.nu + 1), 0.0
        for j in range(2):
            log_slope = given.log_cdf(sign * self._residual(middle[j], middle[1 - j]))
            change += steps[j] * pt.exp(log_slope + law.log_slope(middle[j]) - log_gain)
        return log_add(log_start, log_gain + pt.log1p(sign * change))

    def at_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return Student(self.nu + 1).log_cdf(self._residual(_score(self.nu, u), _score(self.nu, v)))

    def at_at(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        first, second, law = _score(self.nu, u), _score(self.nu, v), Student(self.nu)
        # The densities at 0 for nu and nu + 1 degrees of freedom multiply to nu / (2 pi).
        log_peak = pt.log(self.nu / (2 * np.pi * law.peak * self.residual_scale))
        given = log_peak - (self.nu + 2) / 2 * self._residual(first, second) ** 2 - first**2 / 2
        return given - law.log_density(second)

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        return _from_normal(self.nu, self.normal_pair(random, size), random, size)

    def priors(self, prefix: str) -> list[TensorVariable]:
        return [_nu_prior(prefix), pm.Uniform(f"{prefix}rho", -1, 1)]

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        rho, given = self.rho if corner[0] == corner[1] else -self.rho, Student(self.nu + 1)

        def term(a: TensorVariable, b: TensorVariable) -> TensorVariable:
            growth, log_rest = split_growth((safe_log(a) - safe_log(b)) / self.nu)
            score = score_of((rho - growth) / self.residual_scale, log_rest)
            return a * pt.exp(given.log_cdf(score))

        return term(x, y) + term(y, x)


class StudentMatrix(Elliptical):
    name = "StudentT"
    core_ndims: ClassVar = {"nu": 0, "corr": 2}
    ranges: ClassVar = {"nu": POSITIVE, "corr": CORRELATION}

    def __init__(self, nu: TensorVariable, corr: TensorVariable) -> None:
        super().__init__(corr)
        self.nu = nu

    def constraints(self) -> list[Constraint]:
        return [(POSITIVE.holds(self.nu), "StudentT needs nu > 0"), *super().constraints()]

    def pair(self, rho: TensorVariable, given: int = 0) -> StudentT:
        return StudentT(self.nu + given if given else self.nu, rho)

    def quantiles(self, u: Coordinate, exact: np.ndarray) -> Quantiles:
        sines, log_sizes, log_densities = rowwise(_margin_terms, self.nu[..., None], u)
        largest = pt.switch(exact, log_sizes, 0.0).max(axis=-1)
        log_unit = disconnected_grad(pt.maximum(largest - LARGE, 0.0))
        z = sines * pt.exp(pt.minimum(log_sizes - log_unit[..., None], 3 * LARGE))
        return Quantiles(z, log_unit, log_densities)

    def log_radial(self, square: TensorVariable, log_unit: Any, count: Any) -> TensorVariable:
        half = (self.nu + count) / 2
        constant = pt.gammaln(half) - pt.gammaln(self.nu / 2) - count * np.log(np.pi) / 2
        return constant - half * (pt.log1p(square) + 2 * log_unit)

    def log_next_cdf(self, z: TensorVariable, square: TensorVariable, count: int) -> TensorVariable:
        ratio = z / pt.sqrt(1 + square)
        return rowwise(lambda nu, r: Student(nu).log_cdf(score_of(r)), self.nu + count, ratio)

    def from_normal(self, z: TensorVariable, random: Randomness, size: Shape) -> TensorVariable:
        return _from_normal(self.nu, z, random, size)

    def priors(self, prefix: str) -> list[TensorVariable]:
        return [_nu_prior(prefix), uniform_correlation(prefix, self.d)]


@shared
def _score(nu: TensorVariable, u: Coordinate) -> TensorVariable:
    return Student(nu).quantile(-u.x, u.log_rest)


def _margin_terms(nu: TensorVariable, u: Coordinate) -> list[TensorVariable]:
    score = _score(nu, u)
    return [sine(score), score**2 / 2, Student(nu).log_density(score)]


def _from_normal(
    nu: TensorVariable, z: TensorVariable, random: Randomness, size: Shape
) -> TensorVariable:
    def level(nu: TensorVariable, z: TensorVariable, log_gamma: TensorVariable) -> TensorVariable:
        growth, log_rest = split_growth(-(np.log(2) + log_gamma) / 2)
        return -Student(nu).log_cdf(score_of(z * growth, log_rest))

    return rowwise(level, nu[..., None], z, random.log_gamma(nu / 2, size)[..., None])


def _nu_prior(prefix: str) -> TensorVariable:
    return prior_from_one(f"{prefix}nu", 0.1)

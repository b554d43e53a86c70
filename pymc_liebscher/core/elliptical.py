"""What the Gaussian and Student t copulas share: a correlation, or a matrix of them."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.bivariate import Reflective
from pymc_liebscher.core.compiled import log_prob
from pymc_liebscher.core.copula import AT, BELOW, Constraint, Copula, Sides
from pymc_liebscher.core.correlation import is_symmetric_with_unit_diagonal
from pymc_liebscher.core.geometry import Ridge, either_diagonal
from pymc_liebscher.core.point import Coordinate, Point, stack_last
from pymc_liebscher.core.randomness import Randomness, Shape


class EllipticalPair(Reflective):
    rho: TensorVariable

    @property
    def residual_scale(self) -> TensorVariable:
        return pt.sqrt((1 - self.rho) * (1 + self.rho))

    def normal_pair(self, random: Randomness, size: Shape) -> TensorVariable:
        first = random.normal(size)
        return stack_last([first, self.rho * first + self.residual_scale * random.normal(size)])

    def kendall_tau(self) -> TensorVariable:
        return 2 / np.pi * pt.arcsin(self.rho)

    @staticmethod
    def from_tau(tau: TensorVariable) -> TensorVariable:
        return pt.sin(np.pi / 2 * tau)

    def ridges(self) -> list[Ridge]:
        return [either_diagonal(self.rho >= 0)]


class Quantiles(NamedTuple):
    """The margins' quantiles are ``z * exp(log_unit)``, with one unit per row against overflow."""

    z: TensorVariable
    log_unit: TensorVariable | float
    log_densities: TensorVariable


class Elliptical(Copula):
    """Three or more variables, whose density depends on their quantiles through a distance."""

    name: ClassVar[str]
    has_cdf = False

    def __init__(self, corr: TensorVariable) -> None:
        self.corr, self.d = corr, corr.type.shape[-1]

    @abstractmethod
    def pair(self, rho: TensorVariable, given: int = 0) -> Copula:
        """Return the copula of two variables, given the values of that many others."""

    @abstractmethod
    def quantiles(self, u: Coordinate, exact: np.ndarray) -> Quantiles:
        """Return the quantiles at u, of shape (..., d). Only ``exact`` columns decide the unit."""

    @abstractmethod
    def log_radial(self, square: TensorVariable, log_unit: Any, count: Any) -> TensorVariable:
        """Return the log-density of ``count`` uncorrelated variables, from their sum of squares."""

    @abstractmethod
    def log_next_cdf(self, z: TensorVariable, square: TensorVariable, count: int) -> TensorVariable:
        """Return the log-cdf at z of a further uncorrelated variable, given those ``count``."""

    @abstractmethod
    def from_normal(self, z: TensorVariable, random: Randomness, size: Shape) -> TensorVariable:
        """Turn correlated normal variates into a draw."""

    def constraints(self) -> list[Constraint]:
        # The factor is NaN if the matrix is not positive definite.
        is_definite = pt.all(_diagonal(pt.linalg.cholesky(self.corr)) > 0, axis=-1)
        rule = f"{self.name} needs a symmetric, positive definite corr with a diagonal of 1"
        return [(is_symmetric_with_unit_diagonal(self.corr) & is_definite, rule)]

    def log_prob(self, point: Point, sides: Sides) -> TensorVariable:
        is_exact = np.array([side is AT for side in sides])
        exact, bounded = np.flatnonzero(is_exact), np.flatnonzero(~is_exact)
        if len(bounded) > 2:
            raise self._no_cdf()
        count, (z, log_unit, log_densities) = len(exact), self.quantiles(point.stacked, is_exact)
        corr = self.corr
        if len(bounded):
            corr = _block(corr, [*exact, *bounded])
            z, others, log_densities = z[..., exact], z[..., bounded], log_densities[..., exact]
        factor = pt.linalg.cholesky(corr)
        white = _times(_inverse(factor[..., :count, :count]), z)
        square, log_determinant = (white**2).sum(-1), pt.log(_diagonal(factor)[..., :count]).sum(-1)
        log_density = self.log_radial(square, log_unit, count) - log_determinant
        log_density -= log_densities.sum(axis=-1)
        if not len(bounded):
            return log_density

        # Given the exact ones, the others are elliptical again.
        scales = pt.sqrt((factor[..., count:, count:] ** 2).sum(axis=-1))
        residuals = (others - _times(factor[..., count:, :count], white)) / scales
        tails = [
            [self.log_next_cdf(sign * residuals[..., j], square, count) for sign in (1, -1)]
            for j in range(len(bounded))
        ]
        if len(bounded) == 1:
            return log_density + tails[0][sides[bounded[0]] is not BELOW]
        pair = self.pair(factor[..., -1, -2] / scales[..., 1], count)
        levels = Point(Coordinate.from_tails(*both) for both in tails)
        return log_density + log_prob(pair, levels, tuple(sides[j] for j in bounded))

    def log_density_with_gaps(self, point: Point, present: np.ndarray) -> TensorVariable | None:
        # With the precision K, and zeros in the gaps g, a row's distance is z'Kz - b' inv(K_gg) b
        # for b = (Kz)_g, and its determinant is det(corr) det(K_gg).
        if not all(self.corr.broadcastable[:-2]):
            return None
        z, log_unit, log_densities = self.quantiles(point.stacked, present)
        factor = pt.linalg.cholesky(self.corr.squeeze(tuple(range(self.corr.ndim - 2))))
        inverse = _inverse(factor)
        white = _times(inverse, pt.switch(present, z, 0.0))
        square, log_determinant = (white**2).sum(axis=-1), pt.log(_diagonal(factor)).sum()
        if not present.all():
            patterns, labels = np.unique(present, axis=0, return_inverse=True)
            labels, most = labels.ravel(), (~patterns).sum(axis=1).max()
            # Each pattern lists its gaps, padded to one length with columns that are not ``real``.
            gaps = np.argsort(patterns, axis=1, stable=True)[:, :most]
            real = ~np.take_along_axis(patterns, gaps, axis=1)
            blocks = (inverse.T @ inverse)[gaps[:, :, None], gaps[:, None, :]]
            blocks = pt.switch(real[:, :, None] & real[:, None, :], blocks, np.eye(most))
            of_gaps = pt.linalg.cholesky(blocks)
            b = _times(inverse.T, white)[..., np.arange(len(labels))[:, None], gaps[labels]]
            solved = (_inverse(of_gaps)[labels] * (b * real[labels])[..., None, :]).sum(axis=-1)
            square -= (solved**2).sum(axis=-1)
            log_determinant += pt.log(_diagonal(of_gaps)).sum(axis=-1)[labels]
        margins = pt.switch(present, log_densities, 0.0).sum(axis=-1)
        return self.log_radial(square, log_unit, present.sum(axis=-1)) - log_determinant - margins

    def log_prob_table(self, point: Point, active: Sequence[int]) -> TensorVariable:
        raise self._no_cdf()

    def _no_cdf(self) -> NotImplementedError:
        return NotImplementedError(
            f"This needs the cdf of {self.name} in d = {self.d} dimensions, which has no formula. "
            "That rules out the density of a product, and events that bound more than two "
            "variables. Ask about a pair, with pml.marginal_copula, or estimate it from draws."
        )

    def is_unchanged_by(self, flip: Sequence[bool]) -> bool:
        return all(flip)

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        z = _times(pt.linalg.cholesky(self.corr), random.normal((*size, self.d)))
        return self.from_normal(z, random, size)

    def margin(self, indices: Sequence[int]) -> Copula:
        if len(indices) == 2:
            return self.pair(self.corr[..., indices[0], indices[1]])
        margin = self.with_parameters([*self.parameters[:-1], _block(self.corr, indices)])
        margin.d = len(indices)
        return margin


def _block(corr: TensorVariable, indices: Sequence[int]) -> TensorVariable:
    block = corr[..., np.array(indices)[:, None], np.array(indices)]
    return pt.specify_shape(block, (*corr.type.shape[:-2], len(indices), len(indices)))


def _inverse(factor: TensorVariable) -> TensorVariable:
    return pt.linalg.solve_triangular(factor, pt.eye(factor.shape[-1]), lower=True, b_ndim=2)


def _diagonal(matrix: TensorVariable) -> TensorVariable:
    return pt.diagonal(matrix, axis1=-2, axis2=-1)


def _times(matrix: TensorVariable, vectors: TensorVariable) -> TensorVariable:
    if matrix.ndim == 2 and vectors.ndim <= 2:
        return pt.dot(vectors, matrix.T)
    return (vectors[..., None, :] @ matrix.mT)[..., 0, :]

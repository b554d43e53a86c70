"""The curves along which a bivariate copula gathers its mass.

Each dependent component has one, where its two arguments are equal or sum to 1. A quadrature
that is split along them stays accurate however strong the dependence.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.iterative import IterativeLiebscher
from pymc_liebscher.construction.liebscher import Liebscher
from pymc_liebscher.construction.rotated import Rotated
from pymc_liebscher.families.ali_mikhail_haq import AliMikhailHaq
from pymc_liebscher.families.archimedean import leading
from pymc_liebscher.families.base import AT, BELOW, Copula
from pymc_liebscher.families.clayton import Clayton
from pymc_liebscher.families.comonotonic import Comonotonic
from pymc_liebscher.families.extreme_value import ExtremeValueTails
from pymc_liebscher.families.frank import Frank
from pymc_liebscher.families.gaussian import Gaussian
from pymc_liebscher.families.gumbel_barnett import GumbelBarnett
from pymc_liebscher.families.independence import Independence
from pymc_liebscher.families.joe import Joe
from pymc_liebscher.families.point import Coordinate, Point
from pymc_liebscher.measures.structure import batch_zeros, powers
from pymc_liebscher.numerics.logspace import TINY, as_float
from pymc_liebscher.numerics.roots import solve_increasing

# A family of unknown shape is split at these quantiles of V given U.
_LEVELS = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
# Beyond this, exp(-x) is zero for any purpose of a quadrature.
_LARGEST_X = 700.0


@dataclass(frozen=True)
class Ridge:
    """A monotone curve v = height(u).

    ``rising`` is None if a parameter decides, and ``is_power`` says that v = u ** r. A singular
    curve has ``log_density``, the log of its mass per unit of u at a point on it. A ``searched``
    ridge is a bundle of curves found numerically, which run along the first axis; that axis of u
    must have length 1.
    """

    height: Callable[[Coordinate], Coordinate]
    rising: bool | None = None
    is_power: bool = False
    log_density: Callable[[Point], TensorVariable] | None = None
    searched: bool = False


_DIAGONAL = Ridge(lambda u: u, rising=True, is_power=True)


def ridges(copula: Copula) -> list[Ridge]:
    """Return the ridges of a bivariate copula, in the order of its components."""
    match copula:
        case Independence() | AliMikhailHaq() | GumbelBarnett():
            return []
        case Comonotonic():
            return [replace(_DIAGONAL, log_density=lambda _: as_float(0.0))]
        case Clayton() | Joe() | ExtremeValueTails():
            return [_DIAGONAL]
        case Frank() | Gaussian():
            positive = copula.parameters[0] >= 0
            return [Ridge(lambda u: u.where(positive, u.reflected))]
        case Rotated():
            return [_rotated(ridge, copula) for ridge in ridges(copula.base)]
        case Liebscher() | IterativeLiebscher():
            components = enumerate(copula.components)
            return [_lifted(ridge, copula, k) for k, part in components for ridge in ridges(part)]
    return [Ridge(lambda u: _conditional_quantiles(copula, u), searched=True)]


def _conditional_quantiles(copula: Copula, u: Coordinate) -> Coordinate:
    template = (u.x + batch_zeros(copula))[0]
    log_levels = leading(np.log(_LEVELS), template)

    def excess(v: TensorVariable) -> TensorVariable:
        return copula.log_prob(Point((u, Coordinate.from_u(v))), (AT, BELOW)) - log_levels

    start = pt.zeros_like(template) + np.zeros_like(log_levels)
    return Coordinate.from_u(solve_increasing(excess, start, 1.0, steps=24))


def _rotated(ridge: Ridge, rotation: Rotated) -> Ridge:
    def mirror(u: Coordinate, j: int) -> Coordinate:
        return u.reflected if rotation.flip[j] else u

    def log_density(point: Point) -> TensorVariable:
        assert ridge.log_density is not None
        return ridge.log_density(Point(mirror(u, j) for j, u in enumerate(point)))

    reverses = rotation.flip[0] != rotation.flip[1]
    return replace(
        ridge,
        height=lambda u: mirror(ridge.height(mirror(u, 0)), 1),
        rising=None if ridge.rising is None else ridge.rising != reverses,
        is_power=False,
        log_density=log_density if ridge.log_density else None,
    )


def _lifted(ridge: Ridge, product: Liebscher | IterativeLiebscher, k: int) -> Ridge:
    """Express a ridge of component k in the coordinates of the product."""

    def height(u: Coordinate) -> Coordinate:
        if isinstance(product, IterativeLiebscher):
            return _through_links(product, k, ridge, u)
        p, q = powers(product, k)
        y = ridge.height(u.power(p)).x / pt.maximum(q, 1e-100)
        return Coordinate.from_x(pt.minimum(y, _LARGEST_X))

    def log_density(point: Point) -> TensorVariable:
        # Component k decides both coordinates when every other one lies below the point.
        assert ridge.log_density is not None
        others = product.factors(point)
        own = others.pop(k)
        start = ridge.log_density(own.point) + own.log_slopes[0]
        return sum((other.copula.log_cdf(other.point) for other in others), start=start)

    return replace(
        ridge,
        height=height,
        is_power=ridge.is_power and isinstance(product, Liebscher),
        log_density=log_density if ridge.log_density else None,
    )


def _through_links(product: IterativeLiebscher, k: int, ridge: Ridge, u: Coordinate) -> Coordinate:
    y = ridge.height(product.factors(Point((u, u)))[k].point[0]).x + batch_zeros(product)
    inverses = [row[1].invert_kept for row in product.links[k:]]
    if k > 0:
        inverses.insert(0, product.links[k - 1][1].invert_taken)
    for inverse in inverses:
        y = inverse(pt.clip(y, TINY, _LARGEST_X))
    return Coordinate.from_x(pt.minimum(y, _LARGEST_X))

"""The part of a copula that lies on curves, one for each comonotonic component."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.liebscher import Liebscher
from pymc_liebscher.core.copula import Copula
from pymc_liebscher.core.geometry import Ridge
from pymc_liebscher.core.point import Point, stack_last
from pymc_liebscher.measures.arguments import bivariate, point_of_square
from pymc_liebscher.measures.comonotonic import Spectrum, reordered, singular_part
from pymc_liebscher.measures.quadrature import interior, sum_over_nodes
from pymc_liebscher.numerics.logspace import TINY, as_float
from pymc_liebscher.numerics.quadrature import unit_rule

# The integrand has a kink wherever another curve crosses, so the rule is fine.
_NODES = 384
# Ratios this close, relatively, differ by rounding only.
_SAME_RATIO = 1e-12


class SingularCurves(NamedTuple):
    """The curves v = u ** ratio, along a last axis, and the probability on each."""

    ratios: TensorVariable
    masses: TensorVariable


def singular_mass(copula: Any, *, pair: Sequence[int] | None = None) -> TensorVariable:
    """The probability that a draw lies exactly on one of the copula's singular curves.

    It is zero for a copula with a density. For ``ComonotonicLiebscher`` it equals Kendall's tau.

    Parameters
    ----------
    copula : TensorVariable
        A copula's ``.dist()``, or a model variable that has a copula.
    pair : pair of int, optional
        The two coordinates to describe. Required in more than two dimensions.

    Returns
    -------
    TensorVariable
        A value in [0, 1] for each set of parameters.
    """
    copula, finish = bivariate(copula, pair)
    mass = as_float(0.0) if copula.has_density else _masses(copula).sum(axis=-1)
    return finish(mass)


def singular_curves(copula: Any, *, pair: Sequence[int] | None = None) -> SingularCurves:
    """The curves v = u ** ratio of a product with comonotonic components, and their masses.

    Parameters
    ----------
    copula : TensorVariable
        A copula's ``.dist()``, or a model variable that has a copula.
    pair : pair of int, optional
        The two coordinates to describe. Required in more than two dimensions.

    Returns
    -------
    ratios, masses : TensorVariable
        A named tuple. The last axis has an entry for each comonotonic component, by increasing
        ratio p / q, which is infinite if q = 0. Of equal ratios the first has their joint mass,
        and the others have none.

    Raises
    ------
    ValueError
        If a rotation, or a link that is not a power, gives the curves another shape.
    """
    copula, finish = bivariate(copula, pair)
    ratios = _ratios(copula)
    if copula.has_density:
        masses = ratios
    else:
        ratios, masses = pt.broadcast_arrays(ratios, _masses(copula))
        order = pt.argsort(ratios, axis=-1)
        ratios, masses = reordered(ratios, order), reordered(masses, order)
        masses = _merged(ratios, masses)
    zeros = finish(as_float(0.0))[..., None]
    return SingularCurves(ratios + zeros, masses + zeros)


def singular_region(
    copula: Any, value: Any, *, pair: Sequence[int] | None = None
) -> TensorVariable:
    r"""The index k of the region between two singular curves in which a point lies.

    .. math:: u^{r_{k+1}} < v \le u^{r_k}

    The ratios r are those of :func:`singular_curves`, counted from 1. So k is the number of curves
    that pass through or above the point, and region 0 lies above them all.

    Parameters
    ----------
    copula : TensorVariable
        A copula's ``.dist()``, or a model variable that has a copula.
    value : tensor_like
        Points (u, v) of the unit square, along a last axis.
    pair : pair of int, optional
        The two coordinates to describe. Required in more than two dimensions.

    Returns
    -------
    TensorVariable
        Integers from 0 to the number of curves.
    """
    copula, finish = bivariate(copula, pair)
    u, v = point_of_square(value)
    count = (v[..., None] <= u[..., None] ** _ratios(copula)).sum(axis=-1)
    return finish(count).astype("int64")


def singular_cdf(copula: Any, value: Any, *, pair: Sequence[int] | None = None) -> TensorVariable:
    """The probability that U <= u and V <= v, with (U, V) on a singular curve.

    Parameters
    ----------
    copula : TensorVariable
        A copula's ``.dist()``, or a model variable that has a copula.
    value : tensor_like
        Points (u, v) of the unit square, along a last axis.
    pair : pair of int, optional
        The two coordinates to describe. Required in more than two dimensions.

    Returns
    -------
    TensorVariable
        At (1, 1) it is :func:`singular_mass`.
    """
    copula, finish = bivariate(copula, pair)
    return finish(_singular_cdf(copula, *point_of_square(value)))


def absolutely_continuous_cdf(
    copula: Any, value: Any, *, pair: Sequence[int] | None = None
) -> TensorVariable:
    """The probability that U <= u and V <= v, with (U, V) on no singular curve.

    Parameters
    ----------
    copula : TensorVariable
        A copula's ``.dist()``, or a model variable that has a copula.
    value : tensor_like
        Points (u, v) of the unit square, along a last axis.
    pair : pair of int, optional
        The two coordinates to describe. Required in more than two dimensions.

    Returns
    -------
    TensorVariable
        The copula's cdf less :func:`singular_cdf`.
    """
    copula, finish = bivariate(copula, pair)
    u, v = point_of_square(value)
    cdf = pt.exp(copula.log_cdf(Point((interior(u), interior(v)))))
    return finish(pt.maximum(cdf - _singular_cdf(copula, u, v), 0.0))


def trace_curves(copula: Copula, u: Any) -> tuple[TensorVariable, TensorVariable]:
    """Return v at u on each curve of a singular bivariate copula, and the mass of each curve.

    Curves of any shape run along the last axis, in the order of the components.
    """
    copula = copula.simplified()
    zeros = copula.batch_zeros()
    first = interior(as_float(u) + zeros)
    heights = stack_last(pt.exp(-curve.height(first).x) for curve in _curves(copula))
    return heights, _masses(copula) + zeros[..., None]


def _curves(copula: Copula) -> list[Ridge]:
    curves = [ridge for ridge in copula.ridges() if ridge.log_density is not None]
    if not curves and not copula.has_density:
        raise NotImplementedError(f"No formula is known for the curves of {type(copula).__name__}.")
    return curves


def _ratios(copula: Copula) -> TensorVariable:
    if not all(curve.is_power for curve in _curves(copula)):
        raise ValueError(
            "The singular curves of this copula are not of the form v = u ** ratio, because it is "
            "rotated or has a link that is not a power. Pass the copula before its rotation, or "
            "use singular_mass and singular_cdf, which hold for curves of any shape."
        )
    if copula.has_density:
        return as_float([])
    if not isinstance(copula, Liebscher):
        return as_float([1.0])
    columns = [k for k, part in enumerate(copula.components) if not part.has_density]
    p, q = (copula.exponents[..., j, :][..., columns] for j in range(2))
    return pt.switch(q > 0, p / pt.switch(q > 0, q, 1.0), np.inf)


def _merged(ratios: TensorVariable, masses: TensorVariable) -> TensorVariable:
    """Move the masses of a run of equal ratios to the first of them."""
    rises = ratios[..., 1:] > ratios[..., :-1] * (1 + _SAME_RATIO)
    first = pt.concatenate([pt.ones_like(ratios[..., :1], dtype="bool"), rises], axis=-1)
    run = pt.cumsum(first.astype("int64"), axis=-1)
    return first * (pt.eq(run[..., :, None], run[..., None, :]) * masses[..., None, :]).sum(axis=-1)


def _masses(copula: Copula) -> TensorVariable:
    copula, _ = copula.unrotated()
    if (exponents := copula.comonotonic_exponents()) is not None:
        return Spectrum(exponents).masses()

    def term(copula: Copula, u: TensorVariable, weights: TensorVariable) -> TensorVariable:
        return stack_last(weights * _density(curve, u) for curve in _curves(copula))

    return sum_over_nodes(term, copula, *unit_rule(_NODES, copula.batch_ndim))


def _density(curve: Ridge, u: TensorVariable) -> TensorVariable:
    assert curve.log_density is not None
    first = interior(u)
    return pt.exp(curve.log_density(Point((first, curve.height(first)))))


def _singular_cdf(copula: Copula, u: TensorVariable, v: TensorVariable) -> TensorVariable:
    zeros = pt.zeros_like(u) + copula.batch_zeros()
    if copula.has_density:
        return zeros
    if (exponents := copula.comonotonic_exponents()) is not None:
        x, y = (-pt.log(pt.maximum(w, TINY)) for w in (u, v))
        return singular_part(exponents, x, y)
    nodes, weights = unit_rule(_NODES, zeros.ndim)
    total = zeros
    for curve, inverse in zip(_curves(copula), _curves(copula.margin([1, 0])), strict=True):
        meeting = pt.minimum(pt.exp(-inverse.height(interior(v + zeros)).x), u)
        start, end = (zeros, meeting) if curve.rising else (meeting, u)
        total += (end - start) * (weights * _density(curve, start + (end - start) * nodes)).sum(0)
    return total

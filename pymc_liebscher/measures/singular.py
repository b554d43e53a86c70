"""The part of a copula that lies on curves, one for each comonotonic component."""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import Copula
from pymc_liebscher.core.geometry import Ridge
from pymc_liebscher.core.point import Point, stack_last
from pymc_liebscher.data.table import Pair
from pymc_liebscher.measures.arguments import measure_of_pair, point_of_square
from pymc_liebscher.measures.comonotonic import Spectrum, reordered, singular_part
from pymc_liebscher.measures.quadrature import interior, sum_over_nodes
from pymc_liebscher.numerics.logspace import TINY, as_float
from pymc_liebscher.numerics.quadrature import unit_rule

# The integrand has a kink wherever another curve crosses, so the rule needs many nodes.
_NODES = 384
# A smaller relative difference between two ratios is taken for rounding.
_SAME_RATIO = np.float64(1e-12)


class SingularCurves(NamedTuple):
    """The curves v = u ** ratio, along a last axis, and the probability on each."""

    ratios: TensorVariable
    masses: TensorVariable


def singular_mass(copula: Any, *, pair: Pair = None) -> TensorVariable:
    """The probability that a draw lies exactly on one of the copula's singular curves.

    It is zero for a copula with a density. For ``ComonotonicLiebscher`` it equals Kendall's tau.

    Parameters
    ----------
    copula, pair
        As for :func:`kendall_tau`.

    Returns
    -------
    TensorVariable
        A value in [0, 1] for each set of parameters.
    """
    return measure_of_pair(lambda c: _masses(c).sum(axis=-1), copula, pair)


def singular_curves(copula: Any, *, pair: Pair = None) -> SingularCurves:
    """The curves v = u ** ratio of a product with comonotonic components, and their masses.

    Parameters
    ----------
    copula, pair
        As for :func:`kendall_tau`.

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
    both = measure_of_pair(_ratios_and_masses, copula, pair, ndim=2)
    return SingularCurves(both[..., 0, :], both[..., 1, :])


def singular_region(copula: Any, value: Any, *, pair: Pair = None) -> TensorVariable:
    r"""The index k of the region between two singular curves in which a point lies.

    .. math:: u^{r_{k+1}} < v \le u^{r_k}

    The ratios r are those of :func:`singular_curves`, counted from 1. So k is the number of curves
    that pass through or above the point, and region 0 lies above them all.

    Parameters
    ----------
    copula, pair
        As for :func:`kendall_tau`.
    value : tensor_like
        Points (u, v) of the unit square, along a last axis.

    Returns
    -------
    TensorVariable
        Integers from 0 to the number of curves.
    """
    return measure_of_pair(_region, copula, pair, *point_of_square(value)).astype("int64")


def singular_cdf(copula: Any, value: Any, *, pair: Pair = None) -> TensorVariable:
    """The probability that U <= u and V <= v, with (U, V) on a singular curve.

    Parameters
    ----------
    copula, value, pair
        As for :func:`singular_region`.

    Returns
    -------
    TensorVariable
        At (1, 1) it is :func:`singular_mass`.
    """
    return measure_of_pair(_singular_cdf, copula, pair, *point_of_square(value))


def absolutely_continuous_cdf(copula: Any, value: Any, *, pair: Pair = None) -> TensorVariable:
    """The probability that U <= u and V <= v, with (U, V) on no singular curve.

    Parameters
    ----------
    copula, value, pair
        As for :func:`singular_region`.

    Returns
    -------
    TensorVariable
        The copula's cdf less :func:`singular_cdf`.
    """
    return measure_of_pair(_continuous_cdf, copula, pair, *point_of_square(value))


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
    powers = [curve.power for curve in _curves(copula)]
    if any(power is None for power in powers):
        raise ValueError(
            "The singular curves of this copula are not of the form v = u ** ratio, because it is "
            "rotated or has a link that is not a power. Pass the copula before its rotation, or "
            "use singular_mass and singular_cdf, which hold for curves of any shape."
        )
    return stack_last(map(as_float, powers)) if powers else as_float([])


def _region(copula: Copula, u: TensorVariable, v: TensorVariable) -> TensorVariable:
    return (v[..., None] <= u[..., None] ** _ratios(copula)).sum(axis=-1)


def _ratios_and_masses(copula: Copula) -> TensorVariable:
    """Sort the curves by ratio, and move the masses of equal ratios to the first of them."""
    if copula.has_density:
        return as_float([[], []])
    ratios, masses = pt.broadcast_arrays(_ratios(copula), _masses(copula))
    order = pt.argsort(ratios, axis=-1)
    ratios, masses = reordered(ratios, order), reordered(masses, order)
    rises = ratios[..., 1:] > ratios[..., :-1] * (1 + _SAME_RATIO)
    first = pt.concatenate([pt.ones_like(ratios[..., :1], dtype="bool"), rises], axis=-1)
    run = pt.cumsum(first.astype("int64"), axis=-1)
    merged = (pt.eq(run[..., :, None], run[..., None, :]) * masses[..., None, :]).sum(axis=-1)
    return pt.stack([ratios, first * merged], axis=-2)


def _masses(copula: Copula) -> TensorVariable:
    if copula.has_density:
        return as_float([])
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


def _continuous_cdf(copula: Copula, u: TensorVariable, v: TensorVariable) -> TensorVariable:
    cdf = pt.exp(copula.log_cdf(Point((interior(u), interior(v)))))
    return pt.maximum(cdf - _singular_cdf(copula, u, v), 0.0)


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

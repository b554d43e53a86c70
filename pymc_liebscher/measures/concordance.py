"""Kendall's tau, Spearman's rho and Blomqvist's beta."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.liebscher import Liebscher
from pymc_liebscher.construction.rotated import Rotated
from pymc_liebscher.families.base import AT, BELOW, Copula
from pymc_liebscher.families.clayton import Clayton
from pymc_liebscher.families.frank import Frank
from pymc_liebscher.families.gaussian import Gaussian
from pymc_liebscher.families.gumbel import Gumbel
from pymc_liebscher.families.independence import Independence
from pymc_liebscher.families.point import Point
from pymc_liebscher.measures.archimedean import HasGenerator, archimedean_tau, frank_rho
from pymc_liebscher.measures.arguments import bivariate
from pymc_liebscher.measures.comonotonic import Spectrum
from pymc_liebscher.measures.extreme import integrate_directions, slopes
from pymc_liebscher.measures.quadrature import integrate_square
from pymc_liebscher.measures.ridges import ridges
from pymc_liebscher.measures.structure import comonotonic_exponents, is_extreme_value, powers
from pymc_liebscher.numerics.logspace import as_float


def kendall_tau(copula: Any, *, pair: Sequence[int] | None = None) -> TensorVariable:
    r"""Kendall's tau: the chance that two draws are concordant, less the chance that they are not.

    .. math:: \tau = 1 - 4 \iint \partial_u C \, \partial_v C \, du \, dv

    Parameters
    ----------
    copula : TensorVariable
        A copula's ``.dist()``, or a model variable that has a copula.
    pair : pair of int, optional
        The two coordinates to describe. Required in more than two dimensions.

    Returns
    -------
    TensorVariable
        A value in [-1, 1] for each set of parameters. Where there is no closed form, the error of
        the quadrature is under 1e-4. For a family of your own the quadrature checks itself, and
        gives NaN if it fails.

    Examples
    --------
    >>> pml.kendall_tau(pml.KhoudrajiClayton.dist([2.0, 5.0], 0.3, 0.8)).eval().round(2)
    array([0.13, 0.19])
    """
    copula, finish = bivariate(copula, pair)
    return finish(tau(copula))


def spearman_rho(copula: Any, *, pair: Sequence[int] | None = None) -> TensorVariable:
    r"""Spearman's rho: the correlation of U and V.

    .. math:: \rho = 12 \iint C \, du \, dv - 3

    Parameters
    ----------
    copula : TensorVariable
        A copula's ``.dist()``, or a model variable that has a copula.
    pair : pair of int, optional
        The two coordinates to describe. Required in more than two dimensions.

    Returns
    -------
    TensorVariable
        A value in [-1, 1] for each set of parameters, as accurate as :func:`kendall_tau`.
    """
    copula, finish = bivariate(copula, pair)
    return finish(_rho(copula))


def blomqvist_beta(copula: Any, *, pair: Sequence[int] | None = None) -> TensorVariable:
    r"""Blomqvist's beta: how often U and V fall on the same side of their medians.

    .. math:: \beta = 4 C(1/2, 1/2) - 1

    Parameters
    ----------
    copula : TensorVariable
        A copula's ``.dist()``, or a model variable that has a copula.
    pair : pair of int, optional
        The two coordinates to describe. Required in more than two dimensions.

    Returns
    -------
    TensorVariable
        A value in [-1, 1] for each set of parameters.
    """
    copula, finish = bivariate(copula, pair)
    return finish(4 * pt.exp(copula.log_cdf(Point.from_u([0.5, 0.5], 2))) - 1)


def tau(copula: Copula) -> TensorVariable:
    """Return Kendall's tau of a simplified bivariate copula."""
    match copula:
        case Independence():
            return as_float(0.0)
        case Rotated():
            return _sign(copula) * tau(copula.base)
        case Clayton():
            return copula.theta / (copula.theta + 2)
        case Gumbel():
            return 1 - 1 / copula.theta
        case Gaussian():
            return 2 / np.pi * pt.arcsin(copula.rho)
        case Liebscher(components=(Clayton(), Independence())):
            return 4 * integrate_square(_khoudraji_clayton_term, copula, ridges(copula))
    if isinstance(copula, HasGenerator):
        return archimedean_tau(copula)
    if (exponents := comonotonic_exponents(copula)) is not None:
        return Spectrum(exponents).tau()
    if is_extreme_value(copula):
        return integrate_directions(_tau_along_ray, copula, ridges(copula))
    return 4 * integrate_square(_tau_term, copula, ridges(copula))


def _rho(copula: Copula) -> TensorVariable:
    match copula:
        case Independence():
            return as_float(0.0)
        case Rotated():
            return _sign(copula) * _rho(copula.base)
        case Gaussian():
            return 6 / np.pi * pt.arcsin(copula.rho / 2)
        case Frank():
            return frank_rho(copula)
    if (exponents := comonotonic_exponents(copula)) is not None:
        return Spectrum(exponents).rho()
    if is_extreme_value(copula):
        return 12 * integrate_directions(_rho_along_ray, copula, ridges(copula))
    return 12 * integrate_square(_rho_term, copula, ridges(copula))


def _sign(rotation: Rotated) -> int:
    return 1 if rotation.flip[0] == rotation.flip[1] else -1


# Each integrand is taken relative to that of independence, whose measures are then exactly zero.


def _independent(point: Point) -> TensorVariable:
    return pt.exp(-point[0].x - point[1].x)


def _tau_term(copula: Copula, point: Point) -> TensorVariable:
    log_product = copula.log_prob(point, (AT, BELOW)) + copula.log_prob(point, (BELOW, AT))
    return _independent(point) - pt.exp(log_product)


def _khoudraji_clayton_term(copula: Copula, point: Point) -> TensorVariable:
    """Return ``_tau_term`` from a much smaller graph, which only needs absolute precision."""
    assert isinstance(copula, Liebscher)
    [theta] = copula.components[0].parameters
    p, q = powers(copula, 0)
    a, b = p * point[0].x, q * point[1].x
    first = a > b
    larger, smaller = pt.switch(first, a, b), pt.switch(first, b, a)
    ratio = pt.exp(theta * (smaller - larger))
    excess = -ratio * pt.expm1(-theta * smaller)
    by_x = 1 - p + p * pt.switch(first, 1.0, ratio) / (1 + excess)
    by_y = 1 - q + q * pt.switch(first, ratio, 1.0) / (1 + excess)
    log_gain = smaller - pt.log1p(excess) / theta  # log(C / uv)
    return _independent(point) - by_x * by_y * pt.exp(2 * log_gain - point[0].x - point[1].x)


def _rho_term(copula: Copula, point: Point) -> TensorVariable:
    return pt.exp(copula.log_cdf(point)) - _independent(point)


def _tau_along_ray(copula: Copula, point: Point) -> TensorVariable:
    pickands, by_x, by_y = slopes(copula, point)
    return 1 - by_x * by_y / pickands**2


def _rho_along_ray(copula: Copula, point: Point) -> TensorVariable:
    return (1 - copula.log_cdf(point)) ** -2 - 0.25

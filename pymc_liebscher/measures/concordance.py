"""Kendall's tau, Spearman's rho and Blomqvist's beta."""

from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import AT, BELOW, Copula
from pymc_liebscher.core.point import Point
from pymc_liebscher.data.table import Pair
from pymc_liebscher.measures.arguments import measure_of_pair
from pymc_liebscher.measures.comonotonic import Spectrum
from pymc_liebscher.measures.extreme import integrate_directions, slopes
from pymc_liebscher.measures.quadrature import integrate_square, interior
from pymc_liebscher.numerics.quadrature import unit_rule

_KENDALL_NODES = 96


def kendall_tau(copula: Any, *, pair: Pair = None) -> TensorVariable:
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
        warns and gives NaN if it fails.

    Examples
    --------
    >>> pml.kendall_tau(pml.KhoudrajiClayton.dist([2.0, 5.0], 0.3, 0.8)).eval().round(2)
    array([0.13, 0.19])
    """
    return measure_of_pair(tau, copula, pair)


def spearman_rho(copula: Any, *, pair: Pair = None) -> TensorVariable:
    r"""Spearman's rho: the correlation of U and V.

    .. math:: \rho = 12 \iint C \, du \, dv - 3

    Parameters
    ----------
    copula, pair
        As for :func:`kendall_tau`.

    Returns
    -------
    TensorVariable
        A value in [-1, 1] for each set of parameters, as accurate as :func:`kendall_tau`.
    """
    return measure_of_pair(_rho, copula, pair)


def blomqvist_beta(copula: Any, *, pair: Pair = None) -> TensorVariable:
    r"""Blomqvist's beta: how often U and V fall on the same side of their medians.

    .. math:: \beta = 4 C(1/2, 1/2) - 1

    Parameters
    ----------
    copula, pair
        As for :func:`kendall_tau`.

    Returns
    -------
    TensorVariable
        A value in [-1, 1] for each set of parameters.
    """
    medians = Point.from_u([0.5, 0.5], 2)
    return measure_of_pair(lambda c: 4 * pt.exp(c.log_cdf(medians)) - 1, copula, pair)


def tau(copula: Copula) -> TensorVariable:
    """Return Kendall's tau of a simplified bivariate copula."""
    copula, sign = copula.unrotated()
    if (closed := copula.kendall_tau()) is not None:
        return sign * closed
    t, weights = unit_rule(_KENDALL_NODES, copula.batch_ndim)
    if (excess := copula.kendall_excess(interior(t))) is not None:
        return sign * (1 - 4 * (weights * excess).sum(axis=0))
    if (exponents := copula.comonotonic_exponents()) is not None:
        return sign * Spectrum(exponents).tau()
    if copula.is_max_stable:
        return sign * integrate_directions(_tau_along_ray, copula, copula.ridges())
    return sign * 4 * integrate_square(_tau_term, copula, copula.ridges())


def _rho(copula: Copula) -> TensorVariable:
    copula, sign = copula.unrotated()
    if (closed := copula.spearman_rho()) is not None:
        return sign * closed
    if (exponents := copula.comonotonic_exponents()) is not None:
        return sign * Spectrum(exponents).rho()
    if copula.is_max_stable:
        return sign * 12 * integrate_directions(_rho_along_ray, copula, copula.ridges())
    return sign * 12 * integrate_square(_rho_term, copula, copula.ridges())


# Each integrand has that of independence subtracted, so that independence gives exactly zero.


def _independent(point: Point) -> TensorVariable:
    return pt.exp(-point[0].x - point[1].x)


def _tau_term(copula: Copula, point: Point) -> TensorVariable:
    log_product = copula.log_prob(point, (AT, BELOW)) + copula.log_prob(point, (BELOW, AT))
    return _independent(point) - pt.exp(log_product)


def _rho_term(copula: Copula, point: Point) -> TensorVariable:
    return pt.exp(copula.log_cdf(point)) - _independent(point)


def _tau_along_ray(copula: Copula, point: Point) -> TensorVariable:
    pickands, by_x, by_y = slopes(copula, point)
    return 1 - by_x * by_y / pickands**2


def _rho_along_ray(copula: Copula, point: Point) -> TensorVariable:
    return (1 - copula.log_cdf(point)) ** -2 - 0.25

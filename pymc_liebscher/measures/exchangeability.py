"""How far a copula is from its mirror image in the diagonal."""

from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import AT, BELOW, Copula
from pymc_liebscher.core.point import Point
from pymc_liebscher.data.table import Pair
from pymc_liebscher.measures.arguments import measure_of_pair
from pymc_liebscher.measures.extreme import integrate_directions, slopes
from pymc_liebscher.measures.quadrature import integrate_square
from pymc_liebscher.numerics.logspace import as_float


def asymmetry(copula: Any, *, pair: Pair = None) -> TensorVariable:
    r"""The Cramer-von Mises measure of asymmetry, which is zero for an exchangeable copula.

    .. math:: \mathrm{E}\left[(C(U, V) - C(V, U))^2\right]

    The statistic of :func:`symmetry_test`, over the number of rows, estimates it. Values are
    small: ``KhoudrajiClayton(5, 0.3, 0.8)`` has 1.6e-4.

    Parameters
    ----------
    copula, pair
        As for :func:`kendall_tau`.

    Returns
    -------
    TensorVariable
        A value for each set of parameters.
    """
    return measure_of_pair(_asymmetry, copula, pair)


def _asymmetry(copula: Copula) -> TensorVariable:
    if copula.is_exchangeable:
        return as_float(0.0)
    along = copula.ridges() + copula.margin([1, 0]).ridges()
    if copula.is_max_stable:
        value = integrate_directions(_along_ray, copula, along)
    else:
        value = integrate_square(_term, copula, along)
    return pt.switch(value < 0, 0.0, value)


def _term(copula: Copula, point: Point) -> TensorVariable:
    # By parts, E[g] is the integral of -(dg/dv)(dC/du), which needs no density.
    mirror = Point(reversed(point))
    difference = pt.exp(copula.log_cdf(point)) - pt.exp(copula.log_cdf(mirror))
    by_v = pt.exp(copula.log_prob(point, (BELOW, AT)))
    slope = by_v - pt.exp(copula.log_prob(mirror, (AT, BELOW)))
    return -2 * difference * slope * pt.exp(copula.log_prob(point, (AT, BELOW)))


def _along_ray(copula: Copula, point: Point) -> TensorVariable:
    # Along a ray, _term is a sum of three exponentials.
    own, by_x, by_y = slopes(copula, point)
    mirrored, mirrored_by_y, _ = slopes(copula, Point(reversed(point)))
    first, middle, last = ((k * own + (3 - k) * mirrored) ** -2 for k in (3, 2, 1))
    return -2 * by_x * (by_y * (first - middle) - mirrored_by_y * (middle - last))

"""Extreme-value copulas, exp(-l(x, y)) at x = -log u and y = -log v, with l homogeneous.

Along each ray from the origin of (x, y) their integrals have a closed form, so a measure is one
integral over the direction t = y / (x + y).
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from pymc_liebscher.compiler import rowwise
from pymc_liebscher.core.copula import AT, BELOW, Copula
from pymc_liebscher.core.geometry import Ridge
from pymc_liebscher.core.point import Coordinate, Point
from pymc_liebscher.data.table import Pair
from pymc_liebscher.measures.arguments import measure_of_pair, probability
from pymc_liebscher.measures.quadrature import join_cuts, split_rule, sum_over_nodes
from pymc_liebscher.numerics.logspace import NEARLY_ONE

_PANEL_NODES = 48
_NOT_EXTREME_VALUE = (
    "copula is not an extreme-value copula, so it has no Pickands function. Those are Gumbel, "
    "Galambos, HuslerReiss, Comonotonic, Independence and their products with power links. Use "
    "kendall_function or upper_tail_function, which describe any copula."
)


def ray(t: TensorVariable, length: float = 1.0) -> Point:
    """Return the point with x + y = length in direction t."""
    return Point((Coordinate.from_x(length * (1 - t)), Coordinate.from_x(length * t)))


def slopes(copula: Copula, point: Point) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
    """Return l = -log C and its derivatives by x and by y."""
    log_cdf = copula.log_cdf(point)
    by_x = pt.exp(copula.log_prob(point, (AT, BELOW)) - point[0].x - log_cdf)
    by_y = pt.exp(copula.log_prob(point, (BELOW, AT)) - point[1].x - log_cdf)
    return -log_cdf, by_x, by_y


def integrate_directions(
    integrand: Callable[[Copula, Point], TensorVariable], copula: Copula, along: Sequence[Ridge]
) -> TensorVariable:
    """Integrate over the points ``ray(t)`` for t in (0, 1), between the given ridges."""
    unit = Coordinate.from_x(np.ones((1,) * (1 + copula.batch_ndim)))
    ratios = [ridge.height(unit).x for ridge in along]
    cuts = join_cuts([ratio / (1 + ratio) for ratio in ratios])

    def term(copula: Copula, t: TensorVariable, weights: TensorVariable) -> TensorVariable:
        return weights * rowwise(integrand, copula, ray(pt.clip(t, 1e-15, NEARLY_ONE)))

    return sum_over_nodes(term, copula, *split_rule(cuts, _PANEL_NODES, copula.batch_ndim))


def pickands_function(copula: Any, t: Any, *, pair: Pair = None) -> TensorVariable:
    r"""The Pickands dependence function of an extreme-value copula.

    .. math:: C(u, v) = (uv)^{A(t)}, \qquad t = \log v / \log(uv)

    A is convex, and lies between max(t, 1 - t) (comonotonic) and 1 (independent).

    Parameters
    ----------
    copula, pair
        As for :func:`kendall_tau`.
    t : tensor_like
        Values in [0, 1]. They broadcast against the batch axes of the parameters.

    Returns
    -------
    TensorVariable

    Raises
    ------
    ValueError
        If the copula is not max-stable. A family of your own is checked on evaluation.
    """
    return measure_of_pair(_pickands, copula, pair, probability(t, "t"))


def _pickands(copula: Copula, t: TensorVariable) -> TensorVariable:
    if copula.is_max_stable is False:
        raise ValueError(_NOT_EXTREME_VALUE)
    value = -copula.log_cdf(ray(t))
    if copula.is_max_stable is None:
        errors = [pt.abs(copula.log_cdf(ray(t, length)) / length + value) for length in (0.1, 4.0)]
        value = CheckAndRaise(ValueError, _NOT_EXTREME_VALUE)(value, pt.all(sum(errors) < 1e-9))
    return value

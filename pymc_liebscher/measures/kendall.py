"""Kendall's distribution function, by an integral along a level curve of the copula."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.compiled import log_cdf, log_prob
from pymc_liebscher.core.copula import AT, BELOW, Copula
from pymc_liebscher.core.geometry import Ridge
from pymc_liebscher.core.point import Coordinate, Point
from pymc_liebscher.data.table import Pair
from pymc_liebscher.measures.arguments import measure_of_pair, probability
from pymc_liebscher.measures.concordance import tau
from pymc_liebscher.measures.quadrature import interior, join_cuts, nan_if_inexact, split_rule
from pymc_liebscher.numerics.graphs import leading
from pymc_liebscher.numerics.logspace import TINY, log_add
from pymc_liebscher.numerics.roots import solve_increasing

_PANEL_NODES = 32
_PANELS_IF_UNKNOWN = 16
_STEPS = 30
# Levels below exp(-_DEEPEST), 0 included, share the integral of that level.
_DEEPEST = 37.0


def kendall_function(copula: Any, t: Any, *, pair: Pair = None) -> TensorVariable:
    r"""Kendall's distribution function, that of the copula's value at its own draw.

    .. math:: K(t) = \Pr(C(U, V) \le t)

    It equals t for comonotonic variables, and t - t log t for independent ones.

    Parameters
    ----------
    copula, pair
        As for :func:`kendall_tau`.
    t : tensor_like
        Levels in [0, 1]. They broadcast against the batch axes of the parameters.

    Returns
    -------
    TensorVariable
        Archimedean and extreme-value copulas have a closed form. Any other is integrated along
        its level curve, with an error under 1e-4 and no gradient. Where the curve could hide a
        jump the integral checks itself, and warns and gives NaN if it fails.
    """
    return measure_of_pair(_kendall_function, copula, pair, probability(t, "t"))


def _kendall_function(copula: Copula, t: TensorVariable) -> TensorVariable:
    level = interior(t)
    if (closed := copula.kendall_excess(level)) is not None:
        excess = closed
    elif copula.is_max_stable:
        excess = (1 - tau(copula)) * t * level.x
    else:
        excess = _along_level_curve(copula, pt.minimum(level.x, _DEEPEST) + copula.batch_zeros())
    # Only a singular curve can carry mass where C = 0.
    excess = pt.switch(t > 0, excess, 0.0) if copula.has_density else excess
    return pt.clip(t + excess, 0.0, 1.0)


def _along_level_curve(copula: Copula, depth: TensorVariable) -> TensorVariable:
    """Return K(t) - t, the integral of dC/du over u along the curve -log C = depth.

    The curve is traced by z = x - y, which runs from -depth to depth. With a = u dC/du and
    b = v dC/dv, the integrand is a b / (a + b).
    """
    along = copula.ridges()
    unknown = any(ridge.searched for ridge in along)
    known = [ridge for ridge in along if not ridge.searched]
    cuts = [_crossings(copula, ridge, depth) for ridge in known]
    if unknown or not all(ridge.rising for ridge in known) or not known:
        # Negative dependence bends the curve at z = 0; an unknown family may bend it anywhere.
        even = np.linspace(0, 1, (_PANELS_IF_UNKNOWN if unknown else 2) + 1)[1:-1]
        cuts.append(pt.constant(leading(even, depth)))
    position, weights = split_rule(join_cuts(cuts), _PANEL_NODES, depth.ndim)
    position = pt.clip(position, 1e-14, np.float64(1 - 1e-14))
    z, weights = depth * (2 * position - 1), depth * 2 * weights

    def point(shift: TensorVariable) -> Point:
        return Point(Coordinate.from_x(shift + pt.maximum(side, 0.0)) for side in (z, -z))

    u, v = curve = point(_solve(lambda s: -log_cdf(copula, point(s)) - depth, depth - pt.abs(z)))
    log_a = log_prob(copula, curve, (AT, BELOW)) - u.x
    log_b = log_prob(copula, curve, (BELOW, AT)) - v.x
    dx = weights * pt.exp(log_b - log_add(log_a, log_b))
    excess = (pt.exp(log_a) * dx).sum(axis=0)
    if not unknown and all(ridge.rising or ridge.log_density is None for ridge in known):
        return excess
    # The integrand may jump between two cuts. As a check, the same rule must find that u changes by
    # 1 - t along the curve.
    return nan_if_inexact(excess, error=pt.abs((pt.exp(-u.x) * dx).sum(axis=0) + pt.expm1(-depth)))


def _solve(function: Callable[[TensorVariable], TensorVariable], upper: Any) -> TensorVariable:
    """Return the root in (0, upper) from below, since just beyond it C may already be zero."""
    return -solve_increasing(lambda s: -function(-s), -upper, 0.0, steps=_STEPS)


def _crossings(copula: Copula, ridge: Ridge, depth: TensorVariable) -> TensorVariable:
    """Return where a ridge meets the level curve, as fractions of the range of z."""

    def point(x: TensorVariable) -> Point:
        u = Coordinate.from_x(x)
        return Point((u, ridge.height(u)))

    def excess(x: TensorVariable) -> TensorVariable:
        return -log_cdf(copula, point(x)) - depth

    if ridge.rising:
        x = _solve(excess, depth)[None]
    else:
        # Along a falling ridge C is zero at both ends: look on each side of its peak.
        pair = leading(np.array([1, 1 + 1e-6]), depth)
        peak = _solve(lambda x: pt.diff(excess(x * pair), axis=0)[0], depth)
        reach = pt.stack([-peak, depth - peak])
        x = peak + reach * _solve(lambda s: excess(peak + s * reach), pt.ones_like(reach))
    z = x - point(x)[1].x
    fraction = pt.clip((1 + z / pt.maximum(depth, TINY)) / 2, 0.0, 1.0)
    shape = (1 if ridge.rising else 2, *depth.type.shape)
    return disconnected_grad(pt.specify_shape(fraction, shape))

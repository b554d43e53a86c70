"""The parameter that gives a family a chosen Kendall's tau."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import Copula
from pymc_liebscher.core.ranges import Range
from pymc_liebscher.measures.concordance import tau as tau_of
from pymc_liebscher.numerics.evaluation import evaluate, known_value
from pymc_liebscher.numerics.logspace import TINY, as_float
from pymc_liebscher.numerics.threads import one_at_a_time
from pymc_liebscher.selection.names import as_candidate, name_of

# Values of the parameter on an unbounded scale: its two ends, and the table between them.
_ENDS, _GRID = np.array([-20.0, 20.0]), np.linspace(-13, 13, 521)
# The ends of the range of tau are known to about this.
_ROUNDING = 1e-7


@one_at_a_time()
def parameter_from_tau(family: Any, tau: Any) -> TensorVariable:
    """The parameter at which a family has a given Kendall's tau, so that the prior can be on tau.

    Parameters
    ----------
    family : class or str
        A family with one parameter, such as ``pml.Frank`` or one of your own. For
        :class:`StudentT` the result is rho, whatever nu is.
    tau : tensor_like of float
        Within the family's range. Outside it a constant is refused, and a variable gives NaN,
        which a copula rejects.

    Returns
    -------
    TensorVariable
        A differentiable expression of the same shape. Where there is no closed form it is a spline
        through :func:`kendall_tau`, and gives the tau that was asked for to within 1e-4.

    Examples
    --------
    >>> pml.parameter_from_tau(pml.Frank, [-0.5, 0.5]).eval().round(3)
    array([-5.736,  5.736])
    >>> with pm.Model():
    ...     copula = pml.Joe.dist(pml.parameter_from_tau(pml.Joe, pm.Beta("tau", 2, 2)))
    """
    if not isinstance(family, type | str):
        raise TypeError(f"family must be a class such as pml.Gumbel, or its name; got {family!r}.")
    name, (low, high), inverse = _inverse(family)
    tau = as_float(tau)
    valid = (tau >= low - _ROUNDING) & (tau <= high + _ROUNDING) & (pt.abs(tau) < 1)
    if (holds := known_value(valid)) is not None and not holds.all():
        raise ValueError(
            f"{name} has a Kendall's tau between {low:.4g} and {high:.4g}, but tau holds "
            f"{evaluate(tau)[~holds].flat[0]:g}. Choose another family, or for the other sign "
            "flip one variable with pml.Rotated."
        )
    return pt.switch(valid, inverse(pt.switch(valid, tau, (low + high) / 2)), np.nan)


@lru_cache(maxsize=32)
def _inverse(family: Any) -> tuple[str, list[float], Callable[[TensorVariable], TensorVariable]]:
    tree = as_candidate(family, 2)
    name, closed = name_of(tree), getattr(tree, "from_tau", None)
    if tree.parts or (len(tree.parameters) != 1 and closed is None):
        raise ValueError(
            f"family must have one parameter, but {name} has {len(tree.parameters)}, so tau does "
            "not fix them. Give them priors, and look at the prior of pml.kendall_tau."
        )
    *_, allowed = tree.ranges.values()
    # An end that is almost -1, 0 or 1 is taken to reach it.
    near = _taus(tree, allowed, _ENDS)
    ends = sorted(np.where(np.abs(near - near.round()) < 1e-3, near.round() + 0.0, near))
    if closed is not None:
        return name, ends, closed

    low, high = ends
    taus = _taus(tree, allowed, _GRID)
    # Nearer the ends the quadrature's error would show, and a straight line serves.
    kept = (taus > low + 1e-5) & (taus < high - 1e-5) & (np.abs(taus) < 0.999)
    odds = np.log((taus[kept] - low) / (high - taus[kept]))
    if kept.sum() < 4 or abs(np.sign(np.diff(odds)).sum()) < kept.sum() - 1:
        raise ValueError(f"Kendall's tau of {name} is not monotone, so it has no inverse.")
    spline = _spline(np.sort(odds), _GRID[kept][np.argsort(odds)])

    def inverse(tau: TensorVariable) -> TensorVariable:
        log_odds = pt.log(pt.maximum(tau - low, TINY)) - pt.log(pt.maximum(high - tau, TINY))
        return _within(allowed, spline(log_odds))

    return name, ends, inverse


def _taus(tree: Copula, allowed: Range, z: np.ndarray) -> np.ndarray:
    values = pt.constant(evaluate(_within(allowed, as_float(z))))
    return evaluate(tau_of(tree.map_tensors(lambda *_: values)))


def _within(allowed: Range, z: TensorVariable) -> TensorVariable:
    low, high = allowed.low, allowed.high
    if np.isfinite(low):
        return low + ((high - low) * pt.sigmoid(z) if np.isfinite(high) else pt.exp(z))
    return high - pt.exp(-z) if np.isfinite(high) else pt.sinh(z)


def _spline(x: np.ndarray, y: np.ndarray) -> Callable[[TensorVariable], TensorVariable]:
    """Return a cubic spline on even knots, which goes on straight beyond them."""
    from scipy.interpolate import CubicSpline

    knots, step = np.linspace(x[0], x[-1], len(x), retstep=True)
    table = CubicSpline(knots, CubicSpline(x, y)(knots)).c

    def spline(at: TensorVariable) -> TensorVariable:
        inside = pt.clip(at, x[0], x[-1])
        piece = pt.minimum(pt.floor((inside - x[0]) / step), len(x) - 2).astype("int64")
        t, (a, b, c, d) = inside - x[0] - piece * step, (pt.constant(row)[piece] for row in table)
        return d + t * (c + t * (b + t * a)) + (at - inside) * (c + t * (2 * b + 3 * t * a))

    return spline

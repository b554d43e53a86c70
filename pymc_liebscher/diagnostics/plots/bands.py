"""Kendall's function and the Pickands function: the data's curve in the model's band."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm

from pymc_liebscher.data.sample import RankedSample
from pymc_liebscher.data.table import Pair
from pymc_liebscher.diagnostics.plots.canvas import PLAIN, Axes, ink, legend, panel
from pymc_liebscher.fits.fit import Fit
from pymc_liebscher.fits.observed import Observed
from pymc_liebscher.measures.extreme import pickands_function
from pymc_liebscher.measures.kendall import kendall_function
from pymc_liebscher.options import check_choice, credible_levels

_GRID = np.linspace(0, 1, 101)
_ROOTS = np.linspace(0, 1, 26)


def plot_kendall_function(
    idata: Any,
    var_name: str | None = None,
    *,
    pair: Pair = None,
    kind: str = "predictive",
    ci_prob: float | None = None,
    difference: bool = False,
    max_draws: int = 200,
    model: pm.Model | None = None,
    ax: Axes | None = None,
    progressbar: bool = True,
) -> Axes:
    """Plot the data's Kendall function, K(t) = P(C(U, V) <= t), in a band from the model.

    Parameters
    ----------
    idata, var_name, pair, progressbar
        As for :func:`predictive_checks`.
    kind : {"predictive", "posterior"}
        The predictive band holds the empirical curves of the replicates, so the data's curve
        should stay mostly inside. The posterior band holds the copula's own function. It leaves
        out sampling noise and ties, and needs the model instead of replicates.
    ci_prob : float, optional
        The probability of the equal-tailed band at each t. By default ArviZ's ``stats.ci_prob``.
    difference : bool, default False
        Subtract the band's median, which makes a narrow band visible.
    max_draws, model, ax
        As for :func:`plot_density`. Only ``kind="posterior"`` needs the model.

    Returns
    -------
    Axes
    """
    observed = _read(idata, var_name, kind, model, progressbar).select(pair)
    curves = _curves(observed, RankedSample.kendall_function, _kendall_curves, max_draws)
    ax = _draw_band(ax, curves, kind, ci_prob, difference)
    ax.set(xlabel="t", ylabel="K(t) less its median" if difference else "Kendall's function K(t)")
    ax.set_title(" and ".join(observed.titles), fontsize="medium", **PLAIN)
    if not difference:
        independent = _GRID * (1 - np.log(np.where(_GRID > 0, _GRID, 1)))
        _draw_bounds(ax, independent, _GRID)
    legend(ax, loc="best" if difference else "lower right")
    return ax


def plot_pickands_function(
    idata: Any,
    var_name: str | None = None,
    *,
    pair: Pair = None,
    kind: str = "predictive",
    ci_prob: float | None = None,
    difference: bool = False,
    max_draws: int = 200,
    model: pm.Model | None = None,
    ax: Axes | None = None,
    progressbar: bool = True,
) -> Axes:
    """Plot the data's Pickands function A(t) in a band from the model.

    A minimum away from t = 1/2 shows asymmetry. The predictive band is a valid check of any
    copula; the posterior band exists only for extreme-value copulas.

    Parameters
    ----------
    idata, var_name, pair, kind, ci_prob, difference, max_draws, model, ax, progressbar
        As for :func:`plot_kendall_function`.

    Returns
    -------
    Axes
    """
    observed = _read(idata, var_name, kind, model, progressbar).select(pair)
    curves = _curves(observed, RankedSample.pickands_function, _pickands_curves, max_draws)
    ax = _draw_band(ax, curves, kind, ci_prob, difference)
    ax.set_xlabel("t, from {} (0) to {} (1)".format(*observed.titles), fontsize="medium", **PLAIN)
    ax.set_ylabel("A(t) less its median" if difference else "Pickands function A(t)")
    if not difference:
        _draw_bounds(ax, np.ones_like(_GRID), np.maximum(_GRID, 1 - _GRID))
    legend(ax, loc="best" if difference else "lower left")
    return ax


def _read(
    idata: Any, var_name: Any, kind: str, model: pm.Model | None, progressbar: bool
) -> Observed:
    check_choice(kind, "kind", ("predictive", "posterior"))
    if kind == "predictive":
        return Observed.read(idata, var_name, progressbar)
    return Fit.of(idata, var_name, model, progressbar).without_margins()


def _kendall_curves(fit: Fit) -> np.ndarray:
    from scipy.interpolate import PchipInterpolator

    # Each value may take a quadrature. K is smooth in sqrt(t), so a few values serve.
    [values] = fit.over_draws(lambda s: [kendall_function(s.copula, _ROOTS**2)], _ROOTS.shape)
    return PchipInterpolator(_ROOTS, values[0], axis=1)(np.sqrt(_GRID))


def _pickands_curves(fit: Fit) -> np.ndarray:
    return fit.over_draws(lambda s: [pickands_function(s.copula, _GRID)], _GRID.shape)[0][0]


def _curves(observed: Observed, of_sample: Callable, of_model: Callable, count: int) -> np.ndarray:
    """Return the data's curve, followed by those of ``count`` posterior draws or replicates."""
    if isinstance(observed, Fit):
        others = of_model(observed.thinned(count, "refuse"))
    else:
        others = [of_sample(sample, _GRID) for sample in observed.replicates(count)]
    return np.array([of_sample(observed.sample, _GRID), *others])


def _draw_band(
    ax: Axes | None, curves: np.ndarray, kind: str, ci_prob: float | None, difference: bool
) -> Axes:
    ci_prob, levels = credible_levels(ci_prob)
    low, median, high = np.quantile(curves[1:], levels, axis=0)
    origin = median if difference else 0.0
    ax = panel(ax)
    label = f"{100 * ci_prob:g}% {kind} band"
    ax.fill_between(_GRID, low - origin, high - origin, color="C0", alpha=0.4, lw=0, label=label)
    ax.plot(_GRID, median - origin, color="C0", lw=1)
    ax.plot(_GRID, curves[0] - origin, color=ink(), lw=1.3, label="data")
    ax.set_xlim(0, 1)
    return ax


def _draw_bounds(ax: Axes, independent: np.ndarray, comonotonic: np.ndarray) -> None:
    ax.plot(_GRID, independent, color="0.55", lw=0.8, ls="--", label="independent")
    ax.plot(_GRID, comonotonic, color="0.55", lw=0.8, ls=":", label="comonotonic")

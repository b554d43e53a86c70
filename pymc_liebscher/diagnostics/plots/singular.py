"""The curves on which a singular copula puts its mass."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_liebscher.data.table import Pair
from pymc_liebscher.diagnostics.plots.canvas import Axes, ink, label_pair, legend, panel, scatter
from pymc_liebscher.fits.fit import Fit
from pymc_liebscher.measures.singular import trace_curves
from pymc_liebscher.options import credible_levels

# Denser near the ends, where the curves are steep.
_GRID = np.sin(np.linspace(0, np.pi / 2, 121)) ** 2
_SMALLEST_MASS = 0.01


def plot_singular_curves(
    idata: Any,
    var_name: str | None = None,
    *,
    pair: Pair = None,
    ci_prob: float | None = None,
    max_draws: int = 400,
    model: pm.Model | None = None,
    ax: Axes | None = None,
    progressbar: bool = True,
) -> Axes:
    """Plot the singular curves over the data, with bands and the mass on each curve.

    Curves are matched across draws from top to bottom, so label switching does no harm, and those
    with less than 1% of the mass are left out. If their number varies, the bands are for the most
    probable number, and the curves of the other draws are grey.

    Parameters
    ----------
    idata, var_name, pair, ci_prob, max_draws, model, ax, progressbar
        As for :func:`plot_return_periods`. ``ci_prob`` also sets the intervals of the masses.

    Returns
    -------
    Axes
    """
    ci_prob, levels = credible_levels(ci_prob)
    fit = Fit.of(idata, var_name, model, progressbar).select(pair).thinned(max_draws, "refuse")
    if fit.sklar.copula.has_density:
        raise ValueError(
            "The copula has a density, and so no singular curves. Run "
            "`pml.plot_density(idata, model=model)`."
        )
    heights, masses = fit.without_margins().over_draws(
        lambda sklar: trace_curves(sklar.copula, _GRID), _GRID.shape
    )
    heights = heights[0].swapaxes(0, 1)
    masses = masses.reshape(heights.shape[1:])
    shown = masses >= _SMALLEST_MASS
    order = np.argsort(np.where(shown, -heights.mean(axis=0), np.inf), axis=-1)
    heights = np.take_along_axis(heights, order[None], axis=-1)
    masses, shown = (np.take_along_axis(x, order, axis=-1) for x in (masses, shown))
    count = np.bincount(shown.sum(axis=-1)).argmax()
    typical = shown.sum(axis=-1) == count

    grid, scale = _GRID, "data" if fit.sklar.on_data_scale else "uniform"
    if scale == "data":
        u = np.linspace(0.001, 0.999, 500)
        grid, heights = (
            np.interp(x, u, fit.typical_quantiles(j, u)) for j, x in enumerate((_GRID, heights))
        )
    ax = panel(ax)
    others = heights[:, shown & ~typical[:, None]]
    if others.size:
        alpha = float(np.clip(10 / len(typical), 0.02, 0.5))
        ax.plot(grid, others, color="0.5", lw=0.6, alpha=alpha, zorder=0.5, rasterized=True)
    if fit.name is not None:
        scatter(ax, fit.points if scale == "data" else fit.sample.u, ink())
    for k in range(count):
        low, median, high = np.quantile(heights[:, typical, k], levels, axis=1)
        label = "{1:.2f} ({0:.2f} to {2:.2f})".format(*np.quantile(masses[typical, k], levels))
        ax.fill_between(grid, low, high, color=f"C{k}", alpha=0.3, lw=0)
        ax.plot(grid, median, color=f"C{k}", lw=1.3, label=label)
    label_pair(ax, fit.titles, scale)
    curves = f"{count} curve{'' if count == 1 else 's'}"
    ax.set_title(curves if typical.all() else f"{curves} in {typical.mean():.0%} of draws")
    if count:
        title = f"mass ({100 * ci_prob:g}% interval)"
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 2}
        # Only a layout engine makes room outside the panel.
        legend(ax, title=title, **(below if ax.figure.get_layout_engine() else {}))
    return ax

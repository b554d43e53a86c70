"""Environmental contours over the data."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from pymc_liebscher.data.table import Pair
from pymc_liebscher.design.contours import Method, contour_of, ordered_columns
from pymc_liebscher.design.outside import contour_rows, points_outside
from pymc_liebscher.design.periods import continuous_draws
from pymc_liebscher.diagnostics.plots.canvas import Axes, ink, label_pair, legend, panel, scatter
from pymc_liebscher.fits.finding import allow_omitted_variable
from pymc_liebscher.fits.fit import Fit
from pymc_liebscher.options import credible_levels
from pymc_liebscher.progress import progress

_PIXELS = 500
_TITLES = {
    "iform": "IFORM",
    "isorm": "ISORM",
    "direct_sampling": "Direct sampling",
    "highest_density": "Highest density",
}


def plot_environmental_contour(
    idata: Any,
    variable: Any = None,
    years: float | Sequence[float] | None = None,
    *,
    events_per_year: float = 1.0,
    method: Method = "iform",
    order: Sequence[Hashable] | None = None,
    pair: Pair = None,
    data: Any = None,
    ci_prob: float | None = None,
    max_draws: int = 200,
    model: pm.Model | None = None,
    ax: Axes | None = None,
    progressbar: bool = True,
) -> Axes:
    """Plot the posterior predictive contour and its band over the data, and mark the rows outside.

    The legend sets the number of rows outside against the number expected. At the inner edge of a
    90% band, 95% of the draws' contours hold a point, and at its outer edge 5%.

    Parameters
    ----------
    idata, variable, years, events_per_year, method, order, model, progressbar
        As for :func:`environmental_contour`.
    pair : tuple of two column names or positions, optional
        The horizontal and the vertical axis. It does not change the order of conditioning.
    data : DataFrame or array_like, optional
        The rows to show and count, such as the whole of a series that was thinned for the fit. By
        default the rows that were fitted.
    ci_prob, max_draws, ax
        As for :func:`plot_return_periods`.

    Returns
    -------
    Axes
    """
    variable, years = allow_omitted_variable(variable, years)
    ci_prob, (low, _, high) = credible_levels(ci_prob)
    whole = Fit.of(idata, variable, model, progressbar)
    shown = whole.select(order if pair is None and len(whole.labels) > 2 else pair)
    fit = ordered_columns(replace(shown, positions=sorted(shown.positions)), order)
    if set(fit.positions) != set(shown.positions):
        raise ValueError(f"order and pair must name the same columns, not {order!r} and {pair!r}.")
    fit, periods = continuous_draws(fit, max_draws, "A contour"), np.atleast_1d(years).tolist()
    with progress("Finding contours", None, progressbar):
        lines, each = (
            contour_of(fit, periods, events_per_year, method, predictive, 360)
            for predictive in (True, False)
        )
    if data is None and fit.name is not None:
        data = replace(fit, positions=sorted(fit.positions)).points.T
    axes = np.argsort(np.argsort(shown.positions))
    rows = None if data is None else contour_rows(lines, data)[0][:, axes]

    ax = panel(ax)
    if rows is not None:
        scatter(ax, rows.T, ink(), faint=True)
    for k in np.argsort(periods):
        line, label = lines[k].values[:, axes], f"{periods[k]:g} year{'s' * (periods[k] != 1)}"
        if fit.sizes[1] > 1:
            shares = _share_inside(each.values[0, :, k][..., axes], low)
            ax.contourf(*shares, [low, high], colors=f"C{k}", alpha=0.25)
        if rows is not None and lines.probability_outside.notnull().all():
            count = points_outside(lines[k], data)
            x, y = rows[count.outside.values].T
            ax.scatter(x, y, s=14, color=f"C{k}", lw=0, zorder=3)
            label += f": {int(count.observed)} outside, {float(count.expected):.1f} expected"
        ax.plot(*np.vstack([line, line[:1]]).T, color=f"C{k}", label=label)
    ax.use_sticky_edges = False
    # Room for the legend, above everything else.
    ax.autoscale()
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.075 * (len(periods) + 1) * (top - bottom))
    label_pair(ax, shown.titles, "data")
    ax.set_title(_TITLES[method])
    legend(ax, title=f"{100 * ci_prob:g}% bands" if fit.sizes[1] > 1 else None, loc="upper left")
    return ax


def _share_inside(polygons: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a grid, and the share of the polygons that contain each node.

    The grid covers every point at which that share is ``least`` or more.
    """
    low = np.quantile(polygons.min(axis=1), least / 2, axis=0, method="lower")
    high = np.quantile(polygons.max(axis=1), 1 - least / 2, axis=0, method="higher")
    x, y = np.linspace(low, high, _PIXELS).T
    start = (polygons - low) / (high - low) * (_PIXELS - 1)
    end = np.roll(start, 1, axis=1)
    # Along each line of the grid, a side that is crossed adds or removes one polygon.
    steps = np.zeros((_PIXELS, _PIXELS + 2))
    for line, row in enumerate(steps):
        crossed = (start[..., 1] > line) != (end[..., 1] > line)
        (x0, y0), (x1, y1) = start[crossed].T, end[crossed].T
        node, share = np.divmod(
            (x0 + (line - y0) / (y1 - y0) * (x1 - x0) + 0.5).clip(0, _PIXELS), 1
        )
        for offset, weight in enumerate([1 - share, share]):
            np.add.at(row, node.astype(int) + offset, np.sign(y1 - y0) * weight)
    return x, y, abs(steps.cumsum(axis=1)[:, :_PIXELS]) / len(polygons)

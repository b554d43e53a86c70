"""Contours of joint return periods."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pymc as pm
import xarray as xr
from scipy.special import expit, logit

from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.data.table import Pair
from pymc_liebscher.design.laws import Laws
from pymc_liebscher.diagnostics.plots.canvas import Axes, ink, label_pair, legend, panel, scatter
from pymc_liebscher.fits.exceedance import (
    KINDS,
    event_probabilities,
    require_continuous,
    threshold_probability,
)
from pymc_liebscher.fits.fit import Fit
from pymc_liebscher.options import check_choice, credible_levels
from pymc_liebscher.progress import progress

_NODES = 70
# The grid ends at a marginal return period this many times as long as the longest one asked for.
_REACH = 20
_TITLES = {"and": "Both exceeded", "or": "Either exceeded", "kendall": "Kendall return periods"}


def plot_return_periods(
    idata: Any,
    var_name: str | None = None,
    *,
    pair: Pair = None,
    periods: Sequence[float] = (10, 100, 1000),
    kind: Literal["and", "or", "kendall"] = "and",
    events_per_year: float = 1.0,
    ci_prob: float | None = None,
    max_draws: int = 200,
    model: pm.Model | None = None,
    ax: Axes | None = None,
    progressbar: bool = True,
) -> Axes:
    """Plot the thresholds that are exceeded together once in so many years, over the data.

    A line joins the thresholds whose posterior median :func:`return_period` is the one given, and
    its band those whose credible interval holds it. The axes are on the data's scale for a
    ``Ranks`` or a ``Joint``; for a plain copula they show each column's own return period.

    Parameters
    ----------
    idata, var_name, pair, max_draws, model, ax, progressbar
        As for :func:`plot_density`.
    periods : sequence of float, default (10, 100, 1000)
        In years.
    kind, events_per_year
        As for :func:`return_period`. The rows must be independent events.
    ci_prob : float, optional
        The probability of the equal-tailed bands. By default ArviZ's ``stats.ci_prob``.

    Returns
    -------
    Axes
    """
    check_choice(kind, "kind", KINDS)
    ci_prob, levels = credible_levels(ci_prob)
    years = np.unique(np.asarray(periods, dtype=float))
    probabilities = event_probabilities(years.tolist(), events_per_year, "periods")
    fit = Fit.of(idata, var_name, model, progressbar).select(pair).thinned(max_draws, "refuse")
    targets = list(probabilities)
    # An empirical margin refuses a period that its data do not reach.
    farthest = Coordinate.from_u(probabilities.min()).reflected
    fit.over_draws(lambda sklar: [m.quantile(farthest) for m in sklar.margins if m.empirical])
    if kind == "kendall":
        # At each draw, Kendall's curve is the "or" curve of another probability.
        require_continuous(fit, range(2), 'kind="kendall"')
        laws = Laws(fit)
        with progress("Finding Kendall's levels", None, progressbar):
            targets = [laws.kendall_probability(np.arange(laws.count), p)[:, 0] for p in targets]
    on_data_scale, has_data = fit.sklar.on_data_scale, fit.name is not None
    lowest, rarest = 1 / (len(fit.values) + 1) if has_data else 1, probabilities.min() / _REACH
    u = expit(np.linspace(logit(min(lowest, 0.01)), -logit(rarest), _NODES))
    grids = [fit.quantile_grid(j, u) if on_data_scale else u for j in range(2)]
    thresholds = {
        label: xr.DataArray(grid, dims=dim)
        for label, grid, dim in zip(fit.labels, grids, ("first", "second"), strict=True)
    }
    chance = threshold_probability(fit, thresholds, "and" if kind == "and" else "or")
    by_draw = chance.transpose("second", "first", ...).values.reshape(*map(len, grids[::-1]), -1)
    # Impossible events have an infinite period, which quantiles and contours cannot take.
    log_chance = np.log(np.maximum(by_draw, 1e-30))

    ax = panel(ax)
    labels = fit.titles
    if not on_data_scale:
        grids = [1 / (events_per_year * (1 - grid)) for grid in grids]
        labels = [f"{label}, own period (years)" for label in labels]
        ax.set(xscale="log", yscale="log")
    if has_data:
        points = fit.points if on_data_scale else 1 / (events_per_year * (1 - fit.sample.u))
        scatter(ax, points, ink(), faint=True)
    for k, target in enumerate(targets):
        low, median, high = np.quantile(np.log(target) - log_chance, levels, axis=-1)
        # The product is negative where the credible interval holds the target.
        outside = low * high
        if outside.min() < 0:
            ax.contourf(*grids, outside, [outside.min(), 0], colors=f"C{k}", alpha=0.25)
        ax.contour(*grids, median, [0], colors=f"C{k}", linestyles="solid")
        ax.plot([], [], color=f"C{k}", label=f"{years[k]:g} year{'' if years[k] == 1 else 's'}")
    label_pair(ax, labels, "data")
    ax.set_title(_TITLES[kind])
    corner = "upper right" if kind == "and" else "lower right"
    legend(ax, title=f"{100 * ci_prob:g}% bands", loc=corner)
    return ax

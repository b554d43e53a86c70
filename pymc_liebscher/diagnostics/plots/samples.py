"""Scatter plots of the data and of their replicates."""

from collections.abc import Hashable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import ndtri

from pymc_liebscher.data.table import Pair
from pymc_liebscher.diagnostics.plots.canvas import ink, label_pair, panels, scatter, share_limits
from pymc_liebscher.fits.observed import Observed, is_result
from pymc_liebscher.options import check_choice, check_count

SCALES = ("uniform", "normal", "data")
MAX_COLUMNS = 8


def _scaled(u: np.ndarray, scale: str) -> np.ndarray:
    return ndtri(u) if scale == "normal" else u


def observed_points(observed: Observed, scale: str) -> np.ndarray:
    return observed.points if scale == "data" else _scaled(observed.sample.u, scale)


def _replicated_points(observed: Observed, scale: str, count: int) -> list[np.ndarray]:
    if scale == "data":
        return [values.T for values in observed.replicated_values(count)]
    return [_scaled(sample.u, scale) for sample in observed.replicates(count)]


def plot_replicates(
    idata: Any,
    var_name: str | None = None,
    *,
    pair: Pair = None,
    num_samples: int = 3,
    scale: str = "uniform",
    ax: Any = None,
) -> np.ndarray:
    """Plot the data beside posterior predictive replicates.

    Parameters
    ----------
    idata, var_name, pair
        As for :func:`predictive_checks`.
    num_samples : int, default 3
        The number of replicates, if the result holds as many.
    scale : {"uniform", "normal", "data"}
        Ranks over n + 1 or their normal scores, both with the data's ties; or the values as they
        are, which also shows the margins of ``Ranks`` or ``Joint``.
    ax : array of matplotlib Axes, optional
        One for the data and one for each replicate.

    Returns
    -------
    ndarray of Axes
    """
    check_choice(scale, "scale", SCALES)
    check_count(num_samples, "num_samples")
    observed = Observed.read(idata, var_name).select(pair)
    clouds = [observed_points(observed, scale), *_replicated_points(observed, scale, num_samples)]
    axes = panels(ax, 1, len(clouds), inches=3.2)[0]
    for index, (one, points) in enumerate(zip(axes, clouds, strict=True)):
        scatter(one, points, "C0" if index else ink())
        label_pair(one, observed.titles, scale)
        one.set_title(f"Replicate {index}" if index else "Data")
        if ax is None:
            one.label_outer()
    share_limits(list(axes))
    return axes


def plot_pairs(
    source: Any,
    var_name: str | None = None,
    *,
    columns: Sequence[Hashable] | None = None,
    scale: str = "uniform",
    ax: Any = None,
) -> np.ndarray:
    """Plot every pair of columns, each headed by its Kendall's tau.

    Parameters
    ----------
    source : array_like, DataFrame, InferenceData or DataTree
        A table, or a result with a ``posterior_predictive`` group, which adds a second triangle
        with one replicate. Each panel shows the rows that have both of its columns.
    var_name : str, optional
        The observed variable of a result. Needed when there are several.
    columns : sequence of names or positions, optional
        Two to eight columns. By default all.
    scale : {"uniform", "normal", "data"}
        As for :func:`plot_replicates`.
    ax : array of matplotlib Axes, optional
        For d columns, of shape (d - 1, d - 1) for a table and (d - 1, 2 (d - 1)) for a result.

    Returns
    -------
    ndarray of Axes
    """
    check_choice(scale, "scale", SCALES)
    whole = Observed.from_source(source, var_name)
    columns = whole.all_labels if columns is None else list(columns)
    if not 2 <= len(columns) <= MAX_COLUMNS:
        raise ValueError(
            f"plot_pairs shows 2 to {MAX_COLUMNS} columns, not {len(columns)}. Choose some with "
            f"`columns={whole.all_labels[:3]}`."
        )
    contents = {}
    for j, i in combinations(range(len(columns)), 2):
        observed = whole.select((columns[j], columns[i]))
        clouds, samples = [observed_points(observed, scale)], [observed.sample]
        if is_result(source):
            clouds += _replicated_points(observed, scale, 1)
            samples += observed.replicates(1)
        contents[i - 1, j] = observed.titles, clouds, samples

    side = len(columns) - 1
    axes = panels(ax, side, side * (1 + is_result(source)), inches=max(2.2, 4 / side))
    for one in axes.flat:
        one.set_axis_off()
    for (row, column), (labels, clouds, samples) in contents.items():
        twins = axes[row, column::side]
        for index, (one, points, sample) in enumerate(zip(twins, clouds, samples, strict=True)):
            one.set_axis_on()
            scatter(one, points, "C0" if index else ink())
            label_pair(one, labels, scale)
            heading = ("Data\n", "Replicate\n")[index] if row == 0 and len(twins) > 1 else ""
            one.set_title(f"{heading}tau = {sample.kendall_tau():.2f}", fontsize="medium")
            one.tick_params(labelsize="small", labelleft=column == 0, labelbottom=row == side - 1)
            one.xaxis.label.set(fontsize="medium", visible=row == side - 1)
            one.yaxis.label.set(fontsize="medium", visible=column == 0)
        share_limits(list(twins))
    return axes

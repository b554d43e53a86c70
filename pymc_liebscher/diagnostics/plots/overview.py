"""The four-panel check of Arbel, Crispino and Girard."""

from typing import Any

import numpy as np

from pymc_liebscher.data.table import Pair
from pymc_liebscher.diagnostics.paper import symmetry_agreement
from pymc_liebscher.diagnostics.plots.canvas import Axes, ink, label_pair, legend, panels, scatter
from pymc_liebscher.diagnostics.predictive import KENDALL_GRID
from pymc_liebscher.diagnostics.symmetry import Seed
from pymc_liebscher.fits.observed import Observed

_LEVEL = 0.05
# Each replicate takes a symmetry test, so by default they hold at most this many rows in all.
_ROW_BUDGET = 1_000_000


def plot_predictive_checks(
    idata: Any,
    var_name: str | None = None,
    *,
    pair: Pair = None,
    max_draws: int | None = None,
    replicates: int = 250,
    random_seed: Seed = None,
    ax: Any = None,
    progressbar: bool = True,
) -> np.ndarray:
    """Plot the data, and their Kendall function, rho and symmetry test among the replicates'.

    Parameters
    ----------
    idata, var_name, pair, progressbar
        As for :func:`predictive_checks`.
    max_draws : int, optional
        At most this many posterior predictive data sets are used. By default 300, falling to 10
        as the data grow from about 3,000 rows to 100,000.
    replicates, random_seed
        As for :func:`symmetry_agreement`.
    ax : array of four matplotlib Axes, optional

    Returns
    -------
    ndarray of Axes, of shape (2, 2)
    """
    observed = Observed.read(idata, var_name, progressbar).select(pair)
    data = observed.sample
    if max_draws is None:
        max_draws = int(np.clip(_ROW_BUDGET // data.n, 10, 300))
    tests = symmetry_agreement(
        idata,
        var_name,
        pair=pair,
        max_draws=max_draws,
        replicates=replicates,
        level=_LEVEL,
        random_seed=random_seed,
        progressbar=progressbar,
    )
    measured = [
        (sample.kendall_function(KENDALL_GRID), sample.spearman_rho())
        for sample in observed.replicates(max_draws)
    ]
    curves, rhos = map(np.array, zip(*measured, strict=True))

    axes = panels(ax, 2, 2)
    cloud, kendall, rho, symmetry = axes.flat
    scatter(cloud, data.u, ink())
    label_pair(cloud, observed.titles, "uniform")
    cloud.set_title("Data")

    alpha = min(0.5, max(15 / len(curves), 0.02))
    kendall.plot(KENDALL_GRID, curves.T, color="C0", alpha=alpha, lw=0.8, rasterized=True)
    kendall.plot([], [], color="C0", label="replicates")
    kendall.plot(KENDALL_GRID, data.kendall_function(KENDALL_GRID), color=ink(), label="data")
    kendall.set(title="Kendall's function", xlabel="t", ylabel="K(t)", xlim=(0, 1))
    legend(kendall, loc="lower right")

    _box(rho, rhos, data.spearman_rho())
    rho.set(title="Spearman's rho", ylabel="rho")
    _box(symmetry, tests.pvalues, tests.observed_pvalue)
    symmetry.axhline(_LEVEL, color="C1", ls=":", label=f"{_LEVEL:.0%} level")
    symmetry.set(title="Symmetry test", ylabel="p-value", yscale="log")
    symmetry.set_ylim(0.7 / (replicates + 1), 1.3)
    symmetry.yaxis.set_major_formatter("{x:g}")
    symmetry.set_xticks([1], [f"replicates: {tests.same:.0%} decide as the data"], size="medium")
    for one in rho, symmetry:
        legend(one)
    return axes


def _box(ax: Axes, replicated: np.ndarray, observed: float) -> None:
    line = {"color": "C0", "linewidth": 1.3}
    ax.boxplot(
        replicated,
        widths=0.3,
        boxprops=line,
        whiskerprops=line,
        capprops=line,
        medianprops={**line, "linewidth": 2.5},
        flierprops={"markeredgecolor": "C0", "markersize": 3},
    )
    ax.axhline(observed, color=ink(), ls="--", label="data")
    ax.set_xticks([1], ["replicates"], size="medium")

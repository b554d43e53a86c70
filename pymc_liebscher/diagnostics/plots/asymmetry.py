"""A map of where a copula differs from its mirror image."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_liebscher.core.compiled import log_cdf
from pymc_liebscher.core.point import Coordinate, Point
from pymc_liebscher.data.table import Pair
from pymc_liebscher.diagnostics.plots.canvas import Axes, label_pair, panel
from pymc_liebscher.fits.fit import Fit
from pymc_liebscher.fits.observed import Observed
from pymc_liebscher.options import check_choice, check_probability

_GRID = np.linspace(0, 1, 51)
# Keeps rounding errors of a symmetric copula from filling the colour scale.
_SMALLEST_LIMIT = 1e-3


def plot_asymmetry(
    source: Any,
    var_name: str | None = None,
    *,
    pair: Pair = None,
    kind: str = "observed",
    limit: float | None = None,
    max_draws: int = 100,
    model: pm.Model | None = None,
    ax: Axes | None = None,
    progressbar: bool = True,
) -> Axes:
    """Map C(u, v) - C(v, u), which is zero everywhere for a symmetric copula.

    Parameters
    ----------
    source : array_like, DataFrame, InferenceData or DataTree
        A table of data on any scale, or a sampler's result.
    var_name, pair
        As for :func:`predictive_checks`.
    kind : {"observed", "posterior"}
        The empirical copula, with tied rows spread evenly over their ranks, or the posterior mean
        of the model's copula.
    limit : float, optional
        The colours run from ``-limit`` to ``limit``. Give two maps the same one to compare them.
    max_draws, model, ax, progressbar
        As for :func:`plot_density`. All but ``ax`` are for ``kind="posterior"``.

    Returns
    -------
    Axes
    """
    check_choice(kind, "kind", ("observed", "posterior"))
    if limit is not None:
        check_probability(limit, "limit")
    inner = _GRID[1:-1]
    if kind == "observed":
        observed = Observed.from_source(source, var_name).select(pair)
        first, second = np.stack([observed.sample.shares_below(level) for level in inner], axis=1)
        cdf = first @ second.T / observed.sample.n
    else:
        observed = fit = Fit.of(source, var_name, model, progressbar).select(pair)
        point = Point(Coordinate.from_u(u) for u in (inner[:, None], inner))
        fit = fit.without_margins().thinned(max_draws, "mix")
        [cdfs] = fit.over_draws(lambda s: [pt.exp(log_cdf(s.copula, point))], (len(inner),) * 2)
        cdf = cdfs.mean(axis=(0, 1))
    excess = np.pad(cdf - cdf.T, 1)
    limit = max(excess.max(), _SMALLEST_LIMIT) if limit is None else limit

    ax = panel(ax)
    mesh = ax.pcolormesh(
        _GRID, _GRID, excess.T, cmap="RdBu_r", vmin=-limit, vmax=limit, shading="gouraud"
    )
    mesh.set_rasterized(True)
    ax.plot([0, 1], [0, 1], color="0.55", lw=0.8)
    extend = "both" if excess.max() > limit else "neither"
    # The bar takes its room from the panel, and enough of it for its labels too.
    ax.figure.colorbar(
        mesh, ax=ax, fraction=0.3, pad=0.04, shrink=0.7, label="C(u, v) - C(v, u)", extend=extend
    )
    label_pair(ax, observed.titles, "uniform")
    ax.set_title("Data" if kind == "observed" else "Posterior mean")
    return ax

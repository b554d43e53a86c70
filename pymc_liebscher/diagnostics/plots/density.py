"""Contours of the posterior mean density."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import ndtr

from pymc_liebscher.core.compiled import log_density
from pymc_liebscher.core.point import Point
from pymc_liebscher.data.table import Pair
from pymc_liebscher.diagnostics.plots.canvas import Axes, ink, label_pair, legend, panel, scatter
from pymc_liebscher.diagnostics.plots.samples import SCALES, observed_points
from pymc_liebscher.fits.fit import Fit
from pymc_liebscher.joint.sklar import Sklar
from pymc_liebscher.options import check_choice

_SCORES = np.linspace(-3.5, 3.5, 101)
_LEVELS = ndtr(_SCORES)
_MASSES = np.array([0.95, 0.8, 0.5, 0.25])


def plot_density(
    idata: Any,
    var_name: str | None = None,
    *,
    pair: Pair = None,
    scale: str | None = None,
    max_draws: int = 100,
    model: pm.Model | None = None,
    ax: Axes | None = None,
    progressbar: bool = True,
) -> Axes:
    """Plot contours of the posterior mean density over the data.

    The legend gives the probability of the denser region that each contour bounds. Parameters
    that vary by row are averaged over, with another row for each draw.

    Parameters
    ----------
    idata, var_name, model, progressbar
        As for :func:`conditional_cdf`, where ``var_name`` is called ``variable``.
    pair : tuple of two column names or positions, optional
        Needed when there are more than two columns.
    scale : {"uniform", "normal", "data"}, optional
        The margins: uniform, standard normal, or the variable's own. By default "data" for
        ``Ranks`` or ``Joint`` with continuous margins, and "normal" otherwise.
    max_draws : int, default 100
        At most this many posterior draws are used.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    fit = Fit.of(idata, var_name, model, progressbar).select(pair).thinned(max_draws, "mix")
    sklar = fit.sklar
    if not sklar.copula.has_density:
        raise ValueError(
            "The copula has a singular part, and so no density. Run "
            "`pml.plot_singular_curves(idata, model=model)` or `pml.plot_replicates(idata)`."
        )
    continuous = sklar.on_data_scale and not any(
        m.discrete or m.has_heavy_tie for m in sklar.margins
    )
    if scale is None:
        scale = "data" if continuous else "normal"
    check_choice(scale, "scale", SCALES)
    if scale == "data" and not continuous:
        raise ValueError(
            'scale="data" needs a pml.Ranks or pml.Joint with continuous margins, which this '
            'variable is not. Use scale="normal".'
        )
    x, y, density = _mean_density(fit, scale)

    ax = panel(ax)
    if fit.name is not None:
        scatter(ax, observed_points(fit, scale), ink(), faint=True)
    limits = ax.get_xlim(), ax.get_ylim()
    labels = _contour_levels(density, np.outer(np.gradient(x), np.gradient(y)))
    if labels:
        colors = [f"C{k}" for k in range(len(labels))]
        contours = ax.contour(x, y, density.T, list(labels), colors=colors, linewidths=1.6)
        legend(ax, contours.legend_elements()[0], labels.values(), title="probability")
    label_pair(ax, fit.titles, scale)
    if scale != "uniform" and fit.name is not None:
        ax.set(xlim=limits[0], ylim=limits[1])
    return ax


def _mean_density(fit: Fit, scale: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the two axes of a grid, and the posterior mean density on it."""
    if scale == "data":
        x, y = (fit.quantile_grid(j, _LEVELS) for j in range(2))
    else:
        fit, x, y = fit.without_margins(), _LEVELS, _LEVELS

    def density(sklar: Sklar) -> list[TensorVariable]:
        columns = list(zip(sklar.margins, (pt.constant(x[:, None]), pt.constant(y)), strict=True))
        log_margins = sum(margin.log_density(value) for margin, value in columns)
        point = Point(margin.tails(value) for margin, value in columns)
        # Outside a margin's support, the copula's density is not defined.
        total = log_density(sklar.copula, point) + log_margins
        return [pt.switch(log_margins > -np.inf, pt.exp(total), 0.0)]

    mean = fit.over_draws(density, (len(x), len(y)))[0].mean(axis=(0, 1))
    if scale != "normal":
        return x, y, mean
    normal = np.exp(-(_SCORES**2) / 2) / np.sqrt(2 * np.pi)
    return _SCORES, _SCORES, mean * np.outer(normal, normal)


def _contour_levels(density: np.ndarray, areas: np.ndarray) -> dict[float, str]:
    """Return the densities that bound the regions of ``_MASSES``; none for a flat density."""
    if np.allclose(density, density.max(), rtol=1e-9, atol=0):
        return {}
    levels = np.quantile(density, 1 - _MASSES, weights=density * areas, method="inverted_cdf")
    return {level: f"{mass:.0%}" for level, mass in zip(levels, _MASSES, strict=True)}

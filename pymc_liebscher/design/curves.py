"""Return-period curves, and their most likely points."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import pymc as pm
import xarray as xr

from pymc_liebscher.data.table import Pair
from pymc_liebscher.design.periods import continuous_draws, over_periods, require_density
from pymc_liebscher.design.predictive import Law
from pymc_liebscher.fits.exceedance import KINDS, event_probabilities
from pymc_liebscher.fits.finding import allow_omitted_variable
from pymc_liebscher.fits.fit import Fit
from pymc_liebscher.options import check_choice, check_count

# The densest point is sought among this many, and then among fewer around the best so far.
_SEARCH = (65, 9, 9, 9)


def return_period_curve(
    idata: Any,
    variable: Any = None,
    years: float | Sequence[float] | None = None,
    *,
    kind: Literal["and", "or", "kendall"] = "and",
    events_per_year: float = 1.0,
    pair: Pair = None,
    predictive: bool = False,
    n_points: int = 101,
    max_draws: int | None = None,
    model: pm.Model | None = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Compute the pairs of thresholds that have a given :func:`return_period`.

    Parameters
    ----------
    idata, variable, years, events_per_year, predictive, max_draws, model, progressbar
        As for :func:`environmental_contour`.
    kind : {"and", "or", "kendall"}
        As for :func:`return_period`.
    pair : tuple of two column names or positions, optional
        Needed when there are more than two columns.
    n_points : int
        The number of points, along which the first column rises. An "and" curve ends where a
        column has fallen to about its first percentile; the others, where a column accounts for
        about 1% of the exceedances. An empirical margin may end them sooner.

    Returns
    -------
    DataArray
        With dimensions chain and draw (unless ``predictive``), years (if several), point, and the
        two columns.

    Examples
    --------
    >>> flood = pml.Joint.dist(pml.Gumbel.dist(2.0), [pm.Gumbel.dist(900, 250)] * 2)
    >>> pml.return_period_curve(None, flood, [10, 100], kind="kendall").shape
    (1, 1, 2, 101, 2)
    """
    variable, years = allow_omitted_variable(variable, years)
    check_choice(kind, "kind", KINDS)
    check_count(n_points, "n_points", 2)
    probabilities = event_probabilities(years, events_per_year)
    fit = Fit.of(idata, variable, model, progressbar).select(pair)
    fit = continuous_draws(fit, max_draws, "A curve")

    def compute(law: Law, draws: np.ndarray, probability: float) -> list[np.ndarray]:
        return [_curve(law, draws, kind, probability)(np.linspace(-1, 1, n_points)[None])]

    [points] = over_periods(fit, compute, years, probabilities, predictive)
    return points.rename("curve").assign_attrs(kind=kind, events_per_year=events_per_year)


def design_event(
    idata: Any,
    variable: Any = None,
    years: float | Sequence[float] | None = None,
    *,
    kind: Literal["and", "or", "kendall"] = "and",
    events_per_year: float = 1.0,
    pair: Pair = None,
    predictive: bool = False,
    max_draws: int | None = None,
    model: pm.Model | None = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Find the most likely point of a return-period curve: that of the highest joint density.

    Parameters
    ----------
    idata, variable, years, kind, events_per_year, pair, predictive, max_draws, model, progressbar
        As for :func:`return_period_curve`. The copula must have a density.

    Returns
    -------
    DataArray
        With dimensions chain and draw (unless ``predictive``), years (if several), and the two
        columns. It warns if the density is highest at an end of the curve.

    References
    ----------
    Salvadori, De Michele and Durante (2011), for the most likely design realisation.

    Examples
    --------
    >>> flood = pml.Joint.dist(pml.Gumbel.dist(2.0), [pm.Gumbel.dist(900, 250)] * 2)
    >>> pml.design_event(None, flood, 100, predictive=True).values.round()
    array([1918., 1918.])
    """
    variable, years = allow_omitted_variable(variable, years)
    check_choice(kind, "kind", KINDS)
    probabilities = event_probabilities(years, events_per_year)
    fit = Fit.of(idata, variable, model, progressbar).select(pair)
    fit = continuous_draws(fit, max_draws, "A design event")
    require_density(fit, "The most likely point", "Choose one from `return_period_curve`.")

    def compute(law: Law, draws: np.ndarray, probability: float) -> list[np.ndarray]:
        curve = _curve(law, draws, kind, probability)
        place = _peak(lambda places: law.log_density(draws, curve(places)), len(draws))
        return [curve(place)[:, 0], abs(place[:, 0]) > 0.999]

    event, at_end = over_periods(fit, compute, years, probabilities, predictive)
    if at_end.any():
        warnings.warn(
            f"In {float(at_end.mean()):.1%} of the cases the density is highest at an end of the "
            "curve, so the event given is only where the curve was cut off. Choose a point from "
            "`return_period_curve` by its load instead.",
            stacklevel=2,
        )
    return event.rename("design_event").assign_attrs(kind=kind, events_per_year=events_per_year)


def _curve(law: Law, draws: np.ndarray, kind: str, probability: float) -> Callable:
    """Return a function from places in [-1, 1] to points. Kendall's curve is another "or" curve."""
    if kind == "kendall":
        return partial(law.curve, draws, "or", law.kendall_probability(draws, probability))
    return partial(law.curve, draws, kind, np.full((1, 1), probability))


def _peak(height: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """Return where each of ``count`` functions on [-1, 1] is highest, as a column."""
    centre, reach = np.zeros((count, 1)), 1.0
    for size in _SEARCH:
        places = centre.clip(reach - 1, 1 - reach) + np.linspace(-reach, reach, size)
        heights = height(places)
        best = heights.argmax(axis=1, keepdims=True)
        centre, reach = np.take_along_axis(places, best, axis=1), 2 * reach / (size - 1)
    # A parabola through the best three finishes the search.
    left, top, right = (
        np.take_along_axis(heights, (best + i).clip(0, size - 1), axis=1) for i in (-1, 0, 1)
    )
    shift = (right - left) / 2 / np.maximum(2 * top - left - right, 1e-12)
    return (centre + reach * shift).clip(-1, 1)

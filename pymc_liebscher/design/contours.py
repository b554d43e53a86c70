"""Environmental contours."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import pymc as pm
import xarray as xr

from pymc_liebscher.data.table import column_position
from pymc_liebscher.design.outlines import METHODS, directions
from pymc_liebscher.design.periods import continuous_draws, over_periods, require_density
from pymc_liebscher.fits.exceedance import event_probabilities
from pymc_liebscher.fits.finding import allow_omitted_variable
from pymc_liebscher.fits.fit import Fit
from pymc_liebscher.options import check_choice, check_count

Method: TypeAlias = Literal["iform", "isorm", "direct_sampling", "highest_density"]


def environmental_contour(
    idata: Any,
    variable: Any = None,
    years: float | Sequence[float] | None = None,
    *,
    events_per_year: float = 1.0,
    method: Method = "iform",
    order: Sequence[Hashable] | None = None,
    predictive: bool = False,
    n_points: int = 360,
    max_draws: int | None = None,
    model: pm.Model | None = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Compute the conditions that a structure must withstand for a return period.

    With p = 1 / (years * events_per_year), the methods are:

    ===================  ==========================================================================
    "iform"              a sphere in normal scores, beyond each of whose tangents lies p
    "isorm"              the sphere in normal scores that leaves p outside
    "direct_sampling"    the convex region on the data's scale, beyond each of whose tangents lies p
    "highest_density"    the smallest region on the data's scale that leaves p outside
    ===================  ==========================================================================

    Parameters
    ----------
    idata, variable, model, progressbar
        As for :func:`conditional_cdf`. The margins must be continuous, and reach far enough.
    years : float or sequence of float
        The return period. A sequence makes the dimension ``years``.
    events_per_year : float
        The number of rows in a year, such as 2922 for three-hourly sea states. Thinning the data
        for the fit does not change it.
    method : {"iform", "isorm", "direct_sampling", "highest_density"}
        The last two take two columns only. Both are found by quadrature, not by simulation.
    order : sequence of str or int, optional
        Two or three columns, each conditioned on those before it. By default all, from left to
        right. IFORM and ISORM depend on the order: put first the column that drives the load.
    predictive : bool
        Whether to give the one contour of the posterior predictive law, which includes the
        uncertainty of the parameters and is the one to design to, or a contour for each draw.
    n_points : int
        The number of points. In the plane they run round the contour once, from the largest value
        of the first column in ``order``.
    max_draws : int, optional
        Use at most this many draws, as one chain. By default all.

    Returns
    -------
    DataArray
        With dimensions chain and draw (unless ``predictive``), years (if several), point, and the
        columns in the data's order. Its coordinate ``probability_outside`` is the chance that a
        row falls outside, which for IFORM and direct sampling is several times p. It is NaN for
        IFORM and ISORM under a singular copula, where rows lie on the contour itself.

    See Also
    --------
    plot_environmental_contour, points_outside, design_event

    References
    ----------
    Winterstein et al. (1993) for IFORM, Chai and Leira (2018) for ISORM, Huseby et al. (2013) for
    direct sampling, and Haselsteiner et al. (2017) for the highest density.

    Examples
    --------
    >>> margins = [pm.Weibull.dist(1.5, 2.0), pm.LogNormal.dist(2.0, 0.2)]
    >>> sea = pml.Joint.dist(pml.Gumbel.dist(2.0), margins)
    >>> pml.environmental_contour(None, sea, 50, events_per_year=2922, predictive=True).shape
    (360, 2)
    """
    variable, years = allow_omitted_variable(variable, years)
    fit = ordered_columns(Fit.of(idata, variable, model, progressbar), order)
    fit = continuous_draws(fit, max_draws, "A contour")
    return contour_of(fit, years, events_per_year, method, predictive, n_points)


def ordered_columns(fit: Fit, order: Sequence[Hashable] | None) -> Fit:
    """Choose the columns, in the order of conditioning."""
    columns = fit.labels if order is None else [order] if isinstance(order, str) else order
    positions = [
        column_position(c, fit.all_labels, "order") for c in np.array(columns, object, ndmin=1)
    ]
    if len(positions) not in (2, 3) or len(set(positions)) < len(positions):
        raise ValueError(
            f"A contour has two or three different columns, not {list(columns)}. Choose them with "
            f"`order`, as in order={fit.labels[:2]}."
        )
    return replace(fit, positions=positions)


def contour_of(
    fit: Fit, years: Any, events_per_year: float, method: str, predictive: bool, n_points: int
) -> xr.DataArray:
    check_choice(method, "method", tuple(METHODS))
    check_count(n_points, "n_points", 4)
    # A tangent leaves less than half of the law beyond it.
    least = 2 if method in ("iform", "direct_sampling") else 1
    probabilities = event_probabilities(years, events_per_year, least=least)
    if fit.sklar.d == 3:
        if method not in ("iform", "isorm"):
            raise ValueError(
                f'method="{method}" takes two columns. Choose them with `order`, as in '
                f'order={fit.labels[:2]}, or use "iform" or "isorm".'
            )
        require_density(fit, "A contour of three columns", "Choose two with `order`.")
    if method == "highest_density":
        require_density(fit, 'method="highest_density"', 'Use "isorm" or "direct_sampling".')

    outline = partial(METHODS[method], units=directions(n_points, fit.sklar.d))
    points, outside = over_periods(fit, outline, years, probabilities, predictive)
    if method == "highest_density" and (outside * outside.years * events_per_year < 0.9).any():
        warnings.warn(
            "The region of highest density has holes or several parts. This is its outer edge, "
            "with less outside than was asked for: see the coordinate probability_outside.",
            stacklevel=3,
        )
    if method != "direct_sampling" and not fit.sklar.copula.has_density:
        # The contour runs along singular curves, whose rows are neither inside nor outside.
        outside = outside * np.nan
    points = points.isel({fit.column_dim: np.argsort(fit.positions)}).rename("contour")
    points = points.assign_coords(probability_outside=(outside.dims, outside.values))
    return points.assign_attrs(method=method, events_per_year=events_per_year)

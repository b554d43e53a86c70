"""The chance of passing thresholds together, and the time between such events."""

from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.conditional import Levels, log_conditional, log_conditional_cdf
from pymc_liebscher.core.copula import Copula
from pymc_liebscher.core.events import Event, Span
from pymc_liebscher.fits.finding import allow_omitted_variable
from pymc_liebscher.fits.fit import Fit
from pymc_liebscher.fits.question import Case, Question
from pymc_liebscher.measures.kendall import kendall_function
from pymc_liebscher.numerics.threads import one_at_a_time
from pymc_liebscher.options import check_choice

KINDS = ("and", "or", "kendall")
KENDALL_FAILED = (
    "Kendall's function could not be integrated at some draws: the quadrature failed its own "
    'check, or the formula of your family overflows. Use kind="and" or kind="or".'
)
# Rarer events are lost to rounding in a conditional cdf.
MAX_EVENTS = 1e12


def exceedance_probability(
    idata: Any,
    variable: Any = None,
    thresholds: Mapping[Hashable, Any] | None = None,
    *,
    kind: Literal["and", "or"] = "and",
    given: Mapping[Hashable, Any] | None = None,
    model: pm.Model | None = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Compute the probability that one row exceeds all, or any, of some thresholds.

    Parameters
    ----------
    idata, variable, given, model, progressbar
        As for :func:`conditional_cdf`.
    thresholds : mapping or DataFrame
        Numbers, vectors or DataArrays by column name or position. To exceed is to be strictly
        larger. Two DataArrays with different dimensions make a grid.
    kind : {"and", "or"}
        Whether every threshold must be exceeded, or one is enough.

    Returns
    -------
    DataArray
        With dimensions chain, draw, and those of the parameters and the thresholds.

    Examples
    --------
    .. code-block:: python

        pml.exceedance_probability(idata, "sea", {"height": 8, "period": 12}, model=model)
    """
    check_choice(kind, "kind", ("and", "or"))
    variable, thresholds = allow_omitted_variable(variable, thresholds)
    fit = Fit.of(idata, variable, model, progressbar)
    return threshold_probability(fit, thresholds, kind, given).rename("exceedance_probability")


def threshold_probability(
    fit: Fit, thresholds: Any, kind: str, given: Any = None, argument: str = "thresholds"
) -> xr.DataArray:
    """Return ``level_probability`` at every draw, for thresholds in the variable's units."""
    question = Question(fit)
    known = question.given(given)
    bounds = question.asked(thresholds, argument, known)
    if kendall := kind == "kendall" and len(bounds) > 1:
        if len(bounds) > 2:
            raise ValueError(f'kind="kendall" takes two thresholds, and there are {len(bounds)}.')
        require_continuous(fit, bounds, 'kind="kendall"')

    def formula(case: Case) -> list[TensorVariable]:
        pairs = zip(bounds, case.arguments, strict=True)
        levels = {j: case.sklar.margins[j].tails(bound) for j, bound in pairs}
        return [level_probability(case.sklar.copula, levels, kind, case.given)]

    [probability] = question.answer(formula, known, list(bounds.values()))
    if kendall and probability.isnull().any():
        raise ValueError(KENDALL_FAILED)
    return probability


def level_probability(copula: Copula, levels: Levels, kind: str, given: Event) -> TensorVariable:
    """Return the probability of lying "below" all these levels, or above as in one of KINDS."""
    if kind == "and" or (kind != "below" and len(levels) == 1):
        above: Event = {j: Span(level, None) for j, level in levels.items()}
        return pt.exp(log_conditional(copula, above, given))
    log_cdf = log_conditional_cdf(copula, levels, given)
    if kind == "kendall":
        return 1 - kendall_function(copula.margin(list(levels)), pt.exp(log_cdf))
    return pt.exp(log_cdf) if kind == "below" else pt.abs(pt.expm1(log_cdf))


def require_continuous(fit: Fit, columns: Iterable[int], purpose: str) -> None:
    for j in columns:
        margin = fit.sklar.margins[j]
        with one_at_a_time():
            has_masses = margin.discrete or margin.atoms or margin.has_heavy_tie
        if has_masses:
            raise ValueError(
                f"{purpose} needs continuous margins, but that of {fit.labels[j]!r} has point "
                'masses. Ask `return_period` about thresholds, with kind="and" or kind="or".'
            )


def check_events_per_year(events_per_year: float) -> None:
    if not (isinstance(events_per_year, Real) and 0 < events_per_year < np.inf):
        raise ValueError(f"events_per_year must be a positive number, not {events_per_year!r}.")


def event_probabilities(
    years: Any, events_per_year: float, argument: str = "years", least: int = 1
) -> np.ndarray:
    """Return the probability in one row of events with these return periods, as a vector."""
    check_events_per_year(events_per_year)
    periods = np.atleast_1d(years)
    if periods.dtype.kind not in "iuf" or periods.ndim > 1 or not periods.size:
        raise ValueError(f"{argument} must be a number or a list of numbers, not {years!r}.")
    events = periods.astype(float) * events_per_year
    if not ((events > least) & (events <= MAX_EVENTS)).all():
        raise ValueError(
            f"{argument} must each span more than {least} and at most {MAX_EVENTS:g} events; got "
            f"{argument}={years!r} and events_per_year={events_per_year!r}. Set events_per_year "
            "to the number of rows in a year, such as 2922 for three-hourly sea states."
        )
    return 1 / events


def return_period(
    idata: Any,
    variable: Any = None,
    thresholds: Mapping[Hashable, Any] | None = None,
    *,
    kind: Literal["and", "or", "kendall"] = "and",
    events_per_year: float = 1.0,
    model: pm.Model | None = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Compute the mean number of years between rows that exceed the thresholds.

    Parameters
    ----------
    idata, variable, thresholds, model, progressbar
        As for :func:`exceedance_probability`.
    kind : {"and", "or", "kendall"}
        Whether a row must exceed every threshold, or one. For "kendall", its joint cdf must exceed
        that of two thresholds; this period lies between the other two.
    events_per_year : float
        The mean number of rows a year: 1 for annual maxima, 2922 for three-hourly sea states.

    Returns
    -------
    DataArray
        ``1 / (events_per_year * probability)`` at every posterior draw, and infinity for an
        impossible event. Its posterior is skewed: report quantiles rather than the mean.

    See Also
    --------
    conditional_quantile : Without ``given``, the level of one column that has a return period.
    """
    check_choice(kind, "kind", KINDS)
    check_events_per_year(events_per_year)
    variable, thresholds = allow_omitted_variable(variable, thresholds)
    fit = Fit.of(idata, variable, model, progressbar)
    probability = threshold_probability(fit, thresholds, kind)
    with np.errstate(divide="ignore", over="ignore"):
        years = 1 / (events_per_year * probability)
    attrs = {**probability.attrs, "kind": kind, "events_per_year": events_per_year}
    return years.rename("return_period").assign_attrs(attrs)

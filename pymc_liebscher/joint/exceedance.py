"""The chance of passing thresholds together, and the time between such events."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from pymc_liebscher.joint.conditional import log_conditional
from pymc_liebscher.joint.events import Event, Span
from pymc_liebscher.joint.prediction import unknown_columns
from pymc_liebscher.joint.question import Case, Question


def exceedance_probability(
    idata: Any,
    variable: str | TensorVariable,
    thresholds: Mapping[Hashable, Any],
    *,
    kind: Literal["and", "or"] = "and",
    given: Mapping[Hashable, Any] | None = None,
    model: pm.Model | None = None,
) -> xr.DataArray:
    """Compute the probability that one row exceeds all, or any, of some thresholds.

    Parameters
    ----------
    idata, variable, given, model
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
    if kind not in ("and", "or"):
        raise ValueError(f'kind must be "and" or "or", but it is {kind!r}.')
    question = Question(idata, variable, model)
    known = question.columns({} if given is None else given, "given", gaps=True)
    bounds = unknown_columns(question, thresholds, "thresholds", known)

    def formula(case: Case) -> list[TensorVariable]:
        levels = {
            j: case.sklar.margins[j].tails(bound)
            for j, bound in zip(bounds, case.arguments, strict=True)
        }
        if kind == "and" or len(levels) == 1:
            above: Event = {j: Span(level, None) for j, level in levels.items()}
            return [pt.exp(log_conditional(case.sklar.copula, above, case.given))]
        below: Event = {j: Span(None, level) for j, level in levels.items()}
        return [pt.abs(pt.expm1(log_conditional(case.sklar.copula, below, case.given)))]

    [probability] = question.answer(formula, known, list(bounds.values()))
    return probability.rename("exceedance_probability")


def return_period(
    idata: Any,
    variable: str | TensorVariable,
    thresholds: Mapping[Hashable, Any],
    *,
    kind: Literal["and", "or"] = "and",
    events_per_year: float = 1.0,
    model: pm.Model | None = None,
) -> xr.DataArray:
    """Compute the mean number of years between rows that exceed the thresholds.

    Parameters
    ----------
    idata, variable, thresholds, kind, model
        As for :func:`exceedance_probability`.
    events_per_year : float
        The mean number of rows a year: 1 for annual maxima, 2922 for three-hourly sea states.

    Returns
    -------
    DataArray
        ``1 / (events_per_year * probability)`` at every posterior draw, and infinity for an
        impossible event. Its posterior is skewed: report quantiles rather than the mean.
    """
    if not (isinstance(events_per_year, Real) and 0 < events_per_year < np.inf):
        raise ValueError(f"events_per_year must be a positive number, not {events_per_year!r}.")
    probability = exceedance_probability(idata, variable, thresholds, kind=kind, model=model)
    with np.errstate(divide="ignore", over="ignore"):
        return (1 / (events_per_year * probability)).rename("return_period")

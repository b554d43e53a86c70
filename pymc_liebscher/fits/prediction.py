"""Some columns of a fitted variable, given others."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.conditional import conditional_level, randomised_cdf
from pymc_liebscher.core.events import Event
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.data.table import as_pandas, column_position, read_table
from pymc_liebscher.distributions.observed import read_observed
from pymc_liebscher.fits.arguments import Columns, Given
from pymc_liebscher.fits.exceedance import threshold_probability
from pymc_liebscher.fits.finding import allow_omitted_variable
from pymc_liebscher.fits.fit import Fit
from pymc_liebscher.fits.question import Case, Question
from pymc_liebscher.joint.variable import censoring
from pymc_liebscher.margins.base import Margin
from pymc_liebscher.margins.interpolated import REMEDY, Interpolated

# Shares of the draws in which an answer lies beyond an empirical margin's data. The first cuts a
# 90% interval short, and warns. The second, just above that of the 1 - 1 / n quantile, is refused.
_OFTEN_BEYOND, _TOO_OFTEN_BEYOND = 0.05, 0.4


def conditional_cdf(
    idata: Any,
    variable: Any = None,
    values: Mapping[Hashable, Any] | None = None,
    *,
    given: Mapping[Hashable, Any] | None = None,
    model: pm.Model | None = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Compute the probability that columns are at most ``values``, given other columns.

    Parameters
    ----------
    idata : DataTree, InferenceData or None
        The result of sampling, by NUTS or by ABC. None if all parameters are known.
    variable : str or TensorVariable, optional
        A :class:`Ranks`, :class:`Joint` or copula variable of the model, its name, or a
        ``.dist()`` built on the model's variables. Values are on this variable's scale. It may be
        left out if the model has only one.
    values : mapping or DataFrame
        Upper bounds by column name or position. Each is a number, a vector or a DataArray.
        Vectors share the dimension ``point``, or run along the rows if the parameters do.
    given : mapping or DataFrame
        Known values, in the same form. Other columns and NaN entries are integrated out. A
        ``pd.Interval``, such as ``pd.Interval(8, np.inf)`` for "above 8", conditions on a range.
    model : Model, optional
        By default the model in context.
    progressbar : bool
        Whether a long wait shows its progress.

    Returns
    -------
    DataArray
        With dimensions chain, draw, and those of the parameters and the values. Its attribute
        ``scale`` says whether values were read as "data" or as a "probability". It is NaN, with a
        warning, at draws that hold what is given to be impossible.

    Examples
    --------
    .. code-block:: python

        pml.conditional_cdf(idata, "sea", {"period": [8, 10]}, given={"height": 5}, model=model)
    """
    variable, values = allow_omitted_variable(variable, values)
    fit = Fit.of(idata, variable, model, progressbar)
    return threshold_probability(fit, values, "below", given, "values").rename("conditional_cdf")


def conditional_quantile(
    idata: Any,
    variable: Any = None,
    column: Hashable = None,
    q: Any = None,
    *,
    given: Mapping[Hashable, Any] | None = None,
    model: pm.Model | None = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Compute quantiles of one column, given others.

    Parameters
    ----------
    idata, variable, given, model, progressbar
        As for :func:`conditional_cdf`. Without ``given`` the quantiles are the margin's own.
    column : str or int
        The column's name or position.
    q : float, sequence of float or DataArray
        Probabilities in (0, 1). A sequence makes the dimension ``probability``.

    Returns
    -------
    DataArray
        The least value at which the conditional cdf reaches ``q``, at every posterior draw.

    Examples
    --------
    .. code-block:: python

        pml.conditional_quantile(idata, "sea", "period", [0.05, 0.95], given={"height": 5})
    """
    variable, column, q = allow_omitted_variable(variable, column, q)
    question = Question(Fit.of(idata, variable, model, progressbar))
    known, j = question.given(given), column_position(column, question.fit.labels, "column")
    question.refuse_given([j], "column", known)
    if np.ndim(q) == 1 and not isinstance(q, xr.DataArray):
        q = xr.DataArray(np.asarray(q), coords={"probability": np.asarray(q)})
    q = question.array(q, "q")
    if not ((q > 0) & (q < 1)).all():
        raise ValueError("q must lie strictly between 0 and 1: write 0.95 for 95%.")

    def formula(case: Case) -> list[TensorVariable]:
        level = conditional_level(case.sklar.copula, j, case.arguments[0], case.given)
        return _quantile(case.sklar.margins[j], level)

    return _as_column(question.fit, j, *question.answer(formula, known, [q]))


def conditional_draws(
    idata: Any,
    variable: Any = None,
    *,
    given: Mapping[Hashable, Any] | None = None,
    model: pm.Model | None = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Draw the other columns given some, once for each posterior draw.

    Parameters
    ----------
    idata, variable, given, model, progressbar
        As for :func:`conditional_cdf`.
    random_seed : int or Generator, optional
        For repeatable draws.

    Returns
    -------
    Dataset
        One variable for each column that is not given, or is given with gaps; such a column
        keeps its known values. Columns without names are called ``column_0`` and so on.

    Examples
    --------
    .. code-block:: python

        draws = pml.conditional_draws(idata, "sea", given={"height": [3, 5]}, model=model)
        az.summary(draws)
    """
    question = Question(Fit.of(idata, variable, model, progressbar))
    known = question.given(given)
    gaps = {j: v for j, v in known.items() if isinstance(v, xr.DataArray) and v.isnull().any()}
    wanted = [j for j in range(question.fit.sklar.d) if j not in known or j in gaps]
    if not wanted:
        raise ValueError("given has every column, so none is left to draw. Leave one out.")

    def formula(case: Case) -> list[TensorVariable]:
        event, draws = dict(case.given), []
        for j in wanted:
            if j in event:
                # Known in these rows, and filled in afterwards.
                draws += [pt.constant(np.nan), pt.zeros(())]
                continue
            level = event[j] = conditional_level(case.sklar.copula, j, case.uniforms[:, j], event)
            draws += _quantile(case.sklar.margins[j], level)
        return draws

    answers = question.answer(formula, known, random_seed=random_seed)
    columns = [
        _as_column(question.fit, j, draws.fillna(gaps[j]) if j in gaps else draws, beyond)
        for j, draws, beyond in zip(wanted, answers[::2], answers[1::2], strict=True)
    ]
    return xr.Dataset({column.name: column for column in columns}, attrs=question.fit.attrs())


def rosenblatt(
    idata: Any,
    variable: Any = None,
    data: Any = None,
    *,
    order: Sequence[Hashable] | None = None,
    model: pm.Model | None = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Replace each entry by its conditional cdf, given the entries before it in its row.

    If the model is right and has a density, the results are independent and uniform. A discrete
    or censored entry gets a random place in the interval it stands for. A gap stays a gap.

    Parameters
    ----------
    idata, variable, model, progressbar
        As for :func:`conditional_cdf`.
    data : array_like or DataFrame of shape (n, d), optional
        Uncensored rows. By default the variable's observed data, with their censoring.
    order : sequence of str or int, optional
        Every column, in the order of conditioning. By default from left to right.
    random_seed : int or Generator, optional
        For the discrete and censored entries.

    Returns
    -------
    DataArray
        With dimensions chain, draw, row and column; the columns stay in the data's order.
        Thin ``idata`` first if that is too large.
    """
    if np.ndim(variable) == 2 and not isinstance(variable, TensorVariable):
        variable, data = allow_omitted_variable(variable, data)
    question = Question(fit := Fit.of(idata, variable, model, progressbar))
    d = fit.sklar.d
    sequence = [
        column_position(c, fit.labels, "order") for c in (fit.labels if order is None else order)
    ]
    if sorted(sequence) != list(range(d)):
        raise ValueError(f"order must name each of {fit.labels} once, but it is {order}.")
    table, censored = _rows(question, data)

    def formula(case: Case) -> list[TensorVariable]:
        results = [pt.constant(np.nan)] * d
        earlier: Event = {}
        for j in (j for j in sequence if j in case.given):
            entry = case.given[j]
            results[j] = randomised_cdf(case.sklar.copula, j, entry, earlier, case.uniforms[:, j])
            earlier[j] = entry
        return results

    answers = question.answer(formula, table, censored=censored, random_seed=random_seed)
    labels = pd.Index(fit.labels, name=fit.column_dim, dtype=object).infer_objects()
    return xr.concat(answers, dim=labels).transpose(..., fit.column_dim).rename("rosenblatt")


def _quantile(margin: Margin, level: Coordinate) -> list[TensorVariable]:
    """Return the value at a level, and whether an end of the data stands in for it."""
    if isinstance(margin, Interpolated):
        return [margin.from_uniform(level), margin.is_beyond(level)]
    return [margin.quantile(level), pt.zeros(())]


def _as_column(fit: Fit, j: int, values: xr.DataArray, beyond: xr.DataArray) -> xr.DataArray:
    label = fit.labels[j]
    share = float(beyond.mean(("chain", "draw")).max())
    fault = f"The answer lies beyond the data of column {label!r} in up to {share:.0%} of the draws"
    if share > _TOO_OFTEN_BEYOND:
        raise ValueError(f"{fault}. {REMEDY}")
    if share > _OFTEN_BEYOND:
        warnings.warn(f"{fault}, where the data's end stands in for it. {REMEDY}", stacklevel=3)
    values = values.rename(label if isinstance(label, str) else f"column_{label}")
    whole = fit.sklar.margins[j].discrete and values.notnull().all()
    return (values.astype("int64") if whole else values).assign_attrs(fit.attrs(j))


def _rows(question: Question, data: Any) -> tuple[Given, Columns]:
    """Return the entries and the censoring codes of the rows to transform."""
    fit, codes, dim = question.fit, None, "row"
    if data is None:
        if fit.variable not in fit.model.observed_RVs:
            raise ValueError("The variable has no observed data. Pass the rows as `data`.")
        numbers = read_observed(fit.model.rvs_to_values[fit.variable], fit.sklar.d).values
        codes, dim = censoring(fit.variable), fit.dims[-2] if len(fit.dims) > 1 else dim
        frame = pd.DataFrame(numbers, fit.model.coords.get(dim))
        for j, margin in enumerate(fit.sklar.margins):
            if isinstance(margin, Interpolated):
                # PyMC has rounded the data to floatX, but the margin looks up their exact values.
                rounded = pm.pytensorf.floatX(margin.values).astype(float)
                exact = np.interp(frame[j], rounded, margin.values)
                frame[j] = frame[j].mask(frame[j].isin(rounded), exact)
        entries: Given = {j: question.array(frame[j], "observed", np.isnan) for j in frame}
    else:
        table = read_table(data := as_pandas(data, "data"))
        if table.values.shape[1:] != (fit.sklar.d,):
            raise ValueError(
                f"data must have shape (n, {fit.sklar.d}), but it has {table.values.shape}."
            )
        named = table.names is not None and fit.labels != list(range(fit.sklar.d))
        frame = data if named else pd.DataFrame(table.values, table.index, fit.labels)
        entries = question.given(frame, "data")
    columns = {j: column for j, column in entries.items() if isinstance(column, xr.DataArray)}
    if not question.rows.ndim:
        columns = {j: column.rename(point=dim) for j, column in columns.items()}
    codes = np.broadcast_to(0 if codes is None else codes, frame.shape)
    return {**columns}, {j: column.copy(data=codes[:, j]) for j, column in columns.items()}

"""From a user's table to numbers, and from numbers to ranks."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

# "ordinal" is left out: it breaks ties by row order, which invents dependence.
_TIES = ("average", "min", "max")


def numeric_table(data: Any, argument: str = "data") -> tuple[np.ndarray, list | None]:
    """Return a float copy of the data, with NaN for what is missing, and its column names if any.

    Columns are on the last axis. Text and infinite values are refused.
    """
    if isinstance(data, pd.DataFrame):
        names = list(data.columns)
        columns = [_numbers(data.iloc[:, j], argument, name) for j, name in enumerate(names)]
        return np.column_stack(columns) if columns else np.empty(data.shape), names
    if isinstance(data, pd.Series):
        return _numbers(data, argument, data.name or 0), None
    if isinstance(data, np.ma.MaskedArray):
        data = np.where(np.ma.getmaskarray(data), np.nan, data.data.astype(object))
    array = np.array(data, dtype=object) if isinstance(data, list | tuple) else np.asarray(data)
    if array.ndim == 0 or (array.size and isinstance(array.flat[0], list | tuple | np.ndarray)):
        raise ValueError(
            f"{argument} must be a table with one row per observation and one column per variable, "
            f"but this {type(data).__name__} is not rectangular. Pass a DataFrame or an array, "
            "with NaN for gaps."
        )
    if array.size == 0:
        return array.astype("float64"), None
    flat = array.reshape(-1, array.shape[-1] if array.ndim > 1 else 1)
    columns = [_numbers(pd.Series(column), argument, j) for j, column in enumerate(flat.T)]
    return np.column_stack(columns).reshape(array.shape), None


def _numbers(column: pd.Series, argument: str, name: Any) -> np.ndarray:
    where = f"Column {name!r} of {argument}"
    if column.dtype.kind not in "biuf":
        entries = column.astype(object)
        present = entries.notna()
        strays = [e for e in entries[present] if not isinstance(e, Real | Decimal | np.bool_)]
        if strays:
            # One bad cell makes read_csv keep the whole column as text, so find that cell.
            unreadable = pd.to_numeric(pd.Series(map(str, strays)), errors="coerce").isna()
            raise ValueError(
                f"{where} is not numeric: it holds {strays[unreadable.argmax()]!r}. Leave the "
                "column out, or convert it (pd.to_numeric; read_csv's sep=, decimal=, thousands= "
                "and na_values=; .cat.codes for ordered categories)."
            )
        column = entries.where(present, np.nan)
    values = column.to_numpy(dtype="float64", na_value=np.nan, copy=True)
    if np.isinf(values).any():
        raise ValueError(
            f"{where} holds an infinite value, at position {np.isinf(values).argmax()}. Correct "
            "it, or set it to NaN if it is missing."
        )
    return values


def pseudo_observations(data: Any, ties: str = "average") -> Any:
    """Turn each column into its ranks over n + 1, the usual input of a copula.

    Parameters
    ----------
    data : DataFrame or array_like, shape (n, d)
        Numbers. Missing values stay missing, and n counts the others in the column.
    ties : {"average", "min", "max"}
        The rank that equal values share, as in :func:`scipy.stats.rankdata`. None of these
        depends on the order of the rows.

    Returns
    -------
    DataFrame or ndarray
        Floats in (0, 1). A DataFrame or Series keeps its labels.

    Raises
    ------
    ValueError
        If a column holds text or infinite values, or has fewer than two distinct values.

    Notes
    -----
    A fit to ranks takes the estimated margins as known. Its intervals are too narrow once Kendall's
    tau is about 0.5 or more; :class:`Joint` carries the margins' uncertainty along.

    Examples
    --------
    >>> pseudo_observations([[10, 1.5], [30, 0.5], [20, 0.5]])
    array([[0.25 , 0.75 ],
           [0.75 , 0.375],
           [0.5  , 0.375]])
    """
    if ties not in _TIES:
        raise ValueError(
            f"ties must be one of {_TIES}, not {ties!r}. Other rules depend on the order of the "
            "rows or leave the margins far from uniform."
        )
    values, names = numeric_table(data)
    if values.ndim > 2 or values.size == 0:
        raise ValueError(
            f"data must have shape (n, d) and not be empty, but it has shape {values.shape}. Give "
            "one row per observation and one column per variable."
        )
    table = pd.DataFrame(values, columns=names)
    if isinstance(data, pd.DataFrame):
        # Past 2**53, distinct integers can round to one float.
        for j in np.flatnonzero([dtype.kind in "iu" for dtype in data.dtypes]):
            table.isetitem(
                j, data.iloc[:, j].rank(method="dense").to_numpy("float64", na_value=np.nan)
            )
    for name, distinct in table.nunique().items():
        if distinct < 2:
            raise ValueError(
                f"Column {name!r} of data is {'constant' if distinct else 'all missing'}, so its "
                "ranks say nothing about dependence. Leave it out, and check that the variables "
                "are in columns."
            )
    ranks = (table.rank(method=ties) / (table.count() + 1).to_numpy()).to_numpy(copy=True)
    if isinstance(data, pd.DataFrame):
        return pd.DataFrame(ranks, index=data.index, columns=data.columns)
    if isinstance(data, pd.Series):
        return pd.Series(ranks[:, 0], index=data.index, name=data.name)
    return ranks.reshape(values.shape)

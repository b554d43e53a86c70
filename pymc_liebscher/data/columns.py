"""One column of anything that pandas can order, as numbers."""

from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

DAYS, SECONDS = "days since 1970-01-01", "seconds"
# Past this, distinct integers can round to one float.
LARGEST_EXACT = 2**53


class Coding(NamedTuple):
    """How entries that are not numbers became numbers, and how a user can choose another way."""

    unit: str
    advice: str
    categories: pd.Index | None = None


class Column(NamedTuple):
    """Rank ``order``, not ``values``: as floats, distinct dates or large integers can tie."""

    values: np.ndarray
    order: np.ndarray
    coding: Coding | None = None


def read_column(column: pd.Series, where: str) -> Column:
    """Return floats, with NaN for gaps. ``where`` names the column in an error."""
    if getattr(getattr(column.dtype, "pyarrow_dtype", None), "ordered", False):
        column = column.array.__arrow_array__().to_pandas()
    if column.dtype.kind not in "biuf" and not isinstance(column.dtype, pd.CategoricalDtype):
        column = _typed(column, where)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _categories(column, where)

    numbers, coding = column, None
    if column.dtype.kind == "M":
        numbers = (column - pd.Timestamp("1970-01-01", tz=column.dt.tz)) / pd.Timedelta(days=1)
        coding = Coding(DAYS, "(column - column.min()) / pd.Timedelta(days=1)")
    elif column.dtype.kind == "m":
        numbers = column / pd.Timedelta(seconds=1)
        coding = Coding(SECONDS, "column / pd.Timedelta(hours=1)")
    elif column.dtype == object:
        numbers = column.where(column.notna(), np.nan)
    values = order = numbers.to_numpy(dtype="float64", na_value=np.nan, copy=True)
    if np.isinf(values).any():
        raise ValueError(
            f"{where} holds an infinite value, at position {np.isinf(values).argmax()}. Correct "
            "it, or set it to NaN if it is missing."
        )
    if coding or (column.dtype.kind != "f" and (np.abs(values) >= LARGEST_EXACT).any()):
        order = _positions(pd.factorize(column, sort=True)[0])
    return Column(values, order, coding)


def _positions(codes: Any) -> np.ndarray:
    return np.where(codes < 0, np.nan, codes)


def _is_number(entry: Any) -> bool:
    return isinstance(entry, Real | Decimal | np.bool_) and not isinstance(entry, np.timedelta64)


def _categories(column: pd.Series, where: str) -> Column:
    labels, ordered = column.cat.categories, column.cat.ordered
    if all(map(_is_number, labels)) and (not ordered or labels.is_monotonic_increasing):
        return read_column(column.astype(object), where)
    if not ordered:
        raise ValueError(
            f"{where} has categories with no order, such as {labels[0]!r}, so it has no ranks. If "
            "they do have one, list them from lowest to highest: "
            "column.cat.reorder_categories([...], ordered=True). Otherwise leave the column out."
        )
    positions = _positions(column.cat.codes.to_numpy())
    unit = f"position, from 0, in {labels.astype(str).tolist()}"
    advice = "column.map({category: number, ...}).astype(float)"
    return Column(positions, positions, Coding(unit, advice, labels))


def _typed(column: pd.Series, where: str) -> pd.Series:
    """Give a column of objects the type of its entries."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if isinstance(column.dtype, np.dtype | pd.DatetimeTZDtype) and column.dtype.kind in "Mm":
        return column
    entries = column.astype(object)
    present = entries[entries.notna()]
    strays = [entry for entry in present if not _is_number(entry)]
    if not strays:
        return entries
    match pd.api.types.infer_dtype(present):
        case "date" | "datetime" | "datetime64":
            return pd.to_datetime(entries, utc=True)
        case "timedelta" | "timedelta64":
            return pd.to_timedelta(entries)
        case "interval" | "period" | "time":
            return entries.astype(pd.CategoricalDtype(sorted(set(present)), ordered=True))
    # One bad cell makes read_csv keep the whole column as text, so find that cell.
    unreadable = pd.to_numeric(pd.Series(map(str, strays)), errors="coerce").isna()
    raise ValueError(
        f"{where} is not numeric: it holds {strays[unreadable.argmax()]!r}. For numbers, set "
        "read_csv's sep=, decimal=, thousands= and na_values=. For dates, use pd.to_datetime. For "
        "levels, list all of them from lowest to highest: pd.Categorical(column, [...], "
        "ordered=True). Otherwise leave the column out."
    )

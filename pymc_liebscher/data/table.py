"""A user's table, from any library, as floats with names."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pymc_liebscher.data.columns import LARGEST_EXACT, Coding, read_column

Pair: TypeAlias = Sequence[Hashable] | None


@dataclass(frozen=True, eq=False)
class Table:
    """A copy of the data, with NaN for gaps and the columns on the last axis.

    ``order`` is what to rank: see ``Column``. ``argument`` names the table in errors.
    """

    values: np.ndarray
    order: np.ndarray
    codings: list[Coding | None]
    names: list[Hashable] | None
    index: pd.Index | None
    argument: str

    @property
    def labels(self) -> list[Hashable]:
        """The name of each column, or else its position."""
        return list(range(len(self.codings))) if self.names is None else self.names

    def where(self, j: int) -> str:
        return f"Column {self.labels[j]!r} of {self.argument}"

    def select(self, positions: list[int]) -> "Table":
        return replace(
            self,
            values=self.values[..., positions],
            order=self.order[..., positions],
            codings=[self.codings[j] for j in positions],
            names=[self.labels[j] for j in positions],
        )

    def require_numbers(self, j: int, purpose: str) -> None:
        """Refuse a column whose numbers are only our coding of it."""
        if (coding := self.codings[j]) is not None:
            raise ValueError(
                f"{self.where(j)} has an order but no plain numbers, and {purpose} needs those. "
                f"Choose their unit yourself, as in {coding.advice}, which keeps gaps."
            )


def read_table(data: Any, argument: str = "data") -> Table:
    """Read a pandas, Polars or xarray object, an array or nested lists. A vector is one column."""
    data = as_pandas(data, argument)
    names, index = None, getattr(data, "index", None)
    series: Iterable[pd.Series]
    if isinstance(data, pd.DataFrame):
        series = (column for _, column in data.items())
        names = None if list(data.columns) == list(range(data.shape[1])) else list(data.columns)
    elif isinstance(data, pd.Series):
        series, names = [data], None if data.name is None else [data.name]
    else:
        data, index = _as_array(data, argument), None
        flat = data.reshape(-1, data.shape[-1]) if data.ndim > 1 and data.size else data
        series = (pd.Series(column) for column in np.atleast_2d(flat.T) if column.ndim == 1)
    # Column by column, a large table that is transposed would take a minute to read and refuse.
    if data.ndim == 2 and (values := _plain_numbers(data)) is not None:
        return Table(values, values.copy(), [None] * data.shape[1], names, index, argument)
    columns = [
        read_column(column, f"Column {names[j] if names else j!r} of {argument}")
        for j, column in enumerate(series)
    ]
    values = np.column_stack([c.values for c in columns] or [np.empty(0)]).reshape(data.shape)
    order = np.column_stack([c.order for c in columns] or [np.empty(0)]).reshape(data.shape)
    return Table(values, order, [column.coding for column in columns], names, index, argument)


def _plain_numbers(data: pd.DataFrame | np.ndarray) -> np.ndarray | None:
    """Return a table as floats, if no column needs converting or refusing."""
    dtypes = set(data.dtypes) if isinstance(data, pd.DataFrame) else {data.dtype}
    if not dtypes <= {np.dtype("float64"), np.dtype("int64")}:
        return None
    values = np.array(data, dtype="float64", order="C")
    return None if (np.abs(values) >= LARGEST_EXACT).any() else values


def read_sample(data: Any, argument: str = "data") -> Table:
    """Read a table that has rows, and at least two columns."""
    table = read_table(data, argument)
    if table.values.ndim != 2 or table.values.shape[1] < 2:
        raise ValueError(
            f"{argument} must have a row for each observation and at least two columns, got shape "
            f"{table.values.shape}. Join single columns with np.column_stack([x, y])."
        )
    return table


def as_pandas(data: Any, argument: str) -> Any:
    """Convert the tables and columns of other libraries, and leave anything else as it is."""
    if isinstance(data, xr.Dataset):
        if len(dims := {column.dims for column in data.values()}) != 1 or len(*dims) != 1:
            raise ValueError(
                f"{argument} has variables with the dimensions {sorted(dims)}, but its columns "
                "must share one. Select them, and join several dimensions with .stack()."
            )
        return data.to_dataframe()[list(data)]
    if isinstance(data, xr.DataArray) and data.ndim in (1, 2):
        return data.to_pandas()
    if type(data).__module__.startswith("polars"):
        if hasattr(data, "get_columns"):
            return pd.DataFrame({c.name: _from_polars(c) for c in data.get_columns()})
        return _from_polars(data) if hasattr(data, "dtype") else data
    return pd.Series(data) if isinstance(data, pd.api.extensions.ExtensionArray) else data


def _from_polars(column: Any) -> pd.Series:
    # Polars' own to_pandas would need pyarrow.
    entries = column.to_numpy()
    if type(column.dtype).__name__ == "Enum":
        entries = pd.Categorical(entries, column.dtype.categories.to_list(), ordered=True)
    elif column.dtype.is_integer() and column.null_count():
        entries = pd.array(column.to_list())
    return pd.Series(entries, name=column.name)


def _as_array(data: Any, argument: str) -> np.ndarray:
    if isinstance(data, np.ma.MaskedArray):
        data = np.where(np.ma.getmaskarray(data), np.nan, data.data.astype(object))
    array = np.array(data, dtype=object) if isinstance(data, list | tuple) else np.asarray(data)
    if array.ndim == 0 or (array.size and isinstance(array.flat[0], list | tuple | np.ndarray)):
        raise ValueError(
            f"{argument} must be a table with one row per observation and one column per variable, "
            f"but this {type(data).__name__} is not rectangular. Pass a DataFrame or an array, "
            "with NaN for gaps."
        )
    return array


def column_position(column: Hashable, labels: Sequence[Hashable], argument: str) -> int:
    """Find a column by its name, or else by its position, which may count from the end."""
    labels, d = list(labels), len(labels)
    if not isinstance(column, bool | np.bool_) and isinstance(column, Hashable):
        if labels.count(column) == 1:
            return labels.index(column)
        # A model's coordinates hold the names as text.
        found = {j for j, label in enumerate(labels) if label == str(column)}
        if isinstance(column, int | np.integer) and -d <= column < d:
            found.add(int(column) % d)
        if len(found) == 1:
            return found.pop()
        if found:
            raise ValueError(
                f"{argument} names {column!r}, which fits two of the columns {labels}. Write a "
                f"name as text, or count a position from the end, from {-d} to -1."
            )
    raise ValueError(
        f"{argument} names {column!r}, which is not among the columns: the table has {labels}. "
        f"Use one of those, or a position from 0 to {d - 1}."
    )


def pair_positions(pair: Pair, labels: Sequence[Hashable]) -> list[int]:
    if pair is None:
        if len(labels) == 2:
            return [0, 1]
        raise ValueError(
            f"This needs two columns, and there are {len(labels)}. Choose two with "
            f"pair=({labels[0]!r}, {labels[1]!r}), or transpose the data if rows are variables."
        )
    if not isinstance(pair, list | tuple | np.ndarray | pd.Index) or len(pair) != 2:
        raise ValueError(f"pair must hold two column names or positions, got {pair!r}.")
    positions = [column_position(column, labels, "pair") for column in pair]
    if positions[0] == positions[1]:
        raise ValueError(f"pair must name two different columns, got {pair!r}.")
    return positions


def misplaced(names: Sequence[Hashable] | None, labels: Sequence[Hashable] | None) -> bool:
    """Whether some name stands among the labels, but in another place."""
    first, second = ([str(name) for name in entries or ()] for entries in (names, labels))
    return any(a != b and a in second for a, b in zip(first, second, strict=False))

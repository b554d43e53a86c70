"""The one routine that ranks, and pseudo-observations."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_liebscher.data.table import Table, read_table

# Where tied values stand between their lowest rank (0) and their highest (1). "ordinal" is left
# out: it breaks ties by row order, which invents dependence.
_TIES = {"average": 0.5, "min": 0.0, "max": 1.0}


@dataclass(frozen=True, eq=False)
class Ranking:
    """Three integer arrays of shape (d, n), and the number of entries in each column.

    ``ranks[j, i]`` is the rank of row i in column j, from 0. Gaps come last, and ties in an
    arbitrary order. Rank k is tied with the ranks ``starts[j, k] <= k < ends[j, k]``.
    """

    ranks: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    counts: np.ndarray

    @classmethod
    def from_values(cls, values: np.ndarray, *, stable: bool = False) -> Self:
        """Rank an (n, d) array; if ``stable``, with ties in the order of the rows."""
        order = np.argsort(values.T, axis=1, stable=stable)
        columns, places = np.take_along_axis(values.T, order, axis=1), np.arange(len(values))
        ranks, rises = np.empty(order.shape, dtype=np.int64), np.ones(order.shape, dtype=bool)
        np.put_along_axis(ranks, order, places, axis=1)
        rises[:, 1:] = columns[:, 1:] != columns[:, :-1]
        starts = np.maximum.accumulate(places * rises, axis=1)
        lasts = np.where(np.roll(rises, -1, axis=1), places, len(values))
        ends = np.minimum.accumulate(lasts[:, ::-1], axis=1)[:, ::-1] + 1
        return cls(ranks, starts, ends, (~np.isnan(columns)).sum(axis=1))

    @classmethod
    def from_table(cls, table: Table) -> Self:
        """Rank a user's columns, after checking that each can show dependence."""
        ranking = cls.from_values(table.order.reshape(len(table.order), -1))
        for j, count in enumerate(ranking.counts):
            if ranking.ends[j, 0] >= count:
                raise ValueError(
                    f"{table.where(j)} is {'constant' if count else 'all missing'}, so its ranks "
                    "say nothing about dependence. Leave it out, and check that the variables are "
                    "in columns."
                )
        return ranking

    @property
    def n(self) -> int:
        return self.ranks.shape[1]

    @property
    def has_ties(self) -> bool:
        return bool((self.ends - self.starts > 1).any())

    def by_row(self, by_rank: np.ndarray) -> np.ndarray:
        """Put a (d, n) array that is in the order of the ranks into the order of the rows."""
        return np.take_along_axis(by_rank, self.ranks, axis=1)

    def levels(self, ties: str = "average") -> np.ndarray:
        """The sorted ranks over n + 1, and NaN for gaps."""
        ranks = self.starts + 1 + _TIES[ties] * (self.ends - self.starts - 1)
        counts = self.counts[:, None]
        return np.where(self.starts < counts, ranks / (counts + 1), np.nan)

    @cached_property
    def u(self) -> np.ndarray:
        """The pseudo-observations from mid-ranks, of shape (d, n)."""
        return self.by_row(self.levels())

    def strongest_tau(self) -> float:
        """Return roughly the largest |tau| of any two columns, from their rank correlations."""
        correlations = pd.DataFrame(self.u.T).corr().fillna(0).to_numpy()
        return float(2 / np.pi * np.arcsin(min(np.abs(np.triu(correlations, 1)).max(), 1.0)))

    def are_levels(self, u: np.ndarray) -> bool:
        """Whether the (n, d) values that were ranked are their own ranks, scaled in some way."""
        errors = (np.abs(np.sort(u, axis=0).T - self.levels(ties)).max() for ties in _TIES)
        return any(error < 0.75 / self.n for error in errors)


def pseudo_observations(data: Any, ties: str = "average") -> Any:
    """Turn each column into its ranks over n + 1, the input of a plain copula or a Simulator.

    Parameters
    ----------
    data : DataFrame or array_like, shape (n, d)
        Anything that pandas can order: numbers, booleans, dates, durations and ordered categories.
        Polars and xarray objects serve too. Missing values stay missing, and n counts the others
        in the column.
    ties : {"average", "min", "max"}
        The rank that equal values share, as in :func:`scipy.stats.rankdata`. None of these
        depends on the order of the rows.

    Returns
    -------
    DataFrame or ndarray
        Floats in (0, 1). A pandas object or an xarray Dataset keeps its labels.

    Raises
    ------
    ValueError
        If a column has no order, holds infinite values, or has fewer than two distinct values.

    Notes
    -----
    A likelihood of pseudo-observations takes the estimated margins as known, so its intervals are
    too narrow. :class:`Ranks` takes the data themselves, and does not have that fault.

    Examples
    --------
    >>> pseudo_observations([[10, 1.5], [30, 0.5], [20, 0.5]])
    array([[0.25 , 0.75 ],
           [0.75 , 0.375],
           [0.5  , 0.375]])
    """
    if not isinstance(ties, str) or ties not in _TIES:
        raise ValueError(
            f"ties must be one of {tuple(_TIES)}, not {ties!r}. Other rules depend on the order of "
            "the rows or leave the margins far from uniform."
        )
    table = read_table(data)
    if table.values.ndim > 2 or table.values.size == 0:
        raise ValueError(
            f"data must have shape (n, d) and not be empty, but it has shape {table.values.shape}. "
            "Give one row per observation and one column per variable."
        )
    ranking = Ranking.from_table(table)
    u = np.ascontiguousarray(ranking.by_row(ranking.levels(ties)).T).reshape(table.values.shape)
    if isinstance(data, pd.Series):
        return pd.Series(u, index=data.index, name=data.name)
    if isinstance(data, pd.DataFrame | xr.Dataset):
        columns = data.columns if isinstance(data, pd.DataFrame) else table.names
        return pd.DataFrame(u, index=table.index, columns=columns)
    return u

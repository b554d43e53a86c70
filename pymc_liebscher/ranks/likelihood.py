"""The log-likelihood of each row's ranks, given the order statistics of the columns.

A tied entry's place in its cell is one more unknown (Hoff, 2007), which needs only the density.
Under heavy ties such unknowns mix slowly, so in two dimensions the cells are integrated instead.
"""

from functools import partial, reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import logit

from pymc_liebscher.compiler import rowwise
from pymc_liebscher.core.compiled import log_density
from pymc_liebscher.core.copula import Copula, has_rows
from pymc_liebscher.core.events import Event, Span, log_probability
from pymc_liebscher.core.point import Coordinate, Point
from pymc_liebscher.data.ranks import Ranking
from pymc_liebscher.joint.likelihood import group_rows
from pymc_liebscher.joint.sklar import Kind
from pymc_liebscher.numerics.logspace import log_subtract, log_sum, restore_infinity, softplus
from pymc_liebscher.ranks.order import OrderStatistics

# Each pattern of gaps has a formula to compile.
MAX_PATTERNS = 6
# Where the unknown places were not stored, the density is averaged over this many.
_NODES = 32
# Among more rows than this, those without ties are worth a formula of their own.
_FEW_ROWS = 2000
# The sd of the log-odds of a uniform variable.
_LOGISTIC_SD = np.pi / np.sqrt(3)


class _Entries:
    """The entries of some rows and columns, as levels of the copula or as cells.

    ``numbers`` has the number of the unknown that places each tied entry in its cell. It is None
    if the cells are integrated over.
    """

    def __init__(
        self, order: OrderStatistics, rows: np.ndarray, columns: Any, numbers: np.ndarray | None
    ) -> None:
        lower, upper = (ends[columns][..., rows].T for ends in (order.lower, order.upper))
        self.upper, self.lower, self.odds = order.locate(columns, upper), None, None
        if (tied := (lower < upper).ravel()).any():
            self.lower = order.locate(columns, lower)
        if tied.any() and numbers is not None:
            index = numbers[columns][..., rows].T.ravel()
            self.odds = order.gatherer(index, tied * _LOGISTIC_SD, numbers.max() + 1)
            self.nodes = partial(_nodes, len(numbers), columns, lower.shape)

    def x(self, spacings: TensorVariable, unknowns: TensorVariable | None) -> TensorVariable:
        if self.lower is None or self.odds is None:
            return self.upper(spacings)
        odds = self.nodes() if unknowns is None else self.odds(unknowns)
        return rowwise(_in_cell, self.lower(spacings), self.upper(spacings), odds)

    def entry(self, spacings: TensorVariable, unknowns: TensorVariable | None) -> Coordinate | Span:
        level = Coordinate.from_x(self.x(spacings, unknowns))
        if self.lower is None or self.odds is not None:
            return level
        return Span(Coordinate.from_x(self.lower(spacings)), level)


def _in_cell(lower: TensorVariable, upper: TensorVariable, odds: TensorVariable) -> TensorVariable:
    """Return x where u is sigmoid(odds) of the way up its cell."""
    return upper + (softplus(-odds) - softplus(upper - lower - odds))


def _nodes(d: int, columns: Any, shape: tuple[int, ...]) -> TensorVariable:
    """Return log-odds of evenly spread places, which are the same for every copula."""
    from scipy.stats.qmc import Sobol

    odds = logit(Sobol(d, seed=0).random(_NODES))[:, None, columns]
    return pt.broadcast_to(odds, (_NODES, *shape)).reshape((_NODES, -1))


def _log_mean_density(copula: Copula, event: Event) -> TensorVariable:
    cells: list[Any] = [entry for entry in event.values() if isinstance(entry, Span)]
    # Quicker than ``log_between``, whose care near 1 no order statistic needs.
    widths = sum(log_subtract(-cell.upper.x, -cell.lower.x) for cell in cells)
    return restore_infinity(log_probability(copula, event)) - widths


class _Group:
    """Rows that share a formula. If ``merged``, those in one cell are computed once."""

    def __init__(
        self, order: OrderStatistics, members: np.ndarray, columns: list, numbers: Any, merged: bool
    ) -> None:
        self.columns, self.n = columns, order.present.shape[1]
        self.rows, repeats = members, np.arange(len(members))
        if merged and (order.lower < order.upper)[:, members[0]].all():
            cells = order.lower[:, members].T
            _, first, repeats = np.unique(cells, return_index=True, return_inverse=True, axis=0)
            self.rows = members[first]
        index, share = np.zeros((2, self.n))
        index[members], share[members] = repeats.ravel(), 1
        has_all = np.array_equal(self.rows, np.arange(self.n))
        self.to_all_rows = None if has_all else order.gatherer(index, share, len(self.rows))
        blocks = columns if len(columns) == 2 else [columns]
        self.blocks = [_Entries(order, self.rows, block, numbers) for block in blocks]

    def by_row(self, copula: Copula, spacings: TensorVariable, unknowns: Any) -> TensorVariable:
        """Return the log-likelihood of each row of the table: zero for those of other groups."""
        copula, d = copula.map_tensors(self._own_rows), len(self.columns)
        copula = copula if d == copula.d else copula.margin(self.columns)
        if d == 2:
            event = dict(enumerate(block.entry(spacings, unknowns) for block in self.blocks))
            total = rowwise(_log_mean_density, copula, event)
        else:
            x = self.blocks[0].x(spacings, unknowns)
            x = x.reshape((*tuple(x.shape)[:-1], -1, d))
            total = log_density(copula, Point.from_stacked(Coordinate.from_x(x), d))
        total = log_sum(total, axis=0) - np.log(_NODES) if total.ndim == 2 else total
        return total if self.to_all_rows is None else self.to_all_rows(total)

    def _own_rows(self, tensor: TensorVariable, core_ndim: int) -> TensorVariable:
        if not has_rows(tensor, core_ndim):
            return tensor
        return pt.specify_shape(tensor, (self.n, *[None] * core_ndim))[self.rows]


class RankLikelihood:
    """Has ``count`` unknowns: the spacings between knots, then the places of tied entries."""

    def __init__(self, ranking: Ranking, copula: Copula) -> None:
        self.order = order = OrderStatistics(ranking)
        parts, tied, numbers = _split(order), order.lower < order.upper, None
        placed = np.zeros_like(tied)
        for rows, columns in [] if order.by_cells else parts:
            placed[np.ix_(columns, rows)] = tied[np.ix_(columns, rows)]
        self.count = order.count + int(placed.sum())
        if placed.any():
            numbers = np.zeros(placed.shape, dtype=int)
            numbers[placed] = np.arange(order.count, self.count)
            self._of_spacings = order.gatherer(np.arange(order.count), 1, self.count)
            self._of_places = order.gatherer(numbers[placed], _LOGISTIC_SD, self.count)
        merged = order.by_cells and not copula.varies_by_row
        self.groups = [_Group(order, rows, columns, numbers, merged) for rows, columns in parts]

    def log_prior(self, unknowns: TensorVariable) -> TensorVariable:
        if self.count == self.order.count:
            return self.order.log_prior(unknowns)
        places = rowwise(lambda odds: odds - 2 * softplus(odds), self._of_places(unknowns))
        return self.order.log_prior(self._of_spacings(unknowns)) + places.sum()

    def by_row(self, copula: Copula, unknowns: TensorVariable | None) -> TensorVariable:
        """Without the unknowns, the order statistics are the pseudo-observations."""
        has_places = unknowns is not None and self.count > self.order.count
        spacings = self.order.spacings(self._of_spacings(unknowns) if has_places else unknowns)
        return reduce(pt.add, (group.by_row(copula, spacings, unknowns) for group in self.groups))


def _split(order: OrderStatistics) -> list[tuple[np.ndarray, list[int]]]:
    """Return the rows and the columns of each group that can share a formula."""
    present, tied = order.present.T, (order.lower < order.upper).T
    useful = present.sum(axis=1) > 1
    if not order.by_cells:
        labels = group_rows(np.where(present, Kind.EXACT, Kind.MISSING))[1]
        common = np.argsort(-np.bincount(labels, useful), stable=True)[:MAX_PATTERNS]
        # In the rarer patterns, a gap counts as an entry whose cell is the whole of (0, 1).
        present = present | ~np.isin(labels, common)[:, None]
        tied = (tied & present).any(axis=1, keepdims=True) & (len(tied) > _FEW_ROWS)
    kinds = np.where(present, np.where(tied, Kind.ATOM, Kind.EXACT), Kind.MISSING)
    patterns, labels = group_rows(kinds)
    groups = (np.flatnonzero(useful & (labels == label)) for label in range(len(patterns)))
    return [(rows, np.flatnonzero(present[rows[0]]).tolist()) for rows in groups if len(rows)]

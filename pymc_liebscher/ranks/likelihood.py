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
from pymc_liebscher.ranks.order import OrderStatistics, Picker, picker

# Each pattern of gaps has a formula to compile. In rarer patterns, a gap is an unknown.
MAX_PATTERNS = 6
# Where the unknown places were not stored, the density is averaged over this many.
_NODES = 32
# Among more rows than this, those without ties are worth a formula of their own.
_FEW_ROWS = 2000
# The sd of the log-odds of a uniform variable.
_LOGISTIC_SD = np.pi / np.sqrt(3)


class _Entries:
    """Entries of the given columns between positions, as levels or as cells.

    ``unknowns`` numbers the places in the cells, unless those are integrated over.
    """

    def __init__(
        self, order: OrderStatistics, rows: np.ndarray, columns: Any, unknowns: np.ndarray | None
    ) -> None:
        lower, upper = (ends[columns][..., rows].T for ends in (order.lower, order.upper))
        self.upper, self.lower, self.odds = order.locate(columns, upper), None, None
        if (tied := (lower < upper).ravel()).any():
            self.lower = order.locate(columns, lower)
        if tied.any() and unknowns is not None:
            index, apart = (
                unknowns[columns][..., rows].T.ravel(),
                np.zeros(unknowns.max() + 1, bool),
            )
            self.odds = picker(index, tied * _LOGISTIC_SD, apart)
            self.nodes = partial(_nodes, len(unknowns), columns, lower.shape)

    def x(self, gaps: TensorVariable, z: TensorVariable | None) -> TensorVariable:
        if self.lower is None or self.odds is None:
            return self.upper(gaps)
        odds = self.nodes() if z is None else self.odds(z)
        return rowwise(_inside, self.lower(gaps), self.upper(gaps), odds)

    def entry(self, gaps: TensorVariable, z: TensorVariable | None) -> Coordinate | Span:
        level = Coordinate.from_x(self.x(gaps, z))
        if self.lower is None or self.odds is not None:
            return level
        return Span(Coordinate.from_x(self.lower(gaps)), level)


def _inside(lower: TensorVariable, upper: TensorVariable, odds: TensorVariable) -> TensorVariable:
    """Return x where u is sigmoid(odds) of the way up its cell."""
    return upper + (softplus(-odds) - softplus(upper - lower - odds))


def _nodes(d: int, columns: Any, shape: tuple[int, ...]) -> TensorVariable:
    """Return log-odds of evenly spread places, which are the same for every copula."""
    from scipy.stats.qmc import Sobol

    odds = logit(Sobol(d, seed=0).random(_NODES))[:, None, columns]
    return pt.broadcast_to(odds, (_NODES, *shape)).reshape((_NODES, -1))


def _mean_density(copula: Copula, event: Event) -> TensorVariable:
    cells: list[Any] = [entry for entry in event.values() if isinstance(entry, Span)]
    # An order statistic is never so near 1 that x would not serve.
    widths = sum(log_subtract(-cell.upper.x, -cell.lower.x) for cell in cells)
    return restore_infinity(log_probability(copula, event)) - widths


class _Group:
    """Rows that share a formula."""

    def __init__(
        self, order: OrderStatistics, rows: np.ndarray, columns: list, unknowns: np.ndarray | None
    ) -> None:
        blocks = columns if len(columns) == 2 else [columns]
        self.blocks = [_Entries(order, rows, block, unknowns) for block in blocks]
        self.columns, self.rows, self.n = columns, rows, order.present.shape[1]

    def log_likelihood(
        self, copula: Copula, gaps: TensorVariable, z: TensorVariable | None
    ) -> TensorVariable:
        copula, d = copula.map_tensors(self._own_rows), len(self.columns)
        copula = copula if d == copula.d else copula.margin(self.columns)
        if d == 2:
            event = dict(enumerate(block.entry(gaps, z) for block in self.blocks))
            total = rowwise(_mean_density, copula, event)
        else:
            x = self.blocks[0].x(gaps, z)
            x = x.reshape((*tuple(x.shape)[:-1], -1, d))
            total = log_density(copula, Point.from_stacked(Coordinate.from_x(x), d))
        return log_sum(total, axis=0) - np.log(_NODES) if total.ndim == 2 else total

    def _own_rows(self, tensor: TensorVariable, core_ndim: int) -> TensorVariable:
        if not has_rows(tensor, core_ndim):
            return tensor
        return pt.specify_shape(tensor, (self.n, *[None] * core_ndim))[self.rows]


class RankLikelihood:
    """``count`` unknowns: the gaps between knots, and then the places of entries in their cells."""

    def __init__(self, ranking: Ranking, copula: Copula) -> None:
        self.order = order = OrderStatistics(ranking)
        parts, tied, unknowns = _split(order), order.lower < order.upper, None
        self.count, self.of_gaps = order.count, None
        loose = np.zeros_like(tied)
        for rows, columns in [] if order.by_cells else parts:
            loose[np.ix_(columns, rows)] = tied[np.ix_(columns, rows)]
        if loose.any():
            self.count += int(loose.sum())
            unknowns = np.zeros(loose.shape, dtype=int)
            unknowns[loose] = np.arange(order.count, self.count)
            apart = np.zeros(self.count, dtype=bool)
            self.of_gaps = picker(np.arange(order.count), 1, apart)
            self.of_places = picker(unknowns[loose], _LOGISTIC_SD, apart)

        self.groups: list[tuple[_Group, Picker | None]] = []
        for members, columns in parts:
            rows, repeats = members, np.arange(len(members))
            if order.by_cells and not copula.varies_by_row and tied[:, rows[0]].all():
                cells = order.lower[:, rows].T
                _, first, repeats = np.unique(cells, return_index=True, return_inverse=True, axis=0)
                rows = rows[first]
            index, share, spread = np.zeros(ranking.n), np.zeros(ranking.n), None
            index[members], share[members] = repeats.ravel(), 1
            if not np.array_equal(rows, np.arange(ranking.n)):
                spread = picker(index, share, np.zeros(len(rows), dtype=bool))
            self.groups.append((_Group(order, rows, columns, unknowns), spread))

    def log_prior(self, z: TensorVariable) -> TensorVariable:
        if self.of_gaps is None:
            return self.order.log_prior(z)
        places = rowwise(lambda odds: odds - 2 * softplus(odds), self.of_places(z))
        return self.order.log_prior(self.of_gaps(z)) + places.sum()

    def by_row(self, copula: Copula, z: TensorVariable | None) -> TensorVariable:
        """Without the unknowns ``z``, the order statistics are the pseudo-observations."""
        gaps = self.order.gaps(z if z is None or self.of_gaps is None else self.of_gaps(z))
        terms = ((group.log_likelihood(copula, gaps, z), spread) for group, spread in self.groups)
        return reduce(pt.add, (term if spread is None else spread(term) for term, spread in terms))


def _split(order: OrderStatistics) -> list[tuple[np.ndarray, list[int]]]:
    """Return the rows and the columns of each group that can share a formula."""
    present, tied = order.present.T, (order.lower < order.upper).T
    useful = present.sum(axis=1) > 1
    if not order.by_cells:
        labels = group_rows(np.where(present, Kind.EXACT, Kind.MISSING))[1]
        common = np.argsort(-np.bincount(labels, useful), stable=True)[:MAX_PATTERNS]
        present = present | ~np.isin(labels, common)[:, None]
        tied = (tied & present).any(axis=1, keepdims=True) & (len(tied) > _FEW_ROWS)
    kinds = np.where(present, np.where(tied, Kind.ATOM, Kind.EXACT), Kind.MISSING)
    patterns, labels = group_rows(kinds)
    groups = (np.flatnonzero(useful & (labels == label)) for label in range(len(patterns)))
    return [(rows, np.flatnonzero(present[rows[0]]).tolist()) for rows in groups if len(rows)]

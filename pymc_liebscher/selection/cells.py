"""The ranks of a pair of columns, and their likelihood.

A row lies in a cell of the unit square, which is wide where its entries are tied. Its likelihood is
the mean density there: for a narrow cell that at the centre, and else a difference of the cdf.
``core.events.log_probability``, which models use, keeps more digits but compiles far more slowly.
"""

from collections.abc import Callable, Sequence

import numpy as np

from pymc_liebscher.core.geometry import Corner
from pymc_liebscher.data.ranks import Ranking
from pymc_liebscher.selection.compiled_pair import CompiledPair

# A tie that holds more than this share of a column is wide.
_WIDE = 0.02
# A wide cell's mean density is kept above about this, where the difference would be rounding.
_LEAST_DENSITY = 1e-6
_SIGNS = np.array([[1.0], [-1.0], [-1.0], [1.0]])
# Starting values are compared on about this many rows.
_ROUGH_ROWS = 256


class _Points:
    def __init__(self, u: np.ndarray) -> None:
        x = -np.log(np.clip([u, 1 - u], 1e-15, 1 - 1e-15))
        self._logs, self._ones = np.stack([x, np.log(x)], axis=2), np.ones(u.shape[1])

    def __getitem__(self, flip: Corner) -> list[np.ndarray]:
        """Return x and log(x) of each variable, after any flips."""
        return [*self._logs[int(flip[0]), 0], *self._logs[int(flip[1]), 1]]

    def evaluate(self, function: Callable, flip: Corner, values: np.ndarray) -> np.ndarray:
        return function(self._ones, *self[flip], *values)[0]


class Cells:
    """The distinct cells of the rows that have no gap."""

    def __init__(self, ranking: Ranking, columns: Sequence[int]) -> None:
        columns, totals = list(columns), ranking.counts[list(columns), None]
        ends = np.array([ranking.starts[columns], ranking.ends[columns]])
        ends = np.take_along_axis(ends, ranking.ranks[None, columns], axis=2)
        self.rows = np.flatnonzero((ends[0] < totals).all(axis=0))
        ends = ends[..., self.rows]
        _, first, self._labels, counts = np.unique(
            ends[0, 0] * ranking.n + ends[0, 1], True, return_inverse=True, return_counts=True
        )
        starts, ends = ends[..., first]
        centres = (starts + ends + 1) / 2 / (totals + 1)
        self._is_wide = wide = (ends - starts > np.maximum(1, _WIDE * totals)).any(axis=0)
        self._narrow_counts, self._wide_counts = counts[~wide] * 1.0, counts[wide] * 1.0
        self._centres = _Points(centres[:, ~wide])
        few = np.sort(self._labels)[:: len(self.rows) // _ROUGH_ROWS + 1]
        self._few_centres = _Points(centres[:, few])

        (a, c), (b, d) = starts[:, wide] / totals, ends[:, wide] / totals
        self._corners = _Points(np.hstack([[b, d], [a, d], [b, c], [a, c]]))
        self._areas = (b - a) * (d - c)

    def rough_total(self, pair: CompiledPair, flip: Corner, values: np.ndarray) -> float:
        """Return the log-likelihood of a few rows that spread along the first column."""
        return self._few_centres.evaluate(pair.density, flip, values).sum()

    def _wide(
        self, pair: CompiledPair, flip: Corner, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the log-likelihood of each wide cell, and its slopes in the corners' log-cdfs."""
        log_cdf = self._corners.evaluate(pair.cdf, flip, values).reshape(4, -1)
        largest = log_cdf.max(axis=0)
        terms = (_SIGNS if flip[0] == flip[1] else -_SIGNS) * np.exp(log_cdf - largest)
        floor = np.maximum(_LEAST_DENSITY * self._areas, 1e-12)
        totals = np.maximum(terms.sum(axis=0), 0) + floor
        # The floor is a share of the largest corner, and so adds to that corner's slope.
        terms[2 * flip[1] + flip[0]] += floor
        return largest + np.log(totals / self._areas), terms / totals

    def by_row(self, pair: CompiledPair, flip: Corner, values: np.ndarray) -> np.ndarray:
        cells = np.empty(len(self._is_wide))
        cells[~self._is_wide] = self._centres.evaluate(pair.density, flip, values)
        if len(self._wide_counts):
            cells[self._is_wide] = self._wide(pair, flip, values)[0]
        return cells[self._labels]

    def total(
        self, pair: CompiledPair, flip: Corner, values: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return the log-likelihood, and its slope in each parameter."""
        terms, *slopes = pair.density(self._narrow_counts, *self._centres[flip], *values)
        if not len(self._wide_counts):
            return terms.sum(), np.array(slopes)
        cells, shares = self._wide(pair, flip, values)
        _, *more = pair.cdf((shares * self._wide_counts).ravel(), *self._corners[flip], *values)
        return terms.sum() + self._wide_counts @ cells, np.add(slopes, more)

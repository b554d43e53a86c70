"""Distances between two samples of one shape."""

from typing import Any, NamedTuple, Self

import numpy as np

from pymc_liebscher.data.ranks import Ranking
from pymc_liebscher.data.table import Table, misplaced, read_table


class SortedSample(NamedTuple):
    """What the Hilbert distance needs of a sample, worked out once."""

    points: np.ndarray  # (d, n): the rows, in Hilbert order
    values: np.ndarray  # (d, n): each column, sorted
    run_starts: np.ndarray  # (d, n): where the run of ties of each value starts; empty if no ties
    splits: np.ndarray

    @classmethod
    def of(cls, sample: np.ndarray) -> Self:
        from pymc_liebscher.kernels.hilbert import hilbert_ranks, plan_splits

        # Ties in one column go by the other columns, so that the order of the rows never matters.
        columns = np.ascontiguousarray(sample[np.lexsort(sample.T[::-1])].T)
        ranking = Ranking.from_values(columns.T, stable=True)
        order = np.argsort(ranking.ranks, axis=1)
        values = np.take_along_axis(columns, order, axis=1)
        splits = plan_splits(*sample.shape)
        points = np.take_along_axis(values, hilbert_ranks(order.astype(np.uint32), splits), axis=1)
        run_starts = ranking.starts[:, : None if ranking.has_ties else 0]
        return cls(points, values, np.ascontiguousarray(run_starts, dtype=np.uint32), splits)


def hilbert_distance(x: Any, y: Any) -> float:
    r"""Return the Hilbert distance between two samples.

    Both are sorted along a Hilbert curve that splits at medians, and their rows are paired in that
    order. The result, :math:`\frac{1}{n} \sum_i \lVert x_{(i)} - y_{(i)} \rVert`, is an upper
    bound on the 1-Wasserstein distance and costs :math:`n \log n`. It does not depend on the
    order of the rows, ties and duplicates included.

    Parameters
    ----------
    x, y : array_like or DataFrame, shape (n, d)
        Finite numbers, on any scale. Columns are paired by position.

    Returns
    -------
    float

    References
    ----------
    Bernton, Jacob, Gerber and Robert (2019), "Approximate Bayesian computation with the
    Wasserstein distance".

    Examples
    --------
    >>> hilbert_distance([[0, 0], [1, 1]], [[1, 2], [0, 1]])
    1.0
    """
    tables = read_table(x, "x"), read_table(y, "y")
    if misplaced(tables[0].names, tables[1].names):
        raise ValueError(
            f"x has the columns {tables[0].names} and y has {tables[1].names}, but they are paired "
            "by position. Put them in one order."
        )
    first, second = map(_complete_sample, tables)
    if first.shape != second.shape:
        raise ValueError(
            f"x has shape {first.shape} and y has shape {second.shape}, but the Hilbert distance "
            "pairs their rows. Pass samples of one shape (n, d)."
        )
    differences = SortedSample.of(first).points - SortedSample.of(second).points
    return float(np.linalg.norm(differences, axis=0).mean())


def _complete_sample(sample: Table) -> np.ndarray:
    table, argument = sample.values, sample.argument
    for j in range(len(sample.codings)):
        sample.require_numbers(j, "a distance")
    if table.ndim != 2 or table.size == 0:
        raise ValueError(f"{argument} has shape {table.shape}. Pass n >= 1 rows of d >= 1 columns.")
    if not np.isfinite(table).all():
        raise ValueError(f"{argument} has missing or infinite values. Drop those rows.")
    return table


def wasserstein_distance(x: np.ndarray, y: np.ndarray) -> float:
    """Return the mean distance between rows under their best pairing, at a cost of n**3."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    costs = cdist(x, y)
    return float(costs[linear_sum_assignment(costs)].mean())

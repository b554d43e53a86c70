"""Places among a column's n uniform order statistics, and the knots that stand for them all.

Position r is the r-th order statistic; 0 is u = 0 and n + 1 is u = 1. On the scale x = -log u, the
spacings are independent: the one from position a up to b is -log Beta(a, b - a) (Renyi, 1953).
"""

import numpy as np


def cell_ends(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions that bound runs of tied ranks. A lone rank is a point.

    A run has the ranks ``starts < r <= ends``, and its cell reaches halfway to its neighbours.
    """
    lone = ends - starts == 1
    return np.where(lone, ends, starts + 0.5), np.where(lone, ends, ends + 0.5)


def choose_knots(needed: np.ndarray, n: int, ratio: float) -> np.ndarray:
    """Return n + 1 and some of the sorted positions ``needed``, in falling order.

    A step is at least one rank, and about ``ratio`` times the distance to the nearer end.
    """

    def thinned(distances: np.ndarray) -> list[float]:
        chosen, i = [], 0
        while i < len(distances) and (distance := distances[i]) <= (n + 1) / 2:
            chosen.append(distance)
            step = max(1, int(min(ratio * distance, n / 24)))
            i = int(np.searchsorted(distances, distance + step))
        return chosen

    needed = needed[(needed > 0) & (needed < n + 1)]
    upper = [n + 1 - distance for distance in thinned(n + 1 - needed[::-1])]
    # The outermost positions are knots, even when all lie on one side of the middle.
    knots = np.unique([n + 1, *needed[[0, -1]], *upper, *thinned(needed)])[::-1]
    # Drop the upper of two knots that are under one rank apart, unless it is the outermost.
    crowded = np.flatnonzero(-np.diff(knots[1:]) < 1) + 1
    return np.delete(knots, crowded[crowded > 1])

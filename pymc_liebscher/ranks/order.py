"""The uniform order statistics behind a table's ranks, as functions of a few unknowns."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import digamma, polygamma

from pymc_liebscher.compiler import rowwise
from pymc_liebscher.data.positions import cell_ends, choose_knots
from pymc_liebscher.data.ranks import Ranking
from pymc_liebscher.numerics.logspace import log_complement

# Under strong dependence the rows gather along a ridge, whose width in log u is near 1 - tau. An
# asymmetric copula can have a sharp ridge at a low tau, so no wider one than this is assumed.
_WIDEST_RIDGE = 0.15
# Ties are heavy if one value exceeds this share and count of the rows, or this many entries tie.
_HEAVY_SHARE, _HEAVY_COUNT, _MANY_TIED = 0.05, 5, 1000
# This multiple of a spacing is past any x = -log u, and so stands for u = 0.
_ENDLESS = 1e45

Gatherer = Callable[[TensorVariable], TensorVariable]


class OrderStatistics:
    """Each entry lies between the positions ``lower`` and ``upper``, of shape (d, n).

    They are equal for an entry that is not tied, and span everything for a gap. ``by_cells`` says
    that the table has two columns and heavy ties, where it pays to integrate over the cells.

    There are ``count`` unknowns z, one for the spacing in x = -log u between each two knots.
    Between knots, x is linear in -log(position), as it is on average.
    """

    def __init__(self, ranking: Ranking) -> None:
        tops = ranking.counts[:, None] + 1.0
        self.present = ranking.ranks < ranking.counts[:, None]
        ridge = float(np.clip(1 - ranking.strongest_tau(), 0.01, _WIDEST_RIDGE))
        lower, upper = _bounds(ranking, ridge)
        sizes, tied = ranking.ends - ranking.starts, (lower < upper).sum(axis=1, keepdims=True)
        heavy = sizes.max() > max(_HEAVY_SHARE * ranking.n, _HEAVY_COUNT) or tied.sum() > _MANY_TIED
        self.by_cells = len(tops) == 2 and bool(heavy)
        # In a column that is mostly tied, all entries have cells, and so can share one formula.
        mostly = self.by_cells & (tied > tops / 2)
        lower = np.where(mostly, ranking.starts + 0.5 * (ranking.starts > 0), lower)
        upper = np.where(mostly, np.where(ranking.ends < tops - 1, ranking.ends + 0.5, tops), upper)
        self.lower = np.where(self.present, ranking.by_row(lower), 0)
        self.upper = np.where(self.present, ranking.by_row(upper), tops)
        # Interpolating blurs a ridge. This ratio keeps the bias under a tenth of a posterior sd.
        ratio = min(0.25, 0.16 * ridge**2 * np.sqrt(ranking.n))
        self.knots = [
            choose_knots(np.union1d(low[:n], high[:n]), n, ratio)
            for low, high, n in zip(lower, upper, ranking.counts, strict=True)
        ]
        above = np.concatenate([knots[:-1] for knots in self.knots])
        below = np.concatenate([knots[1:] for knots in self.knots])
        mean = digamma(above) - digamma(below)
        spread = np.sqrt(polygamma(1, below) - polygamma(1, above)) / mean
        self._numbers = pytensor.shared(np.empty(0))
        self._law = list(map(self._tensor, (mean, spread, below, above - below - 1)))
        self._firsts = np.cumsum([0, *(len(knots) - 1 for knots in self.knots[:-1])])
        self._typical, self.count = np.log(above / below), len(mean)

    def log_prior(self, z: TensorVariable) -> TensorVariable:
        return rowwise(_log_density, z, *self._law).sum()

    def spacings(self, z: TensorVariable | None) -> TensorVariable:
        """Return the spacings between knots. Without ``z``, u is position / (n + 1)."""
        return pt.constant(self._typical) if z is None else rowwise(_spacing, z, *self._law[:2])

    def locate(self, columns: np.ndarray | int, positions: np.ndarray) -> Gatherer:
        """Return the function from the spacings to x at these positions, as a vector."""
        columns, positions = (a.ravel() for a in np.broadcast_arrays(columns, positions))
        index, share = np.zeros(len(positions), dtype=int), np.full(len(positions), _ENDLESS)
        for j, (knots, first) in enumerate(zip(self.knots, self._firsts, strict=True)):
            mine = (columns == j) & (positions > 0)
            place = np.interp(-np.log(positions[mine]), -np.log(knots), np.arange(len(knots)))
            knot = np.minimum(place.astype(int), len(knots) - 2)
            index[mine], share[mine] = first + knot, place - knot
        joined = ~np.isin(np.arange(self.count), self._firsts)
        return self.gatherer(index, share, self.count, joined)

    def gatherer(self, index: np.ndarray, share: Any, size: int, joined: Any = False) -> Gatherer:
        """Return the linear function that ``Gather`` makes of these arrays, for ``size`` values."""
        arrays = index, np.full(index.shape, share), np.full(size, joined)
        return partial(_gather, *map(self._tensor, arrays))

    def _tensor(self, array: np.ndarray) -> TensorVariable:
        """Return a vector as a slice of one shared variable.

        Numba would compile a constant into code that it never frees, anew for each table, and
        nutpie compiles seconds longer for each shared variable.
        """
        earlier = self._numbers.get_value(borrow=True)
        self._numbers.set_value(np.append(earlier, array), borrow=True)
        return pt.specify_shape(self._numbers[len(earlier) : len(earlier) + len(array)], len(array))


def _gather(index: Any, share: Any, joined: Any, values: TensorVariable) -> TensorVariable:
    # Importing Numba's backend takes longer than importing this package.
    from pymc_liebscher.ranks.gather import Gather

    return Gather()(values, index, share, joined)


def _spacing(z: TensorVariable, mean: TensorVariable, spread: TensorVariable) -> TensorVariable:
    return mean * pt.exp(spread * z)


def _log_density(z: Any, mean: Any, spread: Any, position: Any, inner: Any) -> TensorVariable:
    """exp(-spacing) is Beta(position, inner + 1); this is the density of z, up to a constant."""
    spacing = _spacing(z, mean, spread)
    return spread * z - position * spacing + inner * log_complement(-spacing)


def _bounds(ranking: Ranking, ridge: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions about each rank. A cell far narrower than any ridge is a point."""
    starts, ends, counts = ranking.starts, ranking.ends, ranking.counts[:, None]
    lower, upper = cell_ends(starts, ends)
    narrow = ends - starts <= 0.7 * ridge * ranking.n**-0.25 * np.minimum(starts, counts - ends)
    middle, tied = (lower + upper) / 2, lower < upper
    lower = np.where(tied & (starts == 0), 0, lower)
    upper = np.where(tied & (ends == counts), counts + 1, upper)
    return np.where(narrow, middle, lower), np.where(narrow, middle, upper)

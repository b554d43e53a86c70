"""A sample reduced to its ranks and ties, and the statistics of its dependence."""

from functools import cached_property
from typing import Any

import numpy as np

from pymc_liebscher.data.ranks import Ranking
from pymc_liebscher.data.table import Pair, Table, pair_positions, read_sample


class RankedSample(Ranking):
    """A ranking without gaps."""

    def count_below(self, limits: np.ndarray) -> np.ndarray:
        """Count the rows whose ranks all lie below each column of ``limits``, of shape (d, m)."""
        from pymc_liebscher.kernels.counting import count_below_directly, count_below_sorted

        if len(limits) > 2:
            return count_below_directly(self.ranks, np.ascontiguousarray(limits.T))
        partner = np.empty(self.n, dtype=np.int64)
        partner[self.ranks[0]] = self.ranks[1]
        order = np.argsort(limits[0])
        counts = np.empty(len(order), dtype=np.int64)
        counts[order] = count_below_sorted(partner, limits[0][order], limits[1][order])
        return counts

    def cdf(self, points: np.ndarray) -> np.ndarray:
        """The empirical copula at the columns of ``points``, of shape (d, m)."""
        limits = [
            np.searchsorted(column, levels, "right")
            for column, levels in zip(self.levels(), points, strict=True)
        ]
        return self.count_below(np.array(limits)) / self.n

    def shares_below(self, level: float) -> np.ndarray:
        """For each entry, the share of its ties that lie in the column's lowest ``level``."""
        shares = (level * self.n - self.starts) / (self.ends - self.starts)
        return self.by_row(np.clip(shares, 0, 1))

    def kendall_tau(self) -> float:
        from scipy.stats import kendalltau

        return float(kendalltau(*self.u, method="asymptotic" if self.n > 2 else "auto").statistic)

    def spearman_rho(self) -> float:
        from scipy.stats import spearmanr

        return float(spearmanr(*self.u).statistic)

    def blomqvist_beta(self) -> float:
        return float(np.prod(2 * self.shares_below(0.5) - 1, axis=0).mean())

    def lower_concentration(self, tail: float) -> float:
        """P(V in its lowest ``tail`` | U in its lowest ``tail``)."""
        return float(np.prod(self.shares_below(tail), axis=0).mean() / tail)

    def upper_concentration(self, tail: float) -> float:
        return float(np.prod(1 - self.shares_below(1 - tail), axis=0).mean() / tail)

    def asymmetry(self) -> float:
        return float(np.mean((self.cdf(self.u) - self.cdf(self.u[::-1])) ** 2))

    @cached_property
    def kendall_levels(self) -> np.ndarray:
        """The share of the other rows that lie strictly below each row, sorted."""
        return np.sort(self.count_below(self.by_row(self.starts))) / (self.n - 1)

    def kendall_function(self, t: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.kendall_levels, t, "right") / self.n

    def pickands_function(self, t: np.ndarray) -> np.ndarray:
        log_x, log_y = np.log(-np.log(self.u))
        # min(x / (1 - t), y / t) takes its first term on the rows with x / y < (1 - t) / t, so
        # that one sort serves every t.
        log_ratios = np.sort(log_x - log_y)
        sums = np.concatenate([[0.0], np.cumsum(log_ratios)]) / self.n
        inside = (t > 0) & (t < 1)
        t = np.where(inside, t, 0.5)
        first = np.searchsorted(log_ratios, np.log1p(-t) - np.log(t))
        share = first / self.n
        log_a = share * np.log1p(-t) + (1 - share) * np.log(t) - sums[first] + (1 - t) * sums[-1]
        return np.where(inside, np.exp(log_a), 1.0)


def rank_complete(table: Table) -> RankedSample:
    """Rank a user's table, which must have no gaps."""
    if len(table.values) < 2:
        raise ValueError(f"data must have at least two complete rows, got {len(table.values)}.")
    for j, gaps in enumerate(np.isnan(table.values).sum(axis=0)):
        if gaps:
            raise ValueError(
                f"{table.where(j)} has {gaps} missing values. Keep the complete rows, for example "
                "with data.dropna()."
            )
    return RankedSample.from_table(table)


def rank_pair(data: Any, pair: Pair) -> RankedSample:
    table = read_sample(data)
    return rank_complete(table.select(pair_positions(pair, table.labels)))

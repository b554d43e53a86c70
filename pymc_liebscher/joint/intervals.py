"""The likelihood of rank intervals, for data with ties or gaps and no model for the margins."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import floatX
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.levels import log_between
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.data.ranks import Ranking
from pymc_liebscher.distributions.base import check_name
from pymc_liebscher.distributions.observed import check_rows, read_observed, recommend_ranks
from pymc_liebscher.distributions.variable import as_copula
from pymc_liebscher.joint.distribution import check_likelihood, observe, refuse_too_many_columns
from pymc_liebscher.joint.observed import as_codes
from pymc_liebscher.joint.sklar import Sklar
from pymc_liebscher.joint.variable import Record
from pymc_liebscher.margins.base import Margin
from pymc_liebscher.margins.closed_forms import uniform
from pymc_liebscher.margins.reading import standard_uniform
from pymc_liebscher.numerics.threads import one_at_a_time


class TiedRanks(Margin):
    """A uniform variable that is known only by the cell, between two ``edges``, that holds it."""

    core_ndims: ClassVar = {"edges": 1}

    def __init__(self, counts: np.ndarray) -> None:
        self.n = int(counts.sum())
        self.edges = pt.constant(np.cumsum([0, *counts]) / self.n)

    def is_atom(self, value: TensorVariable) -> TensorVariable:
        return pt.constant(np.array(True))

    def tails(self, value: TensorVariable) -> Coordinate:
        return uniform(value, 0.0, 1.0)

    def cell(self, value: TensorVariable) -> tuple[Coordinate, Coordinate]:
        # Any leading axes only repeat the edges.
        edges = self.edges[(0,) * (self.edges.ndim - 1)]
        # A mid-rank over n + 1 can be within single precision of an edge, but the middle is not.
        middle = (value * (self.n + 1) - 0.5) / self.n
        index = pt.clip(pt.searchsorted(edges, middle), 1, edges.shape[0] - 1)
        return self.tails(edges[index - 1]), self.tails(edges[index])

    def log_cell_size(self, value: TensorVariable) -> TensorVariable:
        return log_between(*self.cell(value))

    def log_density(self, value: TensorVariable) -> TensorVariable:
        return pt.zeros_like(value)

    def from_uniform(self, level: Coordinate) -> TensorVariable:
        return standard_uniform().from_uniform(level)


class RankIntervals:
    r"""A copula fitted to ranks, in which tied values share an interval rather than a mid-rank.

    In a column with ties, the values of ranks :math:`r` to :math:`s` out of :math:`n` are known
    only to lie in :math:`((r - 1) / n, s / n]`. A row's likelihood is the copula's mean density
    over its intervals. Columns without ties enter as :func:`pseudo_observations`, and gaps are
    integrated out.

    The intervals are taken as known, so the posterior is too narrow unless the dependence is weak.
    :class:`Ranks` does not have that fault.

    Parameters
    ----------
    name, copula, **kwargs
        As for :class:`Ranks`.
    observed : DataFrame or array_like, shape (n, d)
        The data on any scale, or their pseudo-observations. Only the ranks are used.

    Returns
    -------
    TensorVariable
        A variable on the copula's scale. Its observed data are the mid-rank pseudo-observations,
        and its draws are those of the copula, without ties.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            theta = pm.Gamma("theta", 2, 0.5)
            pml.RankIntervals("u", pml.Clayton.dist(theta), observed=ratings)
            idata = pm.sample()
    """

    @one_at_a_time()
    def __new__(  # type: ignore[misc]
        cls, name: str, copula: TensorVariable, *, observed: Any, **kwargs: Any
    ) -> TensorVariable:
        check_name(name, "RankIntervals", has_dist=False)
        if isinstance(observed, Variable):
            raise TypeError(
                "observed must be a DataFrame or an array, not `pm.Data`: the intervals are fixed "
                "when the model is defined. Build the model again for other data."
            )
        dependence = as_copula(copula)
        refuse_too_many_columns(dependence)
        table = read_observed(observed, dependence.d, kwargs.get("dims"))
        check_rows({"copula": dependence}, table.values)
        ranking = Ranking.from_table(table)
        margins = []
        for starts, count in zip(ranking.starts, ranking.counts, strict=True):
            sizes = np.diff(np.unique(starts[:count]), append=count)
            margins.append(TiedRanks(sizes) if sizes.max() > 1 else standard_uniform())
        sklar, u = Sklar(dependence, margins, on_data_scale=False), ranking.u.T.copy()
        codes = as_codes(None, sklar.d)
        check_likelihood(sklar, table, u, codes)
        record = Record("RankIntervals", vet=partial(_refuse_other_ranks, u))
        variable = observe(name, sklar, codes, table, u, record, **kwargs)
        recommend_ranks(name, dependence, ranking)
        return variable


def _refuse_other_ranks(u: np.ndarray, value: np.ndarray | None) -> None:
    if value is None:
        return
    for own, given in zip(u.T, value.reshape(-1, u.shape[1]).T, strict=True):
        if not np.isin(floatX(given[~np.isnan(given)]), floatX(own)).all():
            raise ValueError(
                "This RankIntervals was given other data, but its intervals are those of the "
                "first. Build the model again with the new data."
            )

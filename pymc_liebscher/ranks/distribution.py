"""A copula fitted to ranks by their own likelihood, as a variable in the data's units."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import NoDensityError
from pymc_liebscher.data.ranks import Ranking
from pymc_liebscher.data.table import Table, column_position
from pymc_liebscher.distributions.base import (
    check_name,
    refuse_density_out_of_reach,
    refuse_invalid_constants,
)
from pymc_liebscher.distributions.observed import check_rows, read_observed
from pymc_liebscher.distributions.variable import as_copula
from pymc_liebscher.families.independence import Independence
from pymc_liebscher.joint.distribution import check_margin_count, observe
from pymc_liebscher.joint.likelihood import log_likelihood
from pymc_liebscher.joint.observed import as_codes, check_support, refuse_repeated_columns
from pymc_liebscher.joint.sklar import Sklar
from pymc_liebscher.joint.variable import Record
from pymc_liebscher.margins.base import Margin
from pymc_liebscher.margins.interpolated import Interpolated
from pymc_liebscher.margins.reading import as_margin
from pymc_liebscher.ranks.latent import latent_variable, only_by_row, unfolded
from pymc_liebscher.ranks.likelihood import RankLikelihood


class Ranks:
    r"""A copula fitted to the ranks of a table, with answers in the table's own units.

    The uniform behind rank :math:`r` of a column is that column's :math:`r`-th order statistic,
    which is unknown. The likelihood of the ranks is therefore

    .. math:: E \Big[ \prod_i c(U_{(r_i)}, V_{(s_i)}) \Big],

    and NUTS samples the order statistics with the parameters. Tied values lie between two unknown
    cuts, and gaps are integrated out. The copula cannot move a margin, nor a margin the copula.

    Parameters
    ----------
    name : str
        The name of the variable.
    copula : copula distribution
        Made with ``.dist()``, and with a density. Its parameters may differ by row.
    margins : sequence or dict, optional
        For each column, None for the empirical margin, or a univariate ``.dist()`` that is fitted
        to that column alone. A question beyond the range of the data needs such a margin. A
        dictionary names only the columns that have one.
    observed : DataFrame or array_like, shape (n, d)
        Independent rows, in any units, with ties and gaps.
    progressbar : bool
        Whether a long search for a start within the margins' supports shows its progress.
    **kwargs
        For PyMC, such as ``dims``.

    Notes
    -----
    The result holds one number for all order statistics, ``<name>_latent``. Only its r-hat and
    its effective sample size mean anything. A row's log-likelihood, for LOO, is that of its
    pseudo-observations, plus that of the margins which were given.

    References
    ----------
    Hoff, P. D. (2007). Extending the rank likelihood for semiparametric copula estimation. The
    Annals of Applied Statistics 1(1), 265-283.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            theta, p, q = pm.Gamma("theta", 2, 0.25), pm.Uniform("p"), pm.Uniform("q")
            pml.Ranks("sea", pml.KhoudrajiClayton.dist(theta, p, q), observed=df)
            idata = pm.sample()
            pml.conditional_quantile(idata, "sea", "period", 0.95, given={"height": 6.0})
    """

    def __new__(  # type: ignore[misc]
        cls,
        name: str,
        copula: TensorVariable,
        margins: Sequence[TensorVariable | None] | Mapping[Hashable, TensorVariable] | None = None,
        *,
        observed: Any,
        progressbar: bool = True,
        **kwargs: Any,
    ) -> TensorVariable:
        check_name(name, "Ranks", has_dist=False)
        if isinstance(observed, Variable) or kwargs.get("total_size") is not None:
            raise TypeError(
                "observed must be a whole DataFrame or array, not `pm.Data` or a minibatch: the "
                "ranks are fixed when the model is defined. Build the model again for other data."
            )
        dependence = as_copula(copula)
        if not dependence.has_density:
            raise NoDensityError
        refuse_density_out_of_reach(dependence)
        d = dependence.d
        table = read_observed(observed, d, kwargs.get("dims"))
        if table.values.ndim != 2 or len(table.values) < 2:
            raise ValueError(
                f"observed has shape {table.values.shape}, but ranks need a table of shape "
                f"(n, {d}) with several rows. Give each table its own pml.Ranks."
            )
        ranking = Ranking.from_table(table)
        if not ((~np.isnan(table.values)).sum(axis=1) > 1).any():
            raise ValueError(
                "No row of observed has two entries, so nothing shows dependence. Check that the "
                "columns were joined on the right index."
            )
        laws = [_margin(margin, table, j) for j, margin in enumerate(_by_column(margins, table))]
        sklar = Sklar(dependence, laws, on_data_scale=True)
        check_rows(sklar.named_parts, table.values)
        refuse_invalid_constants(sklar)
        refuse_repeated_columns(sklar, table, by_ranks=True)

        ranks = RankLikelihood(ranking, dependence)
        latent = latent_variable(f"{name}_latent", ranks.count, ranks.log_prior)[None]
        record = Record(
            "Ranks",
            table.codings,
            partial(_refuse_other_data, table.values),
            partial(_log_likelihood, ranks, table.values),
        )
        return observe(name, sklar, latent, table, table.values, record, progressbar, **kwargs)


def _by_column(margins: Any, table: Table) -> list:
    d = len(table.labels)
    if margins is None or isinstance(margins, Mapping):
        given = {column_position(c, table.labels, "margins"): m for c, m in (margins or {}).items()}
        return [given.get(j) for j in range(d)]
    check_margin_count(margins, d, " (None for an empirical margin)")
    return list(margins)


def _margin(given: Any, table: Table, j: int) -> Margin:
    if given is None:
        title = f"column {table.labels[j]!r}"
        margin: Margin = Interpolated(table.values[:, j], title, table.codings[j])
    else:
        margin = as_margin(given, f"margins[{j}]")
        if margin.varies_by_row:
            raise ValueError(
                f"margins[{j}] has parameters that vary by row. Ranks then mix values from "
                "different distributions, and say nothing of the copula. Use pml.Joint."
            )
        if not isinstance(margin, Interpolated):
            check_support(margin, table, j)
    return margin.with_uncertainty(j) if isinstance(margin, Interpolated) else margin


def _log_likelihood(
    ranks: RankLikelihood, data: np.ndarray, sklar: Sklar, value: Any, latent: TensorVariable
) -> TensorVariable:
    unknowns = unfolded(latent, ranks.count)
    total = ranks.by_row(sklar.copula, unknowns)
    for margin, column in zip(sklar.margins, data.T, strict=True):
        laws = [margin]
        if isinstance(margin, Interpolated):
            laws, column = list(margin.tail), np.where(column > margin.values[-1], column, np.nan)
        for law in laws:
            alone = Sklar(Independence(1), [law], on_data_scale=True)
            total += log_likelihood(alone, pt.constant(column[:, None]), as_codes(None, 1))
    return only_by_row(total) if unknowns is None else total


def _refuse_other_data(data: np.ndarray, value: np.ndarray | None) -> None:
    if value is None or not np.array_equal(data.astype(value.dtype), value, equal_nan=True):
        raise ValueError(
            "The likelihood of a pml.Ranks is that of the table it was defined with, and this is "
            "another value. Build the model again with the new data. For the density of new rows, "
            "use pm.logp with pml.Joint.dist(copula, margins), or with the copula on uniforms."
        )

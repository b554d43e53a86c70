"""Checks on a joint variable's data and censoring, made when the model is defined."""

from itertools import combinations
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.levels import is_one, is_zero
from pymc_liebscher.data.ranks import Ranking
from pymc_liebscher.data.table import Table, misplaced, read_table
from pymc_liebscher.distributions.observed import refuse_perfect_dependence
from pymc_liebscher.joint.sklar import Kind, Sklar
from pymc_liebscher.margins.base import Margin
from pymc_liebscher.numerics.evaluation import current_value, evaluate
from pymc_liebscher.numerics.graphs import is_constant

_CODES = "0 for an exact entry, 1 if the true value is larger, and -1 if it is smaller"
_UNCENSORED = "Give a column of zeros for a variable that is never censored."
# With fewer distinct values, two columns may share their ranks by chance.
_TOO_MANY_FOR_CHANCE = 20


def as_codes(censored: Any, d: int) -> TensorVariable:
    """Check ``censored``, and return it as a tensor."""
    if censored is None:
        return pt.constant(np.zeros(d, dtype="int8"))
    symbolic = isinstance(censored, Variable)
    codes = current_value(censored) if symbolic else read_table(censored, "censored").values
    if codes is not None and (codes.ndim == 0 or codes.shape[-1] != d):
        raise ValueError(
            f"censored has shape {codes.shape}, but needs the data's shape, with {d} columns: "
            f"{_CODES}. {_UNCENSORED}"
        )
    if codes is not None and (unknown := ~np.isin(codes, (-1, 0, 1))).any():
        raise ValueError(f"censored holds {codes[unknown][0]:g}. Use {_CODES}.")
    return censored if symbolic else pt.constant(np.asarray(codes, dtype="int8"))


def aligned(censored: Any, table: Table) -> Any:
    """Return ``censored`` with the rows and the columns of the data."""
    if censored is None or isinstance(censored, Variable):
        return censored
    codes = read_table(censored, "censored")
    if codes.values.shape != table.values.shape:
        raise ValueError(
            f"censored has shape {codes.values.shape}, but needs that of observed, "
            f"{table.values.shape}: {_CODES}. {_UNCENSORED}"
        )
    if codes.index is not None and table.index is not None:
        if len(set(table.labels)) == len(table.labels) and set(codes.labels) == set(table.labels):
            codes = codes.select([codes.labels.index(label) for label in table.labels])
        if misplaced(codes.names, table.names):
            raise ValueError(
                f"censored has the columns {codes.names}, and observed has {table.names}. Give "
                "them the same names."
            )
        if not table.index.equals(codes.index):
            raise ValueError(
                "censored and observed have different indexes, so their rows may not match. Give "
                "them one index, or pass `censored.to_numpy()` to match rows by position."
            )
    for j in range(len(codes.codings)):
        codes.require_numbers(j, "censoring")
    return np.where(np.isnan(table.values) & np.isnan(codes.values), 0, codes.values)


def check_support(margin: Margin, table: Table, j: int, code: Any = Kind.EXACT) -> None:
    """Refuse entries of a column that are impossible whatever the parameters."""
    column, coding = table.values[..., j], table.codings[j]
    # The positions of ordered categories are what a discrete margin expects.
    if not (margin.discrete and coding and coding.categories is not None):
        table.require_numbers(j, f"margins[{j}]")

    def refuse(faulty: np.ndarray, fault: str, remedy: str = "") -> None:
        if faulty.any():
            raise ValueError(
                f"{table.where(j)} has values ({faulty.sum()} in all; the first is "
                f"{column[faulty][0]:g}, in row {np.flatnonzero(faulty)[0]}) that are {fault}. "
                f"Check that the margins are in the order of the columns.{remedy}"
            )

    low, high = margin.support
    too_low, too_high = column <= low, column >= high
    if margin.discrete:
        too_low |= (code == Kind.SMALLER) & (column <= low + 1)
    elif not margin.atoms and all(map(is_constant, margin.parameters)):
        level = margin.tails(pt.constant(np.nan_to_num(column)))
        too_low, too_high = evaluate([is_zero(level), is_one(level)]) & ~np.isnan(column)
    refuse(
        (too_low & (code != Kind.LARGER)) | (too_high & (code != Kind.SMALLER)),
        f"outside the support of margins[{j}] or on its edge",
        " For zeros that stand for small amounts, record the detection limit with censored=-1 in "
        "pml.Joint; for true zeros, use a hurdle margin such as pm.HurdleGamma.dist.",
    )
    if margin.discrete:
        refuse((column % 1 > 0) & (code == Kind.EXACT), f"not whole, but margins[{j}] is discrete")


def refuse_repeated_columns(sklar: Sklar, table: Table, *, by_ranks: bool) -> None:
    """Refuse two columns that are perfectly dependent in the rows that have both."""
    values = table.order.reshape(-1, sklar.d)
    for pair in map(list, combinations(range(sklar.d), 2)):
        both = values[:, pair][~np.isnan(values[:, pair]).any(axis=1)]
        # The first rows clear most pairs, which spares ranking them all.
        if len(both) < 2 or not _is_monotone(both[:50]) or not np.ptp(both, axis=0).all():
            continue
        on_a_line = len(both) > 2 and abs(np.corrcoef(both.T)[0, 1]) > 1 - 1e-12
        if by_ranks or on_a_line or len(np.unique(both[:, 0])) >= _TOO_MANY_FOR_CHANCE:
            u = Ranking.from_values(both).u.T
            refuse_perfect_dependence(sklar.copula.margin(pair), u, table.select(pair))


def _is_monotone(pair: np.ndarray) -> bool:
    signs = np.sign(pair[:, None] - pair).prod(axis=-1)
    return bool((signs >= 0).all() or (signs <= 0).all())

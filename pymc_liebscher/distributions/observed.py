"""What every observed variable does with its data: read them, check them, and label them."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pymc as pm
from pymc.pytensorf import extract_obs_data, floatX, rvs_in_graph
from pytensor.graph.basic import Variable

from pymc_liebscher.core.copula import Copula, Parametrised
from pymc_liebscher.data.ranks import Ranking
from pymc_liebscher.data.table import Table, misplaced, read_table
from pymc_liebscher.numerics.evaluation import current_value, evaluate

# From about this tau on, a likelihood that takes the margins as known is too confident.
_TAU_THAT_MATTERS = 0.2


def read_observed(observed: Any, d: int, dims: Any = None, argument: str = "observed") -> Table:
    """Read data with d columns, whose names must agree with ``dims``.

    Of ``pm.Data`` that is its present value, and of a minibatch all that it is drawn from.
    """
    if isinstance(observed, Variable):
        values = current_value(observed)
        table = read_table(extract_obs_data(observed) if values is None else values, argument)
        model = pm.Model.get_context(error_if_none=False)
        own_dims = model and model.named_vars_to_dims.get(observed.name)
        table = replace(table, names=_column_labels(own_dims))
    else:
        table = read_table(observed, argument)
    shape = table.values.shape
    if shape[-1] != d:
        if len(shape) == 2 and shape[0] == d:
            remedy = f"It looks transposed: pass {argument}.T, with one row per observation."
        else:
            remedy = f"Select {d} columns, or use a copula with as many dimensions (d=...)."
        raise ValueError(
            f"{argument} has shape {shape}, but the copula needs {d} columns. {remedy}"
        )
    if 0 in shape:
        raise ValueError(f"{argument} has no rows. Check the filter or dropna() that made it.")
    if len(shape) == 1:
        table = replace(table, codings=table.codings * d, names=None)
    if misplaced(table.names, labels := _column_labels(dims)):
        raise ValueError(
            f"{argument} has the columns {table.names}, but the dimension {dims[-1]!r} has them in "
            f"the order {labels}. Pass {argument}[{labels}], with shapes and margins to match."
        )
    return table


def _column_labels(dims: Any) -> list | None:
    if not dims:
        return None
    labels = pm.modelcontext(None).coords.get(dims if isinstance(dims, str) else dims[-1])
    return None if labels is None else list(labels)


def read_uniforms(observed: Any, d: int, dims: Any = None) -> Table:
    """Read complete data on the copula's own scale."""
    table = read_observed(observed, d, dims)
    values = table.values
    other_scale = (
        "A copula models uniform margins: pass the data to pml.Ranks, or pass "
        "pml.pseudo_observations(data) here."
    )

    def locate(faulty: np.ndarray) -> str:
        *row, column = np.argwhere(faulty)[0].tolist()
        place = f"{f'row {row[-1]}, ' if row else ''}column {table.labels[column]!r}"
        return f"{faulty.sum()} in all; the first is {values[faulty][0]:g}, in {place}"

    for j in (j for j, coding in enumerate(table.codings) if coding):
        raise ValueError(f"{table.where(j)} does not hold probabilities. {other_scale}")
    if (faulty := (values < 0) | (values > 1)).any():
        raise ValueError(f"observed has values outside (0, 1) ({locate(faulty)}). {other_scale}")
    if (faulty := (values == 0) | (values == 1)).any():
        raise ValueError(
            f"observed has values of exactly 0 or 1 ({locate(faulty)}), where a copula has no "
            "density. Divide ranks by n + 1, not n, as pml.pseudo_observations does."
        )
    if (faulty := np.isin(floatX(values), (0, 1))).any():
        raise ValueError(
            f"observed has values that round to 0 or 1 in single precision ({locate(faulty)}). "
            "Set PyTensor's floatX to 'float64'."
        )
    if (faulty := np.isnan(values)).any():
        raise ValueError(
            f"observed has missing values ({locate(faulty)}). Drop incomplete rows first, with "
            "pml.pseudo_observations(data.dropna()), or keep them with pml.Ranks or pml.Joint, "
            "which integrate gaps out."
        )
    return table


def check_rows(trees: Mapping[str, Parametrised], observed: Any) -> None:
    """Refuse parameters that do not broadcast to the rows of an array or a tensor."""
    rows = (evaluate(observed.shape) if isinstance(observed, Variable) else observed.shape)[:-1]
    for name, tree in trees.items():
        for tensor, core_ndim in zip(tree.parameters, tree.parameter_ndims, strict=True):
            batch = tensor.type.shape[: tensor.ndim - core_ndim]
            if any(
                n not in (None, 1, row) for n, row in zip(batch[::-1], rows[::-1], strict=False)
            ):
                raise ValueError(
                    f"{name} has a parameter of batch shape {batch}, which is not one value for "
                    f"each row of observed, {tuple(map(int, rows))}. Give parameters that are "
                    "scalars or have one value per row."
                )


def refuse_perfect_dependence(copula: Copula, u: np.ndarray, table: Table) -> None:
    """Refuse columns of levels that lie on a diagonal on which the copula can gather its mass."""
    u = u.reshape(-1, copula.d)
    for pair in combinations(range(copula.d), 2):
        first, second = u[:, pair][~np.isnan(u[:, pair]).any(axis=1)].T
        if len(first) < 2 or np.ptp(first) == 0:
            continue
        for rising, partner in ((True, second), (False, 1 - second)):
            if np.allclose(first, partner, rtol=0, atol=1e-12) and _gathers(copula, pair, rising):
                a, b = (table.labels[j] for j in pair)
                raise ValueError(
                    f"The columns {a!r} and {b!r} of observed are perfectly dependent: their ranks "
                    f"are {'the same' if rising else 'reversed'}. The likelihood then has no "
                    "maximum, and the posterior would only show the tail of the prior. Leave one "
                    "out; they may be one quantity in two units."
                )


def _gathers(copula: Copula, pair: tuple[int, ...], rising: bool) -> bool:
    if not (copula.has_density and rvs_in_graph(copula.parameters)):
        return False
    return any(ridge.rising in (None, rising) for ridge in copula.margin(pair).ridges())


def recommend_ranks(name: str, copula: Copula, ranking: Ranking) -> None:
    """Say so if a fit that takes these ranks for true uniforms will have too narrow intervals."""
    if ranking.n < 10 or not (copula.has_density and rvs_in_graph(copula.parameters)):
        return
    if (tau := ranking.strongest_tau()) >= _TAU_THAT_MATTERS:
        logging.getLogger("pymc").warning(
            f"{name!r} is fitted to ranks as if the margins were known. At this dependence (tau "
            f"about {tau:.1f}) its intervals will be too narrow: use pml.Ranks on the data instead."
        )


def labelled_dims(name: str, table: Table, options: Mapping[str, Any]) -> Any:
    """Return the ``dims`` among a variable's options; without any, make ones with its names."""
    labels = [str(label) for label in table.names or ()]
    if options.get("dims") is not None or not labels or len(set(labels)) < len(labels):
        return options.get("dims")
    if table.index is None:
        return None
    model = pm.modelcontext(None)
    rows, columns = (f"{model.name_for(name)}_dim_{axis}" for axis in range(2))
    if options.get("shape") is None and options.get("size") is None:
        model.add_coord(rows, range(len(table.values)))
    else:
        # The shape may follow pm.Data, and labels would pin the number of rows.
        model.add_coord(rows, length=len(table.values))
    model.add_coord(columns, labels)
    return rows, columns

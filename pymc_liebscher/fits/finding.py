"""Finding the variable that a user means, and making sure that a result belongs to it."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.basic import equal_computations
from pytensor.tensor import TensorVariable

from pymc_liebscher._compat import observed_variables
from pymc_liebscher.distributions.variable import as_copula, column_labels, has_copula
from pymc_liebscher.fits.observed import stored_tables
from pymc_liebscher.numerics.evaluation import current_value


class MissingModelError(TypeError, ValueError):
    """A question needs a model, and there is none."""


def allow_omitted_variable(variable: Any, *others: Any) -> tuple:
    """Put the arguments in their places if a call left out the variable that precedes them."""
    absent = [place for place, argument in enumerate(others) if argument is None]
    if len(absent) != 1 or isinstance(variable, TensorVariable):
        return variable, *others
    return None, variable, *others[: absent[0]], *others[absent[0] + 1 :]


def find_variable(variable: Any, model: pm.Model | None) -> tuple[pm.Model, TensorVariable]:
    """Return the model and the variable, which may be given itself, by name, or not at all."""
    model = model or pm.Model.get_context(error_if_none=False)
    if variable is not None and not isinstance(variable, str):
        return model or pm.Model(model=None), variable
    if model is None:
        raise MissingModelError(
            "The model is needed too. Pass `model=model`, or call this inside `with model:`."
        )
    if variable is not None and (
        variable in model.named_vars or model.name_for(variable) in model.named_vars
    ):
        return model, model[variable]
    candidates = _copula_variables(model)
    observed = [rv for rv in candidates if rv in model.observed_RVs]
    if variable is None and len(observed or candidates) == 1:
        return model, (observed or candidates)[0]
    fault = "no single copula variable" if variable is None else f"no variable {variable!r}"
    raise ValueError(
        f"The model has {fault}. Name one of its copula variables: "
        f"{[rv.name for rv in candidates]}."
    )


def _copula_variables(model: pm.Model) -> list[TensorVariable]:
    return list(filter(has_copula, [*model.free_RVs, *observed_variables(model)]))


def data_source(variable: TensorVariable, model: pm.Model) -> TensorVariable | None:
    """Return the observed variable itself, or the only one whose copula a ``.dist()`` repeats."""
    if variable in model.basic_RVs:
        return variable if variable in model.observed_RVs else None
    copula, matches = as_copula(variable), []
    for rv in filter(has_copula, observed_variables(model)):
        other = as_copula(rv)
        if other.structure == copula.structure and equal_computations(
            other.parameters, copula.parameters
        ):
            matches.append(rv)
    return matches[0] if len(matches) == 1 else None


def refuse_other_columns(idata: Any, model: pm.Model) -> None:
    """Refuse a result that was fitted to other columns than the model's, or in another order."""
    stored, variables = stored_tables(idata), _copula_variables(model)
    for rv in variables:
        only = len(stored) == len(variables) == 1
        table = next(iter(stored.values())) if only else stored.get(rv.name)
        if table is None:
            continue
        labels = column_labels(rv, model)
        if table.names is not None and labels != list(range(len(labels))):
            if list(map(str, table.names)) != list(map(str, labels)):
                raise ValueError(
                    f"idata was fitted to the columns {table.names}, but the model's {rv.name!r} "
                    f"has {labels}, so its parameters would meet the wrong columns. Build the "
                    "model with the columns of the fit, in their order."
                )
        elif rv in model.observed_RVs and _are_swapped(table.values, model.rvs_to_values[rv]):
            raise ValueError(
                f"The model's {rv.name!r} has the data of idata, but with the columns in another "
                "order. Build the model with the columns in the order of the fit."
            )


def _are_swapped(stored: np.ndarray, observed: TensorVariable) -> bool:
    values = current_value(observed)
    if values is None or values.shape != stored.shape:
        return False
    same = partial(np.array_equal, equal_nan=True)
    return any(
        not same(column, own) and any(same(column, other) for other in values.T)
        for column, own in zip(stored.T, values.T, strict=True)
    )

"""Evaluating at the draws of a finished posterior: first the parameters, then formulas of them."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.data import MinibatchIndexRV, MinibatchOp
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_liebscher._compat.groups import dataset, group_names
from pymc_liebscher.core.copula import Parametrised
from pymc_liebscher.numerics.evaluation import batch_function, numpy_function
from pymc_liebscher.numerics.threads import one_at_a_time
from pymc_liebscher.options import check_count


class Evaluator:
    """Runs formulas of a copula, a margin or both, whose parameters have these values by draw.

    ``size`` is the number of draws in every call, for formulas that need to know it.
    """

    def __init__(self, tree: Parametrised, values: list[np.ndarray], size: int | None = None):
        self._tree, self._values, self._size = tree, values, size
        self._functions: dict[Hashable, Callable] = {}

    def __call__(self, key: Hashable, formula: Callable, draws: Any, *arrays: np.ndarray) -> Any:
        """Return ``formula(tree, *arrays)`` at the ``draws``, an index into the values.

        The formula is built once for each key.
        """
        parameters = [value[draws] for value in self._values]
        if key not in self._functions:
            self._functions[key] = self._build(formula, parameters, arrays)
        return self._functions[key](*parameters, *arrays)

    @one_at_a_time()
    def _build(self, formula: Callable, parameters: list[np.ndarray], arrays: tuple) -> Callable:
        free = [pt.tensor(dtype=str(v.dtype), shape=(self._size, *v.shape[1:])) for v in parameters]
        tensors = [pt.tensor(dtype="float64", shape=(None,) * array.ndim) for array in arrays]
        outputs = formula(self._tree.with_parameters(free), *tensors)
        return numpy_function([*free, *tensors], outputs)


def posterior_values(
    expressions: Sequence[TensorVariable], posterior: xr.Dataset, model: pm.Model
) -> list[np.ndarray]:
    """Evaluate expressions of a model's variables at every posterior draw, without a compiler.

    Each array has shape ``(chain, draw, *expression.shape)``. One that does not depend on the
    draws is a read-only broadcast view.
    """
    if not expressions:
        return []
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    sources = _sources(expressions, posterior, model)
    data = {rv: model.rvs_to_values[rv] for rv in sources if rv in model.observed_RVs}
    drawn = [variable for variable in sources if variable not in data]
    # A minibatch of covariates stands for all the rows that it is drawn from.
    for variable in ancestors(expressions, blockers=sources):
        if variable.owner is not None and isinstance(variable.owner.op, MinibatchOp):
            data[variable] = variable.owner.inputs[variable.index]
    stand_ins = [variable.type() for variable in drawn]
    if sources or data:
        expressions = vectorize_graph(expressions, data | dict(zip(drawn, stand_ins, strict=True)))
    values = batch_function(stand_ins, expressions)(
        chains * draws, [_stacked_draws(variable, posterior) for variable in drawn]
    )
    return [value.reshape(chains, draws, *value.shape[1:]) for value in values]


def posterior_group(idata: Any) -> xr.Dataset:
    """Return the draws in a result or in one group of it. Known parameters make a single draw."""
    if idata is None:
        return xr.Dataset(coords={"chain": [0], "draw": [0]})
    posterior = dataset(idata, "posterior") if "posterior" in group_names(idata) else idata
    if not {"chain", "draw"} <= set(getattr(posterior, "sizes", ())):
        raise ValueError(
            "idata has no posterior draws. Pass the result of `idata = pm.sample()`, "
            "`pm.sample_smc()` or `sample_rejection_abc()`, one group of it that has the "
            "dimensions chain and draw, such as `idata.prior`, or None if all parameters are known."
        )
    posterior = posterior.to_dataset() if isinstance(posterior, xr.DataTree) else posterior
    # NumPyro's draws may be JAX arrays.
    posterior = posterior.as_numpy()
    return posterior.assign_coords({dim: posterior[dim].values for dim in ("chain", "draw")})


def spread_draws(draws: Any, max_draws: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the chain and draw positions of draws picked evenly from all chains."""
    check_count(max_draws, "max_draws")
    total = draws.sizes["chain"] * draws.sizes["draw"]
    picks = np.linspace(0, total - 1, min(total, max_draws)).round().astype(int)
    return np.divmod(picks, draws.sizes["draw"])


def _sources(expressions: Sequence[TensorVariable], posterior: Any, model: pm.Model) -> list:
    """Find the model variables whose values decide the expressions.

    A Deterministic is computed again, so that it follows ``pm.set_data``. Its stored draws serve
    only when those of a free variable behind it were not kept.
    """
    absent = {variable for variable in model.free_RVs if variable.name not in posterior.data_vars}
    known = set(model.basic_RVs) - absent
    known |= {
        variable
        for variable in model.deterministics
        if variable.name in posterior.data_vars
        and not absent.isdisjoint(ancestors([variable], blockers=model.basic_RVs))
    }
    sources = []
    for variable in ancestors(expressions, blockers=known):
        if variable in known:
            sources.append(variable)
        elif variable in absent:
            raise ValueError(
                f"idata has no draws of {variable.name!r}. Pass the result of sampling this "
                "model, and keep that variable if you set `var_names`."
            )
        elif (node := variable.owner) and isinstance(node.op, MeasurableOp):
            if isinstance(node.op, MinibatchIndexRV):
                continue
            raise ValueError(
                f"The random variable {variable} does not belong to this model. Pass the model "
                "that it was defined in as `model=`, with the result of sampling it."
            )
    return sources


def _stacked_draws(variable: TensorVariable, posterior: Any) -> np.ndarray:
    """Return a variable's draws with chain and draw merged into one leading axis."""
    values = np.asarray(posterior[variable.name].transpose("chain", "draw", ...))
    shape, expected = values.shape[2:], variable.type.shape
    if len(shape) != len(expected) or any(
        length not in (None, found) for length, found in zip(expected, shape, strict=True)
    ):
        raise ValueError(
            f"idata has {variable.name!r} with shape {shape}, but the model has {expected}. "
            "Pass the result of sampling this model."
        )
    return values.reshape(-1, *shape).astype(variable.dtype)

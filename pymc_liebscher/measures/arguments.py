"""What every measure does with its arguments before the mathematics, and with its result after."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor import TensorConstant, TensorVariable

from pymc_liebscher._compat.groups import group_names
from pymc_liebscher.data.table import column_position
from pymc_liebscher.distributions.variable import as_copula, checked, column_labels, copula_variable
from pymc_liebscher.numerics.logspace import as_float
from pymc_liebscher.numerics.threads import one_at_a_time


@one_at_a_time()
def marginal_copula(copula: Any, indices: Sequence[int]) -> TensorVariable:
    """The copula of some coordinates of a larger one, in the order given.

    Parameters
    ----------
    copula : TensorVariable
        A copula's ``.dist()``, or a model variable that has a copula.
    indices : sequence of int
        Two or more different positions, counted from 0, or in a model block a variable's column
        names. ``[1, 0]`` swaps the two coordinates of a bivariate copula.

    Returns
    -------
    TensorVariable
        A ``.dist()`` on the same parameters, for ``pm.logp``, ``pm.draw``, the measures, or as a
        component of another copula.

    Examples
    --------
    >>> trio = pml.Khoudraji.dist(pml.Gumbel.dist(3.0, d=3), [0.3, 0.6, 0.9])
    >>> pm.draw(pml.marginal_copula(trio, [2, 0]), 100).shape
    (100, 2)
    """
    whole = as_copula(copula)
    return copula_variable(whole.margin(_positions(indices, column_labels(copula), "indices")))


@one_at_a_time()
def measure_of_pair(
    formula: Callable[..., TensorVariable], copula: Any, pair: Any, *arguments: Any, ndim: int = 0
) -> TensorVariable:
    """Return ``formula(c, *arguments)`` for the simplified copula c of the chosen pair.

    The result has the batch axes of all the parameters, and then ``ndim`` axes of its own.
    Evaluating it checks the ranges of the parameters.
    """
    if group_names(copula):
        raise TypeError(
            "copula must be a copula's .dist() or a model variable, but it is a result. For a "
            "measure at each draw, call pml.posterior_measure(pml.kendall_tau, idata)."
        )
    if hasattr(copula, "__array__") and not isinstance(copula, pt.Variable):
        raise TypeError(
            "copula must be a copula's .dist() or a model variable, but it is data. For data use "
            "the sample version, such as pml.empirical_kendall_tau."
        )
    whole = as_copula(copula)
    if pair is None and whole.d != 2:
        raise ValueError(
            f"copula has {whole.d} coordinates, and this measure describes two. Choose them "
            "with `pair`, as in pair=(0, 1)."
        )
    chosen = whole
    if pair is not None:
        if len(positions := _positions(pair, column_labels(copula), "pair")) != 2:
            raise ValueError(f"pair must name two coordinates, as in pair=(0, 1); got {pair!r}.")
        chosen = whole.margin(positions)
    value = formula(chosen.simplified(), *arguments) + whole.batch_zeros()[(..., *[None] * ndim)]
    # A model's own logp and draws check its variables, and a second check is slow to compile.
    model = pm.Model.get_context(error_if_none=False)
    return value if model is not None and copula in model.basic_RVs else checked(value, whole)


def _positions(indices: Any, labels: list, argument: str) -> list[int]:
    entries = list(indices) if np.iterable(indices) and not isinstance(indices, str) else [indices]
    if not set(map(type, labels)) & {str} and any(isinstance(entry, str) for entry in entries):
        raise TypeError(
            f"{argument} must hold positions such as (0, 1), not {indices!r}: only a model's "
            "variable has column names, and only inside the model's block."
        )
    positions = [column_position(entry, labels, argument) for entry in entries]
    if len(set(positions)) < max(len(entries), 2):
        raise ValueError(
            f"{argument} must hold two or more different positions or names; got {indices!r}."
        )
    return positions


def probability(value: Any, argument: str) -> TensorVariable:
    return _bounded(value, 1.0, f"{argument} must lie in [0, 1]")


def not_negative(value: Any, argument: str) -> TensorVariable:
    return _bounded(value, np.finfo(float).max, f"{argument} must be finite and not negative")


def _bounded(value: Any, upper: float, rule: str) -> TensorVariable:
    tensor = as_float(value)
    if not isinstance(tensor, TensorConstant):
        return check_parameters(
            tensor, tensor >= 0, tensor <= upper, msg=rule, can_be_replaced_by_ninf=False
        )
    outside = ~((tensor.data >= 0) & (tensor.data <= upper))
    if outside.any():
        raise ValueError(f"{rule}, but it holds {tensor.data[outside].flat[0]}.")
    return tensor


def point_of_square(value: Any) -> tuple[TensorVariable, TensorVariable]:
    tensor = probability(value, "value")
    if tensor.ndim == 0 or tensor.type.shape[-1] not in (2, None):
        raise ValueError(
            f"value must have (u, v) along its last axis, but its shape is {tensor.type.shape}."
        )
    tensor = pt.specify_shape(tensor, (*tensor.type.shape[:-1], 2))
    return tensor[..., 0], tensor[..., 1]

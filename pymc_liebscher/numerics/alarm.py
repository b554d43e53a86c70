"""A warning at run time, where a formula has given NaN because it could not vouch for a number."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorVariable

from pymc_liebscher._compat import private
from pymc_liebscher.numerics.for_jax import register_for_jax


class WarnIfNaN(Op):
    """The identity."""

    __props__ = ("message",)

    def __init__(self, message: str) -> None:
        self.message, self.view_map = message, {0: [0]}
        _register_with_numba()

    def __reduce__(self) -> tuple:
        # A spawned sampler process must pass through __init__ too.
        return type(self), (self.message,)

    def __str__(self) -> str:
        return "WarnIfNaN"

    def make_node(self, tensor: TensorVariable) -> Apply:
        return Apply(self, [tensor], [tensor.type()])

    def perform(self, node: Apply, inputs: list, storage: list[list]) -> None:
        if np.isnan(inputs[0]).any():
            _warn(self.message)
        storage[0][0] = inputs[0]

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        return arguments[-1]

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        return cotangents

    L_op = pullback


def without_alarms(
    output: TensorVariable, argument: TensorVariable
) -> tuple[TensorVariable, list[WarnIfNaN]]:
    """Take the warnings out of a function of ``argument``, and return them too."""
    new, alarms = {argument: argument}, []
    for node in toposort([output], blockers=[argument]):
        if any(x in new for x in node.inputs):
            inputs = [new.get(x, x) for x in node.inputs]
            if isinstance(node.op, WarnIfNaN):
                alarms.append(node.op)
                outputs = inputs
            else:
                outputs = (
                    node if inputs == node.inputs else node.clone_with_new_inputs(inputs)
                ).outputs
            new.update(zip(node.outputs, outputs, strict=True))
    return new.get(output, output), list(dict.fromkeys(alarms))


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)


@cache
def _register_with_numba() -> None:
    import numba
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

    @register_funcify_default_op_cache_key(WarnIfNaN)
    def funcify(op: WarnIfNaN, **kwargs: Any) -> Callable:
        message = op.message

        @numba_njit(fastmath=False)
        def warn_if_nan(values: np.ndarray) -> np.ndarray:
            for value in values.flat:
                if value != value:
                    with numba.objmode():
                        _warn(message)
                    break
            return values

        return warn_if_nan


@private.vectorize_node.register(WarnIfNaN)
def _vectorize(op: WarnIfNaN, node: Apply, batched: TensorVariable) -> list[TensorVariable]:
    return [op(batched)]


def _jax_form(node: Apply) -> Callable:
    import jax

    def tell(found: Any) -> None:
        # Among vectorised chains both branches of a condition run.
        if found:
            _warn(node.op.message)

    def warn_if_nan(values: Any) -> Any:
        found = jax.numpy.isnan(values).any()
        jax.lax.cond(found, lambda: jax.debug.callback(tell, found), lambda: None)
        return values

    return warn_if_nan


register_for_jax(WarnIfNaN, _jax_form)

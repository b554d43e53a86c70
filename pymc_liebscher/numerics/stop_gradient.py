"""Stopping a gradient, on every backend.

PyTensor's ``disconnected_grad`` is rewritten away before PyMC 5 or JAX differentiates a model.
"""

from collections.abc import Callable
from typing import Any

import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.compile.ops import TypeCastingOp
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor import TensorVariable

from pymc_liebscher.numerics.for_jax import register_for_jax


class StopGradient(TypeCastingOp):
    """The identity, taken for a constant when differentiating."""

    def make_node(self, tensor: TensorVariable) -> Apply:
        return Apply(self, [tensor], [tensor.type()])

    def infer_shape(self, *args: Any) -> list[tuple]:
        return args[-1]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False]]

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        return [DisconnectedType()()]

    L_op = pullback


def stop_gradient(tensor: TensorVariable) -> TensorVariable:
    return StopGradient()(pt.as_tensor_variable(tensor))


def stop_gradient_where(tensor: TensorVariable, where: TensorVariable) -> TensorVariable:
    """Drop the gradient ``where``, even if it is NaN.

    This is for others' formulas, where no input is known to keep an unused branch finite.
    """
    return pt.switch(where, stop_gradient(tensor), tensor)


def _jax_stop_gradient(node: Apply) -> Callable:
    import jax

    return jax.lax.stop_gradient


@node_rewriter([StopGradient])
def _release(fgraph: Any, node: Apply) -> list[TensorVariable]:
    return node.inputs


register_for_jax(StopGradient, _jax_stop_gradient)
# Once a graph is differentiated, the Op only hinders fusion, so it is removed. JAX differentiates
# later and must keep it: the tag "inplace" is one whose rewrites JAX skips.
optdb.register("pymc_liebscher_release", in2out(_release), "fast_run", "inplace", position=0.5)

"""The Op under JAX, which compiles and differentiates the formula's graph itself."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import JAX
from pytensor.gradient import DisconnectedGrad
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import GraphRewriter, in2out, node_rewriter
from pytensor.tensor import TensorVariable

from pymc_liebscher.numerics.logspace import log_complement, softplus
from pymc_liebscher.numerics.stop_gradient import stop_gradient
from pymc_liebscher.numerics.threads import one_at_a_time

# Algebra on a long formula takes PyTensor many minutes, and JAX does its own fusion.
_NOT_WORTH_IT = "local_greedy_distributor", "local_mul_canonizer", "local_add_canonizer", "fusion"


@node_rewriter([DisconnectedGrad])
def _stop_for_jax(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable]:
    return [stop_gradient(node.inputs[0])]


@node_rewriter([pt.softplus, pt.log1mexp])
def _spell_out(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable]:
    """PyTensor's JAX forms of these overflow in the branch not taken, and the gradient is NaN."""
    function = softplus if node.op == pt.softplus else log_complement
    return [function(node.inputs[0]).astype(node.outputs[0].dtype)]


class SpellOutAround(GraphRewriter):
    """Do that in the rest of a graph that has a formula. Other models are left alone."""

    def __init__(self, op_type: type) -> None:
        self.op_type = op_type

    def apply(self, fgraph: FunctionGraph) -> None:
        if any(isinstance(node.op, self.op_type) for node in fgraph.apply_nodes):
            in2out(_spell_out).rewrite(fgraph)


def jax_form(node: Apply) -> Callable:
    from pytensor.link.jax.dispatch import jax_funcify

    # The graph waits for the shapes, as JAX cannot follow all of PyTensor's arithmetic on them.
    @one_at_a_time()
    @lru_cache(maxsize=16)
    def for_shapes(*shapes: tuple[int, ...]) -> Callable:
        inputs = [pt.tensor(dtype="float64", shape=shape) for shape in shapes]
        graph = FunctionGraph(inputs, node.op.call.graph(inputs))
        in2out(_stop_for_jax).rewrite(graph)
        JAX.excluding(*_NOT_WORTH_IT).optimizer.rewrite(graph)
        in2out(_spell_out).rewrite(graph)
        return jax_funcify(graph)

    def rowwise(*arrays: Any) -> Any:
        results = for_shapes(*map(np.shape, arrays))(*arrays)
        return results if len(results) > 1 else results[0]

    return rowwise

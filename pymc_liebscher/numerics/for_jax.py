"""What JAX needs: forms of this package's Ops, and functions that it can differentiate."""

from collections.abc import Callable
from functools import cache
from typing import Any
from weakref import WeakSet

import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor import TensorVariable

from pymc_liebscher.numerics.logspace import log_complement, softplus

# The graphs that hold a formula of this package. Others are left as PyTensor makes them.
WITH_FORMULAS: WeakSet[FunctionGraph] = WeakSet()


def register_for_jax(op_type: type, make_function: Callable[[Any], Callable]) -> None:
    """Give an Op a JAX form, without importing JAX until a graph is rewritten for it."""

    @cache
    def register() -> None:
        from pytensor.link.jax.dispatch import jax_funcify

        jax_funcify.register(op_type)(lambda op, **kwargs: make_function(op))

    @node_rewriter([op_type])
    def prepare(fgraph: FunctionGraph, node: Apply) -> None:
        register()

    optdb.register(f"pymc_liebscher_jax_{op_type.__name__}", in2out(prepare), "jax", position=100)


@node_rewriter([pt.softplus, pt.log1mexp])
def _spell_out(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    """PyTensor's JAX forms of these overflow in the branch not taken, and the gradient is NaN."""
    if fgraph not in WITH_FORMULAS:
        return None
    function = softplus if node.op == pt.softplus else log_complement
    return [function(node.inputs[0]).astype(node.outputs[0].dtype)]


# After the rewrites that would turn ours back into those, and before fusion hides them.
optdb.register("pymc_liebscher_spell_out", in2out(_spell_out), "jax", position=47)

"""JAX forms of this package's Ops."""

from collections.abc import Callable
from functools import cache

from pytensor.compile import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import in2out, node_rewriter


def register_for_jax(op_type: type, make_function: Callable[[Apply], Callable]) -> None:
    """Give an Op a JAX form, without importing JAX until a graph is rewritten for it."""

    @cache
    def register() -> None:
        from pytensor.link.jax.dispatch import jax_funcify

        jax_funcify.register(op_type)(lambda op, node, **kwargs: make_function(node))

    @node_rewriter([op_type])
    def prepare(fgraph: FunctionGraph, node: Apply) -> None:
        register()

    optdb.register(f"pymc_liebscher_jax_{op_type.__name__}", in2out(prepare), "jax", position=100)

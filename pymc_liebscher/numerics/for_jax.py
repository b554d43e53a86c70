"""JAX forms of this package's Ops."""

import copyreg
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from pytensor.compile import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter


def register_for_jax(op_type: type, make_function: Callable[[Apply], Callable]) -> None:
    """Give an Op a JAX form, without importing JAX until a graph is rewritten for it.

    A function is not rewritten again when it is unpickled. So an Op that is pickled while JAX is in
    use brings its form along.
    """

    @node_rewriter([op_type])
    def prepare(fgraph: FunctionGraph, node: Apply) -> None:
        _register(op_type, make_function)

    def reduce(op: Op) -> tuple:
        make, arguments, *state = op.__reduce_ex__(2)
        if "pytensor.link.jax.dispatch" in sys.modules:
            make, arguments = _restore, (op_type, make_function, make, arguments)
        return make, arguments, *state

    optdb.register(f"pymc_liebscher_jax_{op_type.__name__}", in2out(prepare), "jax", position=100)
    copyreg.pickle(op_type, reduce)


@cache
def _register(op_type: type, make_function: Callable[[Apply], Callable]) -> None:
    from pytensor.link.jax.dispatch import jax_funcify

    jax_funcify.register(op_type)(lambda op, node, **kwargs: make_function(node))


def _restore(op_type: type, make_function: Callable, make: Callable, arguments: tuple) -> Op:
    with suppress(ImportError):
        _register(op_type, make_function)
    return make(*arguments)

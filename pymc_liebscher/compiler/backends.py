"""Fitting the Op to each function: one pass for value and gradient, and Numba's call."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
import pytensor.tensor as pt
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.compile.mode import optdb
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Alloc
from pytensor.tensor.math import Sum

from pymc_liebscher.compiler.machine import WIDTH, machine
from pymc_liebscher.compiler.op import Output, Pattern, Rowwise, program_of
from pymc_liebscher.compiler.program import Program
from pymc_liebscher.numerics.source import source_key

# Each variable to replace, with the way to build it from an output of the Op.
Uses = dict[Variable, Callable[[TensorVariable], TensorVariable]]


class _OnePass(GraphRewriter):
    """Merge value and gradient, compute only what is used, and sum within the loop."""

    def apply(self, fgraph: FunctionGraph) -> None:
        nodes = [node for node in fgraph.toposort() if isinstance(node.op, Rowwise)]
        for node in sorted(nodes, key=lambda node: not node.op.weighted):
            if node in fgraph.apply_nodes:
                _merge(fgraph, node)


def _merge(fgraph: FunctionGraph, node: Apply) -> None:
    op, count = node.op, len(node.op.formula.inputs)
    inputs, patterns = list(map(_by_columns, node.inputs)), list[Pattern](op.patterns)
    for i, number in enumerate(op.weighted, start=count):
        if not op.formula.results[number].ndim and (scalar := _repeated(inputs[i])) is not None:
            inputs[i], patterns[i] = scalar, None
    # A weight may depend on the value, as in a mixture.
    before = set(ancestors(inputs[count:]))
    siblings = [
        other
        for other, _ in fgraph.clients[node.inputs[0]]
        if isinstance(other.op, Rowwise)
        and (other.op.digest, other.op.patterns) == (op.digest, op.patterns[:count])
        and other.inputs == node.inputs[:count]
        and before.isdisjoint(other.outputs)
    ]
    uses: dict[Output, Uses] = defaultdict(dict)
    for sibling in dict.fromkeys([node, *siblings]):
        for variable, output in zip(sibling.outputs, sibling.op.outputs, strict=True):
            sums = _as_sums(fgraph, variable)
            if sums and not (output.is_gradient or op.core(output)):
                uses[output._replace(summed=True)] |= sums
            elif fgraph.clients[variable]:
                uses[output][variable] = _itself
    merged = Rowwise(op.formula, patterns, sorted(uses), op.weighted).make_node(*inputs)
    merged.op.native = True
    for output, new in zip(merged.op.outputs, merged.outputs, strict=True):
        for old, rebuild in uses[output].items():
            fgraph.replace(old, rebuild(new), reason="liebscher_one_pass")


def _itself(variable: TensorVariable) -> TensorVariable:
    return variable


def _repeated(weight: TensorVariable) -> TensorVariable | None:
    """Return the one number that a weight holds for all rows, as that of a sum does."""
    if (
        isinstance(weight, Constant)
        and weight.data.size
        and (weight.data == weight.data.flat[0]).all()
    ):
        return pt.constant(weight.data.flat[0])
    node = weight.owner
    if node is not None and isinstance(node.op, Alloc) and all(node.inputs[0].broadcastable):
        return node.inputs[0].squeeze()
    return None


def _as_sums(fgraph: FunctionGraph, variable: TensorVariable) -> Uses | None:
    """Return the sums of ``variable`` over its rows, or None if it has any other use."""
    uses: Uses = {}
    for client, position in fgraph.clients[variable]:
        if isinstance(client.op, Sum) and client.outputs[0].type == pt.dscalar:
            uses[client.outputs[0]] = _itself
        elif position == 1 and _is_parameter_check(client):
            sums = _as_sums(fgraph, client.outputs[0])
            if sums is None:
                return None
            uses |= {old: _guarded(client.inputs[0], rebuild) for old, rebuild in sums.items()}
        else:
            return None
    return uses


def _is_parameter_check(node: Apply) -> bool:
    """PyMC compiles ``check_parameters`` to a switch between all rows and minus infinity."""
    if node.op != pt.switch:
        return False
    valid, _, otherwise = node.inputs
    impossible = isinstance(otherwise, Constant) and otherwise.data.ravel().tolist() == [-np.inf]
    return impossible and all(valid.broadcastable)


def _guarded(valid: TensorVariable, rebuild: Callable) -> Callable:
    return lambda total: rebuild(pt.switch(valid.squeeze(), total, -np.inf))


def _by_columns(variable: TensorVariable) -> TensorVariable:
    """Columns of constant data are folded into strided views, which load slowly."""
    if isinstance(variable, Constant) and variable.ndim == 1 and not variable.data.flags.contiguous:
        return pt.constant(np.ascontiguousarray(variable.data))
    return variable


# After the algebraic rewrites have exposed the sums, and before fusion hides them.
optdb.register("liebscher_one_pass", _OnePass(), "fast_run", position=47)

# Numba's code finds a program by a symbol, and so can be cached. It must outlive that code.
_linked: dict[str, Program] = {}


@register_funcify_and_cache_key(Rowwise)
def _funcify(op: Rowwise, node: Apply, **kwargs: Any) -> tuple[Callable, str]:
    key = str(source_key("compiler/*.py", variant=op._props()))
    if key not in _linked:
        _linked[key] = program_of(op)
        _linked[key].emit()
        llvm.add_symbol("liebscher_run", machine()[1])
        llvm.add_symbol(f"liebscher_{key}", _linked[key].address)
    names = {"__name__": __name__, "np": np, "run": _runner(f"liebscher_{key}")}
    function = compile_numba_function_src(op.source(_linked[key].memory), "rowwise", names)
    return numba_njit(function, fastmath=False), key


def _runner(symbol: str) -> Callable:
    """Return ``Program.run`` for Numba's code."""
    word = ir.IntType(64)

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        def words(kind: Any, value: Any) -> list:
            array = context.make_array(kind)(context, builder, value)
            strides = cgutils.unpack_tuple(builder, array.strides)
            return [builder.ptrtoint(array.data, word), *strides, *[word(0)] * 3][:4]

        table = [arguments[0], word(-WIDTH)]
        for pair in zip(
            signature.args[2], cgutils.unpack_tuple(builder, arguments[2]), strict=True
        ):
            table += words(*pair)
        place = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, table))
        kind = ir.FunctionType(ir.VoidType(), [word] * 3)
        run, code = (
            cgutils.get_or_insert_function(builder.module, kind, name)
            for name in ("liebscher_run", symbol)
        )
        memory = words(signature.args[1], arguments[1])[0]
        builder.call(run, [builder.ptrtoint(code, word), memory, builder.ptrtoint(place, word)])
        return context.get_dummy_value()

    @intrinsic
    def run(typing_context: Any, rows: Any, memory: Any, arrays: Any) -> Any:
        return numba.void(numba.int64, memory, arrays), generate

    return run

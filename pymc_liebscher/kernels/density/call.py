"""One call of a compiled kernel in a graph, and the rewrite that fits it to each function."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import optdb
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorVariable
from pytensor.tensor.math import Sum
from pytensor.tensor.subtensor import Subtensor

from pymc_liebscher.kernels.density.definition import LOG_X, X
from pymc_liebscher.kernels.density.loop import Output, Variant, cache_key, compile_kernel


class KernelCall(Op):
    """Run a variant of the kernel on inputs that are scalars or have one value per row."""

    __props__ = ("variant",)

    def __init__(self, variant: Variant) -> None:
        self.variant = variant

    def __str__(self) -> str:
        return f"LogDensity{{{self.variant.family}}}"

    def make_node(self, *inputs: TensorVariable) -> Apply:
        lengths = {length for tensor in inputs for length in tensor.type.shape} - {None}
        shapes = self._shapes((min(lengths, default=None),))
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in shapes]
        return Apply(self, [tensor.astype("float64") for tensor in inputs], outputs)

    def _shapes(self, by_row: tuple) -> list[tuple]:
        return [() if output.summed else by_row for output in self.variant.outputs]

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        return self._shapes(next(shape for shape in arguments[-1] if shape))

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list]) -> None:
        results = compile_kernel(self.variant)(*map(np.asarray, inputs))
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = result


@register_funcify_and_cache_key(KernelCall)
def _funcify(op: KernelCall, node: Apply, **kwargs: Any) -> tuple[Callable, str]:
    return compile_kernel(op.variant), cache_key(op.variant)


# Each variable to replace, with the way to build it from an output of the kernel.
Uses = dict[Variable, Callable[[TensorVariable], TensorVariable]]


class _OnePass(GraphRewriter):
    """Replace the calls that share their inputs by one, which computes only what is used."""

    def apply(self, fgraph: FunctionGraph) -> None:
        for node in fgraph.toposort():
            if isinstance(node.op, KernelCall) and node in fgraph.apply_nodes:
                _merge_siblings(fgraph, node)


# After the algebraic rewrites have exposed the sums, and before fusion hides them.
optdb.register("liebscher_one_pass", _OnePass(), "fast_run", position=47)


def _merge_siblings(fgraph: FunctionGraph, node: Apply) -> None:
    variant = node.op.variant
    uses: dict[Output, Uses] = defaultdict(dict)
    for sibling, _ in fgraph.clients[node.inputs[X[0]]]:
        if not isinstance(sibling.op, KernelCall) or sibling.inputs != node.inputs:
            continue
        if sibling.op.variant._replace(outputs=variant.outputs) != variant:
            continue
        for variable, output in zip(sibling.outputs, sibling.op.variant.outputs, strict=True):
            sums = _as_sums(fgraph, variable)
            if sums is None:
                uses[output][variable] = _itself
            elif sums:
                uses[output._replace(summed=True)] |= sums

    inputs = [_contiguous(variable) for variable in node.inputs]
    columns = [_before_logarithm(inputs[i]) for i in X]
    if not variant.given_u and None not in columns:
        variant = variant._replace(given_u=True)
        for i, u in zip(X + LOG_X, columns * 2, strict=True):
            inputs[i] = u
    variant = variant._replace(outputs=tuple(sorted(uses, key=repr)))
    merged = KernelCall(variant).make_node(*inputs)
    for output, new in zip(variant.outputs, merged.outputs, strict=True):
        for old, rebuild in uses[output].items():
            fgraph.replace(old, rebuild(new), reason="liebscher_one_pass")


def _itself(variable: TensorVariable) -> TensorVariable:
    return variable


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
    impossible = isinstance(otherwise, Constant) and otherwise.data.tolist() == [-np.inf]
    return impossible and all(valid.broadcastable)


def _guarded(valid: TensorVariable, rebuild: Callable) -> Callable:
    return lambda total: rebuild(pt.switch(valid.squeeze(), total, -np.inf))


def _contiguous(variable: TensorVariable) -> TensorVariable:
    """Columns of constant data are folded into strided views, which load slowly."""
    if isinstance(variable, Constant) and not variable.data.flags.c_contiguous:
        return pt.constant(np.ascontiguousarray(variable.data))
    return variable


def _before_logarithm(x: TensorVariable) -> TensorVariable | None:
    """Return u if x is -log(u). Data that can change, as in ``pm.Data``, are not folded."""
    node = x.owner
    if node is None:
        return None
    if isinstance(node.op, Subtensor):
        table = _before_logarithm(node.inputs[0])
        return None if table is None else node.op(table, *node.inputs[1:])
    inner = node.inputs[0].owner if node.op == pt.neg else None
    return inner.inputs[0] if inner is not None and inner.op == pt.log else None

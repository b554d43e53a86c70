"""The kernel as a PyTensor Op, and the rewrites that fit it to each compiled function."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node
from pytensor.graph.rewriting.basic import GraphRewriter, in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorVariable
from pytensor.tensor.math import Sum

from pymc_liebscher.kernels.density.definition import (
    DIFFERENTIABLE,
    X,
    graph_derivatives,
    graph_value,
)
from pymc_liebscher.kernels.density.loop import Output, cache_key, compile_kernel


class LogDensity(Op):
    """The log-density of a family and its first derivatives, from one pass over the rows.

    Each input, in the order that ``definition`` gives, is a scalar or has one value per row.
    """

    __props__ = ("family", "wanted")

    def __init__(self, family: str, wanted: Sequence[Output]) -> None:
        self.family, self.wanted = family, tuple(wanted)

    def __str__(self) -> str:
        return f"LogDensity{{{self.family}}}"

    def make_node(self, *inputs: TensorVariable) -> Apply:
        lengths = {length for tensor in inputs for length in tensor.type.shape} - {None}
        shape = (min(lengths, default=None),)
        outputs = [pt.tensor(dtype="float64", shape=() if o.summed else shape) for o in self.wanted]
        return Apply(self, [tensor.astype("float64") for tensor in inputs], outputs)

    def variant(self, node: Apply) -> tuple[str, tuple[int, ...], tuple[Output, ...]]:
        return self.family, tuple(tensor.type.ndim for tensor in node.inputs), self.wanted

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list]) -> None:
        results = compile_kernel(*self.variant(node))(*map(np.asarray, inputs))
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = result

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        shape = next(shape for shape in arguments[-1] if shape)
        return [() if output.summed else shape for output in self.wanted]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i in DIFFERENTIABLE] * len(self.wanted) for i in range(len(node.inputs))]

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        positions = [i for i in DIFFERENTIABLE if i < len(inputs)]
        weights: dict[int | None, Any] = defaultdict(int)
        for output, cotangent in zip(self.wanted, cotangents, strict=True):
            if not isinstance(cotangent.type, DisconnectedType):
                weights[output.wrt] += cotangent
        totals: dict[int, Any] = dict.fromkeys(positions, 0)
        if of_slopes := {i: weight for i, weight in weights.items() if i is not None}:
            totals = graph_derivatives(self.family, inputs, of_slopes)
        if None in weights:
            slopes = LogDensity(self.family, [Output(i) for i in positions])(*inputs)
            for i, slope in zip(positions, slopes, strict=True):
                totals[i] += weights[None] * slope
        return [
            DisconnectedType()() if i not in totals else totals[i] if x.ndim else totals[i].sum()
            for i, x in enumerate(inputs)
        ]

    L_op = pullback


def broadcast_call(
    family: str, inputs: Sequence[TensorVariable], wrts: Sequence[int | None]
) -> list[TensorVariable]:
    """Apply the kernel to inputs of any shapes that broadcast, as an elementwise Op would."""
    ndim = max(tensor.ndim for tensor in inputs)
    padded = [pt.atleast_Nd(tensor, n=ndim) for tensor in inputs]
    varying = {i: t for i, t in enumerate(padded) if not all(t.broadcastable)}
    varying = varying or {X[0]: padded[X[0]]}
    if len({tensor.broadcastable for tensor in varying.values()}) > 1:
        varying = dict(zip(varying, pt.broadcast_arrays(*varying.values()), strict=True))
    rows = [varying[i].ravel() if i in varying else t.squeeze() for i, t in enumerate(inputs)]
    outputs = LogDensity(family, [Output(wrt) for wrt in wrts]).make_node(*rows).outputs
    if ndim == 1:
        return outputs
    template = next(iter(varying.values()))
    shape = tuple(template.shape)
    return [pt.specify_shape(output.reshape(shape), template.type.shape) for output in outputs]


@_vectorize_node.register(LogDensity)
def _vectorize(op: LogDensity, node: Apply, *batched: TensorVariable) -> list[TensorVariable]:
    inputs = [
        new if old.ndim else new[..., None] for old, new in zip(node.inputs, batched, strict=True)
    ]
    outputs = broadcast_call(op.family, inputs, [output.wrt for output in op.wanted])
    pairs = zip(outputs, op.wanted, strict=True)
    return [output.sum(axis=-1) if wanted.summed else output for output, wanted in pairs]


@register_funcify_and_cache_key(LogDensity)
def _funcify(op: LogDensity, node: Apply, **kwargs: Any) -> tuple[Callable, str]:
    return compile_kernel(*op.variant(node)), cache_key(*op.variant(node))


@node_rewriter([LogDensity])
def _inline(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable]:
    """Give JAX the graph, which it compiles and differentiates itself."""
    op = node.op
    results: dict[int | None, TensorVariable] = {None: graph_value(op.family, node.inputs)}
    if any(output.wrt is not None for output in op.wanted):
        results |= graph_derivatives(op.family, node.inputs).items()
    return [results[wrt].sum() if summed else results[wrt] for wrt, summed in op.wanted]


class _OnePass(GraphRewriter):
    """Replace the nodes that share their inputs by one, which computes only what is used."""

    def apply(self, fgraph: FunctionGraph) -> None:
        for node in fgraph.toposort():
            if isinstance(node.op, LogDensity) and node in fgraph.apply_nodes:
                _merge_siblings(fgraph, node)


def _merge_siblings(fgraph: FunctionGraph, node: Apply) -> None:
    uses: dict[Output, dict[Variable, Callable]] = defaultdict(dict)
    for sibling, _ in fgraph.clients[node.inputs[X[0]]]:
        same_family = isinstance(sibling.op, LogDensity) and sibling.op.family == node.op.family
        if not same_family or sibling.inputs != node.inputs:
            continue
        for variable, output in zip(sibling.outputs, sibling.op.wanted, strict=True):
            sums = [_sum_of(fgraph, variable, client) for client, _ in fgraph.clients[variable]]
            if variable.ndim and None not in sums:
                for total in sums:
                    uses[Output(output.wrt, summed=True)].update(total)
            elif sums:
                uses[output][variable] = _itself
    wanted = sorted(uses, key=repr)
    merged = LogDensity(node.op.family, wanted).make_node(*map(_contiguous, node.inputs))
    for output, new in zip(wanted, merged.outputs, strict=True):
        for old, rebuild in uses[output].items():
            fgraph.replace(old, rebuild(new), reason="liebscher_one_pass")


def _itself(variable: TensorVariable) -> TensorVariable:
    return variable


def _sum_of(fgraph: FunctionGraph, variable: Variable, client: Apply) -> dict | None:
    """If ``client`` only sums ``variable``, map its result to a function of the kernel's sum."""
    if isinstance(client.op, Sum) and client.outputs[0].type == pt.dscalar:
        return {client.outputs[0]: _itself}
    if client.op != pt.switch or client.inputs[1] is not variable:
        return None
    # This is what PyMC makes of check_parameters.
    valid, _, otherwise = client.inputs
    impossible = isinstance(otherwise, Constant) and np.all(otherwise.data == -np.inf)
    totals = [
        user.outputs[0] for user, _ in fgraph.clients[client.outputs[0]] if isinstance(user.op, Sum)
    ]
    if (
        impossible
        and all(valid.broadcastable)
        and len(totals) == len(fgraph.clients[client.outputs[0]])
    ):
        return dict.fromkeys(totals, lambda total: pt.switch(valid.squeeze(), total, -np.inf))
    return None


def _contiguous(variable: TensorVariable) -> TensorVariable:
    """Columns of constant data are folded into strided views, which load slowly."""
    if isinstance(variable, Constant) and not variable.data.flags.c_contiguous:
        return pt.constant(np.ascontiguousarray(variable.data))
    return variable


optdb.register("liebscher_inline", in2out(_inline), "jax", position=0.5)
# After the algebraic rewrites have exposed the sums, and before fusion hides them.
optdb.register("liebscher_one_pass", _OnePass(), "fast_run", position=47)

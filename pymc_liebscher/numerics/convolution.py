"""Convolutions on the log scale as one Op, since their graph takes minutes to compile.

``Circuit.graph`` is the definition. It serves JAX and second derivatives.
"""

from collections.abc import Callable, Sequence
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node, graph_replace, vectorize_graph
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable

from pymc_liebscher.numerics import _circuit_kernel, circuit
from pymc_liebscher.numerics._circuit_kernel import run
from pymc_liebscher.numerics.circuit import Circuit, stages


def log_convolve(
    stack: TensorVariable,
    kind: Literal["degree", "subset"],
    length: int,
    count: int,
    last_only: bool = False,
) -> TensorVariable:
    """Convolve the sequences in a stack of logs, of shape (length, count, ...). See ``Circuit``."""
    if count == 1:
        return stack[-1:, 0] if last_only else stack[:, 0]
    return Convolution(Circuit(kind, length, count, last_only))(stack)


class Convolution(Op):
    """The results of a circuit; or, given their cotangents as well, the gradient of the stack."""

    __props__ = ("circuit",)

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit

    def make_node(self, stack: TensorVariable, *cotangent: TensorVariable) -> Apply:
        [shape] = self.infer_shape([stack.type.shape, *cotangent])
        return Apply(self, [stack, *cotangent], [pt.tensor(dtype="float64", shape=shape)])

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        shape, *cotangent = arguments[-1]
        return [shape if cotangent else (self.circuit.outputs, *shape[2:])]

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list]) -> None:
        storage[0][0] = _array_function(self.circuit, len(inputs))(*inputs)

    def graph(self, stack: TensorVariable, *cotangent: TensorVariable) -> TensorVariable:
        if not cotangent:
            return self.circuit.graph(stack)
        free = stack.type()
        gradient = pt.grad(None, free, known_grads={self.circuit.graph(free): cotangent[0]})
        return graph_replace(gradient, {free: stack})

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list[TensorVariable]:
        if len(inputs) == 1:
            return [self(*inputs, *cotangents)]
        free = [variable.type() for variable in inputs]
        gradients = pt.grad(None, free, known_grads={self.graph(*free): cotangents[0]})
        return graph_replace(gradients, dict(zip(free, inputs, strict=True)), strict=False)

    L_op = pullback


@cache
def _array_function(circuit: Circuit, inputs: int) -> Callable:
    """Return the Op as a function that runs in Python and compiles under Numba alike."""
    groups = [group for stage in stages(circuit) for group in stage]
    pairs = np.concatenate(groups).astype("uint32")
    starts = np.cumsum([0, *map(len, groups)])
    pairs.flags.writeable = starts.flags.writeable = False  # As Numba types captured arrays.
    entries, outputs = circuit.length * circuit.count, circuit.outputs

    def forward(stack: np.ndarray) -> np.ndarray:
        results = np.empty((outputs,) + stack.shape[2:])  # noqa: RUF005
        run(stack.copy().reshape(entries, -1), pairs, starts, results.reshape(outputs, -1), False)
        return results

    def reverse(stack: np.ndarray, cotangent: np.ndarray) -> np.ndarray:
        weights = cotangent.copy().reshape(outputs, -1)
        gradient = run(stack.copy().reshape(entries, -1), pairs, starts, weights, True)
        return gradient.reshape(stack.shape)

    return forward if inputs == 1 else reverse


@register_funcify_and_cache_key(Convolution)
def _funcify(op: Convolution, node: Apply, **kwargs: Any) -> tuple[Callable, str]:
    # PyTensor's cache cannot see the source, so the key covers it.
    sources = [
        Path(name).read_text() for name in (__file__, circuit.__file__, _circuit_kernel.__file__)
    ]
    key = sha256(repr((op.circuit, len(node.inputs), sources)).encode()).hexdigest()
    return numba_njit(_array_function(op.circuit, len(node.inputs)), fastmath=False), key


@_vectorize_node.register(Convolution)
def _vectorize(op: Convolution, node: Apply, *batched: TensorVariable) -> list[TensorVariable]:
    extra = [new.ndim - old.ndim for new, old in zip(batched, node.inputs, strict=True)]
    if len(batched) == 2:
        return [
            vectorize_graph(op.graph(*node.inputs), dict(zip(node.inputs, batched, strict=True)))
        ]
    front, back = tuple(range(extra[0])), tuple(range(-extra[0], 0))
    return [pt.moveaxis(op(pt.moveaxis(batched[0], front, back)), back, front)]


@node_rewriter([Convolution])
def _inline(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable]:
    return [node.op.graph(*node.inputs)]


optdb.register("liebscher_inline_convolution", in2out(_inline), "jax", position=0.5)

"""Evaluating a graph on NumPy, without waiting for a compiler."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.traversal import graph_inputs
from pytensor.graph.utils import MissingInputError
from pytensor.link.vm import VMLinker
from pytensor.scan.op import Scan
from pytensor.tensor import TensorVariable
from pytensor.tensor.blockwise import Blockwise

from pymc_liebscher._compat import PYMC_6
from pymc_liebscher.numerics.graphs import is_constant
from pymc_liebscher.numerics.threads import one_at_a_time


@node_rewriter([OpFromGraph, Scan, Blockwise])
def _inner_graphs_on_numpy(fgraph: FunctionGraph, node: Apply) -> list[Variable] | None:
    """An Op with a graph inside ignores the mode of its function, and would call a compiler."""
    batched = isinstance(node.op, Blockwise)
    op = node.op.core_op if batched else node.op
    if isinstance(op, OpFromGraph):
        inputs, outputs = _inner_graph(op)
        replace = vectorize_graph if batched else clone_replace
        outputs = replace(outputs, dict(zip(inputs, node.inputs, strict=True)))
        pairs = zip(node.outputs, outputs, strict=True)
        return [old.type.filter_variable(new, allow_convert=True) for old, new in pairs]
    if not isinstance(op, Scan) or op.mode is _NUMPY_MODE:
        return None
    body = FunctionGraph(*_inner_graph(op), clone=False)
    _NUMPY_MODE.optimizer.rewrite(body)
    loop = Scan(body.inputs, body.outputs, op.info, mode=_NUMPY_MODE)
    loop = Blockwise(loop, signature=node.op.signature) if batched else loop
    return loop.make_node(*node.inputs).outputs


_NUMPY_MODE = Mode(
    linker=VMLinker(use_cloop=False, c_thunks=False),
    optimizer=RewriteDatabaseQuery(
        include=["merge"], extra_rewrites=[(dfs_rewriter(_inner_graphs_on_numpy), 0.5)]
    ),
)


def _inner_graph(op: OpFromGraph | Scan) -> tuple[list[Variable], list[Variable]]:
    """Return a copy of the inputs and outputs. PyTensor 3 freezes the graph itself."""
    graph = op.fgraph.unfreeze() if PYMC_6 else op.fgraph.clone()
    return graph.inputs, graph.outputs


class LargeRandomVariable(SymbolicRandomVariable):
    """A variable whose draws are not worth compiling where PyMC leaves them unexpanded.

    ``pm.model_to_graphviz`` draws once for the shape, and would compile every node on its own.
    """

    make_thunk = Op.make_thunk

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        for cell, value in zip(outputs, _on_numpy(*_inner_graph(self))(*inputs), strict=True):
            cell[0] = value


@one_at_a_time()
def _on_numpy(inputs: Sequence[Variable], outputs: Any, **options: Any) -> Callable[..., Any]:
    options |= {"mode": _NUMPY_MODE, "on_unused_input": "ignore", "accept_inplace": True}
    function = pytensor.function(list(inputs), outputs, **options)

    def call(*arguments: Any) -> Any:
        # A function has one store for its values, so threads cannot share it. Both branches of a
        # switch are computed, and the one not taken may overflow.
        with one_at_a_time(), np.errstate(all="ignore"):
            return function(*arguments)

    return call


def numpy_function(
    inputs: Sequence[Variable], outputs: Any, random_seed: int | None = None
) -> Callable[..., Any]:
    """Turn a graph into a function that runs on NumPy: slower per call, but ready at once."""
    updates = pm.pytensorf.collect_default_updates(outputs, inputs=inputs)
    # Private generators leave those of the model as they are.
    streams = np.random.default_rng(random_seed).spawn(len(updates))
    private = {rng: pytensor.shared(s) for rng, s in zip(updates, streams, strict=True)}
    following = {private[rng]: update for rng, update in updates.items()}
    return _on_numpy(inputs, outputs, updates=following, givens=private)


def evaluate(outputs: Any, random_seed: int | None = None) -> Any:
    """Evaluate one expression, or a list of them, without a compiler."""
    return numpy_function([], outputs, random_seed)()


def known_value(variable: Variable) -> np.ndarray | None:
    """Return the value of an expression of constants, and None for any other."""
    if isinstance(variable, Constant):
        return np.asarray(variable.data)
    return np.asarray(evaluate(variable)) if is_constant(variable) else None


@one_at_a_time()
def core_shape(tensor: TensorVariable, ndim: int) -> tuple[int | None, ...]:
    """Return the last lengths of a tensor, also if they come from dims or ``pm.Data``."""
    lengths = list(tensor.type.shape[-ndim:])
    for axis in range(-len(lengths), 0):
        if lengths[axis] is None:
            [length] = pm.pytensorf.constant_fold([tensor.shape[axis]], raise_not_constant=False)
            with suppress(MissingInputError):
                lengths[axis] = int(evaluate(pt.as_tensor(length)))
    return tuple(lengths)


def current_value(tensor: TensorVariable) -> np.ndarray | None:
    """Return the value of a tensor that depends on nothing but constants and ``pm.Data``."""
    for root in graph_inputs([tensor]):
        data = isinstance(root, SharedVariable) and isinstance(root, TensorVariable)
        if not (data or isinstance(root, Constant)):
            return None
    return np.asarray(evaluate(tensor))


@one_at_a_time()
def batch_function(
    variables: Sequence[TensorVariable], expressions: Sequence[TensorVariable]
) -> Callable[[int, list[np.ndarray]], list[np.ndarray]]:
    """Return a function from a count, and that many values of each variable, to the results."""
    inputs = [pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in variables]
    batched = dict(zip(variables, inputs, strict=True))
    outputs = vectorize_graph(list(expressions), batched) if batched else list(expressions)
    function = numpy_function(inputs, outputs)

    def call(count: int, values: list[np.ndarray]) -> list[np.ndarray]:
        return [
            np.broadcast_to(result, (count, *result.shape)) if result.ndim == e.ndim else result
            for result, e in zip(map(np.asarray, function(*values)), expressions, strict=True)
        ]

    return call

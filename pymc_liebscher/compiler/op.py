"""A formula as one differentiable Op on rows.

Importing this module registers the Op with every backend, so unpickling one does that too.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorVariable
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.utils import safe_signature

from pymc_liebscher._compat import private
from pymc_liebscher.compiler.call import Call, Output, Pattern, pulled_back
from pymc_liebscher.compiler.jax_form import SpellOutAround, jax_form
from pymc_liebscher.compiler.numba_form import numba_form
from pymc_liebscher.compiler.one_pass import OnePass
from pymc_liebscher.compiler.program import program_of
from pymc_liebscher.compiler.tracing import Formula
from pymc_liebscher.numerics.for_jax import register_for_jax


class Rowwise(Op):
    """Computes a ``Call``. Unless it is ``native``, it waits with native code until that pays."""

    __props__ = ("call",)

    def __init__(self, call: Call, native: bool = False) -> None:
        self.call, self.native = call, native

    def __reduce__(self) -> tuple:
        return type(self), (self.call, self.native)

    def __str__(self) -> str:
        return f"Rowwise{{{self.call.formula.digest[:8]}}}"

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        call, shapes, batch = self.call, arguments[-1], []
        for axis in range(call.ndim):
            lengths = [shapes[i][axis] for i in call.spanning(axis)] or [1]
            batch.append(next((length for length in lengths if length is not None), None))
        return [(*([] if out.summed else batch), *call.core(out)) for out in call.outputs]

    def make_node(self, *inputs: TensorVariable) -> Apply:
        shapes = self.infer_shape([tensor.type.shape for tensor in inputs])
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    @cached_property
    def _function(self) -> Callable:
        program = program_of(self.call)
        if self.native:
            program.emit()
        return program.function(emit_later=True)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list]) -> None:
        results = self._function(*map(np.asarray, inputs))
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = result

    @property
    def has_results_only(self) -> bool:
        return not any(output.is_gradient or output.summed for output in self.call.outputs)

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list[Variable]:
        call = self.call
        known = {j: w for j, w in enumerate(cotangents) if not isinstance(w.type, DisconnectedType)}
        if not self.has_results_only:
            free = [tensor.type() for tensor in inputs]
            graph = call.graph(free)
            slopes = pulled_back({graph[j]: weight for j, weight in known.items()}, free)
            return graph_replace(slopes, dict(zip(free, inputs, strict=True)), strict=False)
        of_result = tuple(not call.spanning(axis) for axis in range(call.ndim))
        gradients = [Output(i, True, summed=p is None) for i, p in enumerate(call.patterns)]
        patterns = (*call.patterns, *[of_result] * len(known))
        weighted = tuple(call.outputs[j].number for j in known)
        backward = Call(call.formula, patterns, tuple(gradients), weighted)
        weights = [pt.second(outputs[j], w.astype("float64")) for j, w in known.items()]
        slopes = list(Rowwise(backward).make_node(*inputs, *weights).outputs)
        for i, pattern in enumerate(call.patterns):
            if axes := [a for a, short in enumerate(pattern or ()) if short and not of_result[a]]:
                slopes[i] = slopes[i].sum(axes, keepdims=True)
        return slopes

    L_op = pullback


def apply_formula(formula: Formula, inputs: Sequence[TensorVariable]) -> list[TensorVariable]:
    """Return the results of a formula, for inputs whose batch axes broadcast."""
    cores = [registers.ndim for registers in formula.registers]
    ndim = max(tensor.ndim - core for tensor, core in zip(inputs, cores, strict=True))
    padded = [
        pt.atleast_Nd(x.astype("float64"), n=ndim + c) for x, c in zip(inputs, cores, strict=True)
    ]
    broadcast = [tensor.broadcastable[:ndim] for tensor in padded]
    # If there is only one row, every input belongs to it.
    shared: Pattern = () if all(map(all, broadcast)) else None
    patterns = tuple(shared if all(pattern) else pattern for pattern in broadcast)
    given = [
        x if pattern or not ndim else x.squeeze(tuple(range(ndim)))
        for x, pattern in zip(padded, patterns, strict=True)
    ]
    call = Call(formula, patterns, tuple(map(Output, range(len(formula.results)))))
    results = Rowwise(call).make_node(*given).outputs
    return [pt.shape_padleft(y, ndim - call.ndim) if ndim > call.ndim else y for y in results]


@private.vectorize_node.register(Rowwise)
def _vectorize(op: Rowwise, node: Apply, *batched: TensorVariable) -> list[TensorVariable]:
    if not op.has_results_only:
        free = [tensor.type() for tensor in node.inputs]
        try:
            return vectorize_graph(op.call.graph(free), dict(zip(free, batched, strict=True)))
        except NotImplementedError:
            # PyTensor 2 cannot vectorise the gradient of every kind of indexing, but it can loop.
            ndims = ([x.ndim for x in side] for side in (node.inputs, node.outputs))
            return Blockwise(op, signature=safe_signature(*ndims)).make_node(*batched).outputs
    inputs = []
    for old, new, pattern in zip(node.inputs, batched, op.call.patterns, strict=True):
        added = new.ndim - old.ndim
        missing = tuple(range(added, added + op.call.ndim)) if pattern is None else ()
        inputs.append(pt.expand_dims(new, missing))
    results = apply_formula(op.call.formula, inputs)
    return [results[output.number] for output in op.call.outputs]


register_funcify_and_cache_key(Rowwise)(lambda op, **kwargs: numba_form(op.call))
register_for_jax(Rowwise, jax_form)
# Both come after the algebraic rewrites, which expose the sums and would undo the spelling out, and
# before fusion hides what they look for.
optdb.register("liebscher_one_pass", OnePass(Rowwise), "fast_run", position=47)
optdb.register("liebscher_spell_out", SpellOutAround(Rowwise), "jax", position=48)

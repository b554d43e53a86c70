"""Compiling a Python function of trees and tensors, by calling it on stand-ins for one row."""

from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorVariable

from pymc_liebscher.compiler import backends, jax_graph  # noqa: F401  (registers the Op with each backend)
from pymc_liebscher.compiler.op import Output, Rowwise, call, program_of
from pymc_liebscher.compiler.tape import UnrecordableError
from pymc_liebscher.compiler.tracing import Formula

Exchange = Callable[[TensorVariable, int], TensorVariable]
# A formula that is called within another becomes part of its tape.
_tracing = ContextVar("tracing", default=False)


def _inlining(function: Callable, *arguments: Any) -> Any:
    token = _tracing.set(True)
    try:
        return function(*arguments)
    finally:
        _tracing.reset(token)


def _exchanged(argument: Any, exchange: Exchange) -> Any:
    """Return an argument with ``exchange(tensor, core_ndim)`` in place of each of its tensors."""
    if isinstance(argument, TensorVariable):
        return exchange(argument, 0)
    if hasattr(argument, "map_tensors"):
        return argument.map_tensors(exchange)
    if isinstance(argument, dict):
        return {key: _exchanged(value, exchange) for key, value in argument.items()}
    if isinstance(argument, list | tuple):
        entries = (_exchanged(entry, exchange) for entry in argument)
        return getattr(argument, "_make", type(argument))(entries)
    if is_dataclass(argument) and not isinstance(argument, type):
        names = [entry.name for entry in fields(argument)]
        return replace(argument, **{n: _exchanged(getattr(argument, n), exchange) for n in names})
    return argument


@dataclass(frozen=True)
class _Graph:
    """Equal for two graphs that differ only in the identity of their variables."""

    structure: tuple
    inputs: list = field(compare=False)
    outputs: list = field(compare=False)

    @classmethod
    def of(cls, inputs: Sequence[Variable], outputs: Sequence[Variable]) -> "_Graph":
        numbers: dict[Variable, int] = {variable: i for i, variable in enumerate(inputs)}

        def names(variables: Sequence[Variable]) -> Iterator:
            for x in variables:
                yield x.signature() if isinstance(x, Constant) else numbers.get(x, x)

        nodes = []
        for node in toposort(outputs):
            nodes.append((node.op, *names(node.inputs)))
            numbers |= {output: len(numbers) + i for i, output in enumerate(node.outputs)}
        structure = (*(variable.type for variable in inputs), *nodes, *names(outputs))
        return cls(structure, list(inputs), list(outputs))


# PyMC builds a model's logp several times, and a long tape takes seconds to record.
@lru_cache(maxsize=64)
def _recorded(graph: _Graph) -> Formula | None:
    try:
        return Formula(graph.inputs, graph.outputs)
    except UnrecordableError:
        return None


def trace(function: Callable, arguments: Sequence) -> tuple[Formula | None, list, bool]:
    """Return the formula if it has a tape, its arguments, and whether it has a single result."""
    stand_ins: dict[tuple[TensorVariable, int], TensorVariable] = {}

    def stand_in(tensor: TensorVariable, core_ndim: int) -> TensorVariable:
        core = tensor.type.shape[tensor.ndim - core_ndim :]
        return stand_ins.setdefault((tensor, core_ndim), pt.tensor(dtype=tensor.dtype, shape=core))

    results = _inlining(function, *(_exchanged(argument, stand_in) for argument in arguments))
    single = isinstance(results, Variable)
    graph = _Graph.of(list(stand_ins.values()), [results] if single else list(results))
    return _recorded(graph) if stand_ins else None, [tensor for tensor, _ in stand_ins], single


def rowwise(function: Callable, *arguments: Any) -> Any:
    if _tracing.get():
        return function(*arguments)
    formula, tensors, single = trace(function, arguments)
    if formula is None:
        return function(*arguments)
    if formula.cuts:
        given = dict(zip(formula.arguments, tensors, strict=True))
        tensors += vectorize_graph(list(formula.cuts), given)
    results = []
    for result, like in zip(call(formula, tensors), formula.outputs, strict=True):
        for alarm in formula.alarms:
            result = alarm(result)
        results.append(result.astype(like.dtype))
    return results[0] if single else results


def numpy_rows(
    function: Callable, by_row: Sequence[bool], slopes: Sequence[int], native: bool
) -> Callable:
    scalars = [pt.dscalar() for _ in by_row]
    formula = Formula(scalars, [_inlining(function, *scalars)])
    if formula.cuts:
        raise UnrecordableError(", ".join(str(cut.owner.op) for cut in formula.cuts))
    patterns = [(False,) if varies else None for varies in by_row]
    outputs = [Output(0), *(Output(i, is_gradient=True, summed=not by_row[i]) for i in slopes)]
    op = Rowwise(formula, [*patterns, None], outputs, weighted=[0])
    if native:
        program_of(op).emit()
    run, weight = op.function(program_of(op).run_as_it_is), np.ones(())

    def call_on(*arguments: Any) -> Any:
        arrays = [np.asarray(argument, dtype="float64") for argument in arguments]
        if [array.ndim for array in arrays] != list(by_row):
            raise ValueError(f"The arguments must have {list(map(int, by_row))} axes.")
        return run(*arrays, weight)

    return call_on

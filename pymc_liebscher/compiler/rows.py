"""The pass ``trace``: calling a Python function on stand-ins for one row, to get its graph."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorVariable

from pymc_liebscher.compiler.call import Call, Output
from pymc_liebscher.compiler.op import apply_formula
from pymc_liebscher.compiler.program import program_of
from pymc_liebscher.compiler.tape import UnrecordableError
from pymc_liebscher.compiler.tracing import Formula, record
from pymc_liebscher.numerics.marks import Notes, current_notes
from pymc_liebscher.numerics.threads import one_at_a_time

_log = logging.getLogger("pymc_liebscher.compiler")
_SWITCH = "PYMC_LIEBSCHER_DISABLE_COMPILER"

Exchange = Callable[[TensorVariable, int], TensorVariable]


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
    notes: Notes = field(compare=False)

    @classmethod
    def of(cls, inputs: list[Variable], outputs: list[Variable], notes: Notes) -> "_Graph":
        numbers: dict[Variable, int] = {variable: i for i, variable in enumerate(inputs)}

        def names(variables: Sequence[Variable]) -> Iterator:
            for x in variables:
                yield x.signature() if isinstance(x, Constant) else numbers.get(x, x)

        nodes = []
        for node in toposort(outputs):
            nodes.append((node.op, *names(node.inputs)))
            numbers |= {output: len(numbers) + i for i, output in enumerate(node.outputs)}
        structure = (*(variable.type for variable in inputs), *nodes, *names(outputs))
        return cls(structure, inputs, outputs, notes)


# PyMC builds a model's logp several times, and a long tape takes seconds to record or to refuse.
@lru_cache(maxsize=64)
def _formula_or_reason(graph: _Graph) -> Formula | str:
    try:
        return record(graph.inputs, graph.outputs, graph.notes)
    except UnrecordableError as error:
        return str(error)


def trace(function: Callable, arguments: Sequence) -> tuple[Formula, list, bool]:
    """Return the formula, the tensors in its arguments, and whether it has one result."""
    if (setting := os.environ.get(_SWITCH, "")) == "1":
        raise UnrecordableError(f"{_SWITCH} is set")
    if setting not in ("", "0"):
        raise ValueError(f"The environment variable {_SWITCH} must be 0 or 1, got {setting!r}.")
    stand_ins: dict[tuple[TensorVariable, int], TensorVariable] = {}

    def stand_in(tensor: TensorVariable, core_ndim: int) -> TensorVariable:
        core = tensor.type.shape[tensor.ndim - core_ndim :]
        return stand_ins.setdefault((tensor, core_ndim), pt.tensor(dtype=tensor.dtype, shape=core))

    token = current_notes.set(notes := Notes())
    try:
        results = function(*(_exchanged(argument, stand_in) for argument in arguments))
    finally:
        current_notes.reset(token)
    if not stand_ins:
        raise UnrecordableError("its arguments hold no tensor")
    single = isinstance(results, Variable)
    graph = _Graph.of(list(stand_ins.values()), [results] if single else list(results), notes)
    if isinstance(formula := _formula_or_reason(graph), str):
        raise UnrecordableError(formula)
    return formula, [tensor for tensor, _ in stand_ins], single


def _tell(function: Callable, outcome: str, arguments: Sequence = ()) -> None:
    name = getattr(function, "__qualname__", str(function)).removesuffix(".<locals>.<lambda>")
    subjects = [type(x).__name__ for x in arguments if hasattr(x, "parameters")]
    _log.debug("The formula %s %s.", " of ".join([name, *subjects]), outcome)


def _left_out(formula: Formula) -> str:
    return ", ".join(dict.fromkeys(str(cut.owner.op if cut.owner else cut) for cut in formula.cuts))


@one_at_a_time()
def rowwise(function: Callable, *arguments: Any) -> Any:
    if current_notes.get() is not None:
        # A formula that is called within another becomes part of its tape.
        return function(*arguments)
    try:
        formula, tensors, single = trace(function, arguments)
    except UnrecordableError as reason:
        _tell(function, f"stays a graph, because {reason}", arguments)
        return function(*arguments)
    if formula.cuts:
        _tell(function, f"is compiled, but leaves to PyTensor: {_left_out(formula)}", arguments)
        tensors += vectorize_graph(formula.cuts, dict(zip(formula.inputs, tensors, strict=False)))
    results = []
    for result, like in zip(apply_formula(formula, tensors), formula.outputs, strict=True):
        for alarm in formula.alarms:
            result = alarm(result)
        results.append(result.astype(like.dtype))
    return results[0] if single else results


@one_at_a_time()
def numpy_rows(
    function: Callable, by_row: Sequence[bool], slopes: Sequence[int], native: bool
) -> Callable:
    try:
        formula, *_ = trace(function, [pt.dscalar() for _ in by_row])
        if formula.cuts:
            raise UnrecordableError(f"the tape has no operation {_left_out(formula)}")
    except UnrecordableError as reason:
        _tell(function, f"stays a graph, because {reason}")
        raise
    patterns = [(False,) if varies else None for varies in by_row]
    outputs = Output(0), *(Output(i, is_gradient=True, summed=not by_row[i]) for i in slopes)
    program = program_of(Call(formula, (*patterns, None), outputs, weighted=(0,)))
    if native:
        program.emit()
    run, weight = program.function(emit_later=False), np.ones(())

    def call_on(*arguments: Any) -> Any:
        arrays = [np.asarray(argument, dtype="float64") for argument in arguments]
        if [array.ndim for array in arrays] != list(by_row):
            raise ValueError(f"The arguments must have {list(map(int, by_row))} axes.")
        return run(*arrays, weight)

    return call_on

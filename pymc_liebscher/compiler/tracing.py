"""The pass ``record``: running the graph of one row on arrays of registers, not of numbers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from hashlib import sha256
from itertools import accumulate
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import TypeCastingOp
from pytensor.gradient import DisconnectedGrad, ZeroGrad
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Alloc, Join, MakeVector
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from pymc_liebscher.compiler.functions import CASTS, MARKS, SCALAR_OPS, log_dot, stop_gradient
from pymc_liebscher.compiler.tape import Register, Tape, UnrecordableError, Value
from pymc_liebscher.numerics.alarm import WarnIfNaN
from pymc_liebscher.numerics.marks import Notes

# Recording takes seconds for each million.
MAX_STEPS = 2_000_000
# Ops that move the entries of their first input about, and so move registers as well.
_MOVES = (AdvancedSubtensor, Alloc, DimShuffle, Reshape, SpecifyShape, Subtensor)


@dataclass(frozen=True)
class Formula:
    """A graph of one row, and the same as a tape. Two formulas are equal if their tapes are."""

    digest: str
    inputs: list[Variable] = field(compare=False, repr=False)
    outputs: list[Variable] = field(compare=False, repr=False)
    tape: Tape = field(compare=False, repr=False)
    # The registers of each input and of each output, in arrays of their shapes.
    registers: list[np.ndarray] = field(compare=False, repr=False)
    results: list[np.ndarray] = field(compare=False, repr=False)
    # What the tape leaves to PyTensor, in terms of the first inputs. These are the last inputs.
    cuts: list[Variable] = field(compare=False, repr=False)
    # The warnings within the graph, which are applied to the results instead.
    alarms: list[WarnIfNaN] = field(compare=False, repr=False)

    def __str__(self) -> str:
        return f"{self.tape}\nresults: {' '.join(f'r{x}' for x in flat(self.results))}"


def record(arguments: Sequence[Variable], outputs: Sequence[Variable], notes: Notes) -> Formula:
    """Put a graph on a tape. An elementwise operation that the tape lacks is cut out."""
    tracer = _Tracer(arguments, notes)
    results = [tracer.registers_of(output) for output in outputs]
    cuts = {x: pt.tensor(dtype=x.dtype, shape=tracer.registers[x].shape) for x in tracer.cuts}
    inputs = [*arguments, *cuts.values()]
    outputs = graph_replace(outputs, cuts, strict=False) if cuts else outputs

    # A copy has only the steps that the results need.
    tape, registers = Tape(), [tracer.registers[source] for source in (*arguments, *cuts)]
    new = {register: tape.input() for register in flat(registers)}
    registers = [np.vectorize(new.get, otypes=[int])(array) for array in registers]
    copied = iter(tracer.tape.copy_to(tape, new, flat(results))[0])
    results = [np.fromiter(copied, int, array.size).reshape(array.shape) for array in results]
    shapes = [array.tolist() for array in (*registers, *results)]
    listing = repr((tape.steps, tape.constants, shapes))
    digest, alarms = sha256(listing.encode()).hexdigest(), list(dict.fromkeys(tracer.alarms))
    return Formula(digest, inputs, list(outputs), tape, registers, results, list(cuts), alarms)


def flat(arrays: Iterable) -> list[Register]:
    return [register for array in arrays for register in np.ravel(array).tolist()]


class _Tracer:
    """Each variable gets registers, or its value if it is computed from constants alone."""

    def __init__(self, arguments: Sequence[Variable], notes: Notes) -> None:
        self.tape, self.notes = Tape(MAX_STEPS), notes
        self.registers = {variable: self._inputs(variable.type.shape) for variable in arguments}
        self.values: dict[Variable, Any] = {}
        self.cuts: list[Variable] = []
        self.alarms: list[WarnIfNaN] = []

    def _inputs(self, shape: tuple) -> np.ndarray:
        if None in shape or len(shape) > 2:
            raise UnrecordableError(f"an input's shape {shape} is not known, or has over two axes")
        return np.array([self.tape.input() for _ in np.ndindex(shape)], dtype=int).reshape(shape)

    def registers_of(self, variable: Variable) -> np.ndarray:
        stack = [variable]
        while stack:
            top = stack[-1]
            if top in self.registers or top in self.values:
                stack.pop()
                continue
            inputs = top.owner.inputs if top.owner else ()
            operands = self.notes[top].operands if top in self.notes else inputs
            missing = [x for x in operands if x not in self.registers and x not in self.values]
            stack += missing[::-1]
            if not missing:
                self._visit(top, operands)
        if variable in self.registers:
            return self.registers[variable]
        numbers = np.asarray(self.values[variable], dtype="float64")
        distinct, positions = np.unique(numbers, return_inverse=True)
        return np.array(list(map(self.tape.constant, distinct)))[positions].reshape(numbers.shape)

    def _visit(self, variable: Variable, operands: Sequence[Variable]) -> None:
        node = variable.owner
        if isinstance(variable, Constant):
            self.values[variable] = variable.data
        elif variable in self.notes:
            rule, arrays = self.notes[variable].rule, list(map(self.registers_of, operands))
            if rule == "cut":
                self._cut(variable, variable.type.shape)
            elif isinstance(rule, str):
                self.registers[variable] = self._apply(MARKS[rule], *arrays)
            else:
                self.registers[variable] = rule(self._log_dot, *arrays)
        elif node is None:
            if not isinstance(variable, TensorVariable) or not all(variable.broadcastable):
                raise UnrecordableError(f"it reads {variable}, which is no argument and no scalar")
            self._cut(variable, variable.type.shape)
        elif all(x in self.values for x in operands):
            values = _perform(node, [self.values[x] for x in operands])
            self.values.update(zip(node.outputs, values, strict=True))
        elif isinstance(node.op, Shape | Shape_i):
            [self.values[variable]] = _perform(node, [self.registers[operands[0]]])
        elif isinstance(node.op, OpFromGraph) and type(node.op).__module__.startswith("pytensor.t"):
            # Only those of pytensor.tensor: any other may have a gradient of its own.
            self.registers[variable] = self.registers_of(_inlined(node)[variable.index])
        elif isinstance(node.op, Elemwise):
            arrays = list(map(self.registers_of, operands))
            if (function := _scalar_function(node)) is None:
                self._cut(variable, np.broadcast_shapes(*(array.shape for array in arrays)))
            else:
                self.registers[variable] = self._apply(function, *arrays)
        else:
            self.registers[variable] = np.asarray(self._record(node)).astype(int)

    def _cut(self, variable: Variable, shape: tuple) -> None:
        self.registers[variable] = self._inputs(shape)
        self.cuts.append(variable)

    def _apply(self, function: Callable[..., Value], *operands: np.ndarray) -> np.ndarray:
        """Record a scalar function, with broadcasting."""
        tape, arrays = self.tape, np.broadcast_arrays(*operands)
        rows = list(zip(*(array.ravel().tolist() for array in arrays), strict=True))
        results = {row: function(*(Value(tape, x) for x in row)) for row in dict.fromkeys(rows)}
        return np.array([results[row].register for row in rows], dtype=int).reshape(arrays[0].shape)

    def _log_dot(self, registers: np.ndarray) -> Register:
        return log_dot(*(Value(self.tape, x) for x in registers.ravel().tolist())).register

    def _setting(self, variable: Variable) -> Any:
        if variable not in self.values:
            raise UnrecordableError(f"the index or shape {variable} is not a constant")
        return self.values[variable]

    def _record(self, node: Apply) -> Any:
        op = node.op
        if isinstance(op, MakeVector):
            return list(map(self.registers_of, node.inputs))
        if isinstance(op, Join):
            # Where the axis is an input, it is the only one without axes.
            parts = [self.registers_of(x) if x.ndim else self._setting(x) for x in node.inputs]
            return _perform(node, parts)[0]
        if not isinstance(node.inputs[0], TensorVariable):
            raise UnrecordableError(f"the tape has no operation {op}")
        operand = self.registers_of(node.inputs[0])
        if type(op) in _MOVES:
            return _perform(node, [operand, *map(self._setting, node.inputs[1:])])[0]
        if isinstance(op, WarnIfNaN):
            self.alarms.append(op)
            return operand
        if isinstance(op, DisconnectedGrad | ZeroGrad) or _stops_gradient(node):
            return self._apply(stop_gradient, operand)
        if isinstance(op, CAReduce) and operand.size and (function := _scalar_function(node)):
            axes = tuple(range(operand.ndim)) if op.axis is None else op.axis
            front = np.moveaxis(operand, axes, range(len(axes)))
            terms = front.reshape(-1, *front.shape[len(axes) :])
            return reduce(lambda a, b: self._apply(function, a, b), terms)
        if isinstance(op, CumOp) and op.mode == "add" and op.axis is not None:
            terms = np.moveaxis(operand, op.axis, 0)
            sums = accumulate(terms, lambda a, b: self._apply(Value.__add__, a, b))
            return np.stack(list(sums), axis=op.axis)
        raise UnrecordableError(f"the tape has no operation {op}")


def _inlined(node: Apply) -> list[Variable]:
    inner = node.op.fgraph
    given = dict(zip(inner.inputs, node.inputs, strict=True))
    # PyTensor 3 freezes inner graphs.
    if hasattr(inner, "bind"):
        return inner.bind(given)
    return graph_replace(inner.outputs, given, strict=False)


def _stops_gradient(node: Apply) -> bool:
    pattern = getattr(node.op, "connection_pattern", None)
    return isinstance(node.op, TypeCastingOp) and pattern is not None and pattern(node) == [[False]]


def _scalar_function(node: Apply) -> Callable[..., Value] | None:
    kind, dtype = type(node.op.scalar_op), node.outputs[0].dtype
    if kind in (ps.AND, ps.OR, ps.Invert):
        return SCALAR_OPS[kind] if all(x.dtype == "bool" for x in node.inputs) else None
    if kind is ps.Add and dtype == "bool":
        return None
    return CASTS.get(dtype) if kind is ps.Cast else SCALAR_OPS.get(kind)


def _perform(node: Apply, inputs: list) -> list:
    storage: list[list] = [[None] for _ in node.outputs]
    try:
        with np.errstate(all="ignore"):
            node.op.perform(node, inputs, storage)
    except NotImplementedError as error:
        raise UnrecordableError(f"{node.op} cannot be computed in Python") from error
    return [cell[0] for cell in storage]

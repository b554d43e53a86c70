"""Recording a PyTensor graph, so that a formula is written once and still has a tape."""

from collections.abc import Callable
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pytensor.compile.ops import ViewOp
from pytensor.gradient import DisconnectedGrad
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.basic import Alloc, Join, MakeVector
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Max, Sum
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from pymc_liebscher.numerics.tape import machine as m
from pymc_liebscher.numerics.tape.op import TAPE_INPUTS, Replay
from pymc_liebscher.numerics.tape.recorder import Recorder, UnrecordableError

# Ops that move the entries of their first input about, and so move register numbers as well.
_MOVES = (AdvancedSubtensor, Alloc, DimShuffle, Reshape, SpecifyShape, Subtensor, ViewOp)


def trace(recorder: Recorder, output: Variable, inputs: dict[Variable, np.ndarray]) -> np.ndarray:
    """Record a graph, given the registers of its inputs, and return those of its output."""
    tracer = _Tracer(recorder, inputs)
    for node in toposort([output], blockers=list(inputs)):
        tracer.visit(node)
    return tracer.registers_of(output)


class _Tracer:
    """Each variable gets registers if it depends on the inputs, and otherwise its value."""

    def __init__(self, recorder: Recorder, inputs: dict[Variable, np.ndarray]) -> None:
        self.recorder, self.registers = recorder, dict(inputs)
        self.values: dict[Variable, Any] = {}
        self.rules = _elementwise_rules(recorder)

    def value_of(self, variable: Variable) -> Any:
        if isinstance(variable, Constant):
            return variable.data
        if variable not in self.values:
            raise UnrecordableError(f"{variable} is not a constant")
        return self.values[variable]

    def registers_of(self, variable: Variable) -> np.ndarray:
        if variable in self.registers:
            return self.registers[variable]
        return self.recorder.constant(self.value_of(variable))

    def visit(self, node: Apply) -> None:
        if not any(variable in self.registers for variable in node.inputs):
            values = _perform(node, [self.value_of(variable) for variable in node.inputs])
            self.values.update(zip(node.outputs, values, strict=True))
        elif isinstance(node.op, Shape | Shape_i):
            [self.values[node.outputs[0]]] = _perform(node, [self.registers[node.inputs[0]]])
        else:
            self.registers[node.outputs[0]] = np.asarray(self._record(node)).astype(int)

    def _record(self, node: Apply) -> np.ndarray:
        op, apply = node.op, self.recorder.apply
        if isinstance(op, Replay) and len(node.outputs) == 1:
            shared, rows = map(self.registers_of, node.inputs[TAPE_INPUTS:])
            record = partial(op.formula.record, self.recorder, shared)
            return np.apply_along_axis(record, -1, rows)
        if isinstance(op, Elemwise):
            return self._elementwise(node)
        if type(op) in _MOVES:
            settings = map(self.value_of, node.inputs[1:])
            return _perform(node, [self.registers_of(node.inputs[0]), *settings])[0]
        if isinstance(op, MakeVector):
            return np.array([self.registers_of(variable) for variable in node.inputs])
        if isinstance(op, Join):
            # Where the axis is an input, it is the only one without axes.
            parts = [self.registers_of(v) if v.ndim else self.value_of(v) for v in node.inputs]
            return _perform(node, parts)[0]
        operand = self.registers_of(node.inputs[0])
        if isinstance(op, DisconnectedGrad):
            return apply(m.HOLD, operand)
        if isinstance(op, Sum | Max):
            axes = tuple(range(operand.ndim)) if op.axis is None else op.axis
            front = np.moveaxis(operand, axes, range(len(axes)))
            code = m.ADD if isinstance(op, Sum) else m.MAXIMUM
            return reduce(partial(apply, code), front.reshape(-1, *front.shape[len(axes) :]))
        if isinstance(op, CumOp) and op.mode == "add" and op.axis == 0:
            return np.stack(list(accumulate(operand, partial(apply, m.ADD))))
        raise UnrecordableError(str(op))

    def _elementwise(self, node: Apply) -> np.ndarray:
        kind, dtype = type(node.op.scalar_op), node.outputs[0].dtype
        bitwise = kind in (ps.AND, ps.OR, ps.Invert) and dtype != "bool"
        if kind not in self.rules or bitwise or (kind is ps.Cast and dtype != "float64"):
            raise UnrecordableError(str(node.op))
        return self.rules[kind](*map(self.registers_of, node.inputs))


def _perform(node: Apply, inputs: list) -> list:
    storage: list[list] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, inputs, storage)
    return [cell[0] for cell in storage]


def _elementwise_rules(recorder: Recorder) -> dict[type, Callable[..., np.ndarray]]:
    """Write PyTensor's scalar Ops in the machine's instructions. Truth values are 0 and 1."""

    def instruction(code: int) -> Callable[..., np.ndarray]:
        return partial(recorder.apply, code)

    add, subtract, multiply, divide = map(instruction, (m.ADD, m.SUBTRACT, m.MULTIPLY, m.DIVIDE))
    less, at_most, maximum = map(instruction, (m.LESS, m.LESS_EQUAL, m.MAXIMUM))
    select, exp, log1p = map(instruction, (m.SELECT, m.EXP, m.LOG1P))
    zero, one = recorder.zero, recorder.one
    negative, opposite = partial(subtract, zero), partial(subtract, one)

    def minimum(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return negative(maximum(negative(a), negative(b)))

    def equal(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return multiply(at_most(a, b), at_most(b, a))

    def sign(a: np.ndarray) -> np.ndarray:
        return subtract(less(zero, a), less(a, zero))

    def softplus(a: np.ndarray) -> np.ndarray:
        return select(less(zero, a), add(a, log1p(exp(negative(a)))), log1p(exp(a)))

    return {
        ps.Add: lambda *terms: reduce(add, terms),
        ps.Mul: lambda *factors: reduce(multiply, factors),
        ps.Sub: subtract,
        ps.TrueDiv: divide,
        ps.Neg: negative,
        ps.Reciprocal: partial(divide, one),
        ps.Sqr: lambda a: multiply(a, a),
        ps.Pow: instruction(m.POWER),
        ps.Sign: sign,
        ps.Abs: lambda a: multiply(a, sign(a)),
        type(ps.maximum): lambda *options: reduce(maximum, options),
        type(ps.minimum): lambda *options: reduce(minimum, options),
        ps.Clip: lambda a, low, high: minimum(maximum(a, low), high),
        ps.Switch: select,
        ps.Second: lambda a, b: np.broadcast_arrays(a, b)[1],
        ps.Identity: lambda a: a,
        ps.Cast: lambda a: a,
        ps.LT: less,
        ps.LE: at_most,
        ps.GT: lambda a, b: less(b, a),
        ps.GE: lambda a, b: at_most(b, a),
        ps.EQ: equal,
        ps.NEQ: lambda a, b: opposite(equal(a, b)),
        ps.AND: multiply,
        ps.OR: maximum,
        ps.Invert: opposite,
        ps.Exp: exp,
        ps.Log: instruction(m.LOG),
        ps.Log1p: log1p,
        ps.Expm1: instruction(m.EXPM1),
        ps.Sqrt: instruction(m.SQRT),
        ps.Erf: instruction(m.ERF),
        ps.Erfc: instruction(m.ERFC),
        ps.Sin: instruction(m.SIN),
        ps.Cos: instruction(m.COS),
        ps.Tanh: instruction(m.TANH),
        ps.ArcTan: instruction(m.ARCTAN),
        ps.Sigmoid: lambda a: exp(negative(softplus(negative(a)))),
        ps.Softplus: softplus,
    }

"""Several rows at a time: arithmetic that writes LLVM vector instructions as it is traced.

Numba would have to type every formula and then hope to vectorise it. Writing the instructions
directly compiles in a fraction of the time, and is vectorised on every processor.
"""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils

# More than one register holds, so that independent instructions fill each other's latency.
LANES = 16
DOUBLE, INDEX = ir.DoubleType(), ir.IntType(64)
FLOATS, INTEGERS = ir.VectorType(DOUBLE, LANES), ir.VectorType(INDEX, LANES)

Operand: TypeAlias = "Vector | float"


@cache
def constant(number: float, kind: ir.VectorType = FLOATS) -> ir.Constant:
    return ir.Constant(kind, [number] * LANES)


def splat(builder: ir.IRBuilder, scalar: ir.Value) -> ir.Value:
    """Repeat a scalar in every lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, scalar, INDEX(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), LANES)(None))


class Mask:
    """One truth value for each lane."""

    def __init__(self, builder: ir.IRBuilder, register: ir.Value) -> None:
        self.builder, self.register = builder, register

    def __and__(self, other: "Mask") -> "Mask":
        return Mask(self.builder, self.builder.and_(self.register, other.register))

    def __or__(self, other: "Mask") -> "Mask":
        return Mask(self.builder, self.builder.or_(self.register, other.register))

    def select(self, chosen: Operand, otherwise: Operand) -> "Vector":
        registers = _register(chosen), _register(otherwise)
        return Vector(self.builder, self.builder.select(self.register, *registers))


def _register(operand: Operand) -> ir.Value:
    return operand.register if isinstance(operand, Vector) else constant(float(operand))


class Vector:
    """One double for each lane. Operations may be fused, but are never reordered."""

    def __init__(self, builder: ir.IRBuilder, register: ir.Value) -> None:
        self.builder, self.register = builder, register

    def like(self, operand: Operand) -> "Vector":
        return Vector(self.builder, _register(operand))

    def _apply(self, instruction: Callable, left: Operand, right: Operand) -> "Vector":
        result = instruction(_register(left), _register(right), flags=("contract", "nsz"))
        return Vector(self.builder, result)

    def __add__(self, other: Operand) -> "Vector":
        return self._apply(self.builder.fadd, self, other)

    def __sub__(self, other: Operand) -> "Vector":
        return self._apply(self.builder.fsub, self, other)

    def __rsub__(self, other: float) -> "Vector":
        return self._apply(self.builder.fsub, other, self)

    def __mul__(self, other: Operand) -> "Vector":
        return self._apply(self.builder.fmul, self, other)

    def __truediv__(self, other: Operand) -> "Vector":
        return self._apply(self.builder.fdiv, self, other)

    def __rtruediv__(self, other: float) -> "Vector":
        return self._apply(self.builder.fdiv, other, self)

    def __neg__(self) -> "Vector":
        return self * -1.0

    __radd__, __rmul__ = __add__, __mul__

    def __lt__(self, other: Operand) -> Mask:
        return Mask(self.builder, self.builder.fcmp_ordered("<", self.register, _register(other)))

    def __gt__(self, other: Operand) -> Mask:
        return self.like(other) < self

    def sqrt(self) -> "Vector":
        signature = ir.FunctionType(FLOATS, [FLOATS])
        name = f"llvm.sqrt.v{LANES}f64"
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return Vector(self.builder, self.builder.call(function, [self.register]))

    def on_bits(self, *steps: tuple[str, int]) -> "Vector":
        """Apply integer instructions, each a name and an operand, to the bits of the doubles."""
        bits = self.builder.bitcast(self.register, INTEGERS)
        for name, operand in steps:
            bits = getattr(self.builder, name)(bits, constant(operand, INTEGERS))
        return Vector(self.builder, self.builder.bitcast(bits, FLOATS))

    def weighted_sum(
        self, function: Callable[["Vector"], "Vector"], nodes: np.ndarray, weights: np.ndarray
    ) -> "Vector":
        """Add ``weight * function(node)`` over a quadrature rule, in a loop."""
        builder = self.builder
        entries = np.column_stack([nodes, weights]).ravel().tolist()
        array = ir.Constant(ir.ArrayType(DOUBLE, len(entries)), entries)
        table = cgutils.global_constant(builder.module, "rule", array)
        total = cgutils.alloca_once_value(builder, self.register)
        with cgutils.for_range(builder, INDEX(len(nodes))) as loop:
            pair = builder.gep(table, [INDEX(0), builder.add(loop.index, loop.index)])
            node, weight = (
                Vector(builder, splat(builder, builder.load(builder.gep(pair, [INDEX(j)]))))
                for j in range(2)
            )
            builder.store(
                (weight * function(node) + Vector(builder, builder.load(total))).register, total
            )
        return Vector(builder, builder.load(total))

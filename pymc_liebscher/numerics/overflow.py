"""A user's elementwise formula: rewritten to avoid overflow, and checked for what remains."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorVariable

from pymc_liebscher.numerics.logspace import log_add, softplus

# The operand through which each operation could turn an overflow into an ordinary number.
_WATCHED = {pt.true_div: 1, pt.reciprocal: 0, pt.log: 0, pt.log1p: 0, pt.pow: 0, pt.sqrt: 0}
# A zero that comes from one of these is an underflow. From any other operation it may be exact.
_NEVER_ZERO = (pt.exp, pt.add, pt.pow)
_LARGEST_SQUARED, _LARGEST = np.float64(1e150), np.float64(1e300)


def stabilised(output: TensorVariable, inputs: Sequence[Variable]) -> TensorVariable:
    """Rebuild each log of a sum of exponentials, so that its derivatives cannot overflow either."""
    new: dict[Variable, Variable] = {}
    for node in toposort([output], blockers=inputs):
        operands = [new.get(x, x) for x in node.inputs]
        if (better := _stable_form(node, operands)) is not None:
            new[node.outputs[0]] = better
        elif operands != node.inputs:
            new.update(zip(node.outputs, node.op.make_node(*operands).outputs, strict=True))
    return new.get(output, output)


def _stable_form(node: Apply, operands: list) -> TensorVariable | None:
    def terms(x: Variable) -> list[Variable]:
        return [t for y in x.owner.inputs for t in terms(y)] if _op(x) == pt.add else [x]

    if type(node.op).__name__ == "LogAddExp":
        return log_add(*operands)
    if node.op in (pt.log, pt.log1p) and all(_op(t) == pt.exp for t in terms(operands[0])):
        total = log_add(*(term.owner.inputs[0] for term in terms(operands[0])))
        return total if node.op == pt.log else softplus(total)
    return None


def _op(variable: Variable) -> object:
    return variable.owner and variable.owner.op


def overflows(
    output: TensorVariable, point: Sequence[Variable], others: Sequence[Variable], slopes: bool
) -> TensorVariable:
    """Whether a value on the way to the output has left the range in which it can be trusted.

    With ``slopes`` that range is narrower, since derivatives by the ``point`` square such values.
    """
    no = pt.constant(np.array(False))
    depends_on: dict[Variable, set] = {x: {x} for x in point}
    lost: dict[Variable, TensorVariable] = {}
    for node in toposort([output], blockers=[*point, *others]):
        flags = [lost[x] for x in node.inputs if x in lost]
        if flags and node.op == pt.switch:
            condition, *branches = (lost.get(x, no) for x in node.inputs)
            flags = [condition | pt.switch(node.inputs[0], *branches)]
        if node.op in _WATCHED:
            x = node.inputs[_WATCHED[node.op]]
            size, count = pt.abs(x), len(depends_on.get(x, ()))
            squared = slopes and count > (0 if node.op in (pt.true_div, pt.reciprocal) else 1)
            limit = _LARGEST_SQUARED if squared else _LARGEST
            flags.append(size > limit)
            if count and node.op != pt.log1p:
                vanishes = size < 1 / limit
                flags.append(vanishes if _op(x) in _NEVER_ZERO else vanishes & (size > 0))
        for y in node.outputs:
            depends_on[y] = set().union(*(depends_on.get(x, ()) for x in node.inputs))
            if flags:
                lost[y] = reduce(pt.or_, flags)
    return lost.get(output, no)

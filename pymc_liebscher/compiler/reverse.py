"""Reverse differentiation, which writes the gradient as further steps of the same tape.

A weight travels with the guard under which it holds, and is set to zero only where it leaves that
guard. So a branch that is not taken may hold NaN, and its backward steps can be skipped with it.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

from pymc_liebscher.compiler.tape import (
    ROW,
    SHARED,
    Condition,
    Guard,
    Level,
    Register,
    Tape,
    Value,
    common,
    within,
)


def _over(w: Value, x: Value) -> Value:
    """Return w / x, as a product if the reciprocal costs nothing more by row."""
    tape = x.tape
    reciprocal = tape.levels[x.register] == SHARED or tape.has("divide", tape.one, x.register)
    return w * (1 / x) if reciprocal else w / x


# From the weight, the result and the operands, to the weights of the first operands.
_RULES: dict[str, Callable[..., Sequence[Value]]] = {
    "add": lambda w, y, a, b: (w, w),
    "subtract": lambda w, y, a, b: (w, -w),
    "negate": lambda w, y, a: (-w,),
    "multiply": lambda w, y, a, b: (w * b, w * a),
    # The square of b could overflow, so it is never formed.
    "divide": lambda w, y, a, b: (_over(w, b), -_over(w, b) * y),
    "sqrt": lambda w, y, a: (0.5 * w / y,),
    "exp": lambda w, y, a: (w * y,),
    "expm1": lambda w, y, a: (w * a("exp"),),
    **dict.fromkeys(
        ["log", "log_near_one", "log_of_normal", "log1p_of_normal"],
        lambda w, y, a, *excess: (_over(w, a),),
    ),
    "log_subtract": lambda w, y, a, b: (
        (b < a).select(w + w * (b - y)("exp"), 0),
        -(b < a).select(w * (b - y)("exp"), 0),
    ),
    "mills": lambda w, y, a: (w * (a * y - 1),),
    "erf": lambda w, y, a: (w * (-a * a)("exp") * (2 / math.sqrt(math.pi)),),
    "sin": lambda w, y, a: (w * a("cos"),),
    "cos": lambda w, y, a: (-w * a("sin"),),
    "atan2": lambda w, y, a, b: (w * b / (a * a + b * b), -w * a / (a * a + b * b)),
    "pow": lambda w, y, a, b: (
        b.select(w * b * a.step("pow", a, b - 1), 0),
        a.select(w * y * a("log"), 0),
    ),
}
Weights = dict[Guard, Register]


def gradient(
    tape: Tape, seeds: Sequence[tuple[Register, Register]], inputs: Sequence[Register], rows: Guard
) -> list[Register]:
    """Return the weight of each input, given pairs of a result and its weight.

    That of a shared input is a sum over the rows. Only rows that meet the guard ``rows`` count.
    """
    steps, levels = tape.steps, tape.levels
    wanted, moving = set(inputs), set(inputs)
    for register, (_, operands) in enumerate(steps[: max(seeds, default=(0,))[0] + 1]):
        if not moving.isdisjoint(operands):
            moving.add(register)
    # The weights sent to each register so far, by the level of the step that sent them.
    pending: dict[Level, dict[Register, Weights]] = {x: defaultdict(dict) for x in (SHARED, ROW)}
    # Those from all ``log_dot`` steps are kept as the operands of one ``log_dot_slope``.
    groups: dict[Register, dict[Guard, list[Register]]] = defaultdict(dict)

    def send(weight: Register, operand: Register, guard: Guard, level: Level) -> None:
        if operand in moving:
            weights = pending[level][operand]
            weights[guard] = tape.apply("add", weights.get(guard, tape.zero), weight)

    def collect(register: Register) -> tuple[Register, Guard]:
        for guard, terms in groups.pop(register, {}).items():
            send(tape.apply("log_dot_slope", *terms), register, guard, ROW)
        if levels[register] == SHARED and register in pending[ROW]:
            by_row, _ = _gathered(tape, pending[ROW].pop(register))
            send(tape.apply("sum", by_row), register, (), SHARED)
        weights = pending[levels[register]].pop(register, {})
        if register in wanted or not weights:
            return _gathered(tape, weights)[0], ()
        return _merged(tape, weights, levels[register])

    for result, weight in seeds:
        nonzero = within(rows, Condition(weight, True)) if levels[weight] == ROW else rows
        send(weight, result, nonzero, ROW)
    for register in sorted(moving - wanted, reverse=True):
        (name, operands), level = steps[register], levels[register]
        weight, guard = collect(register)
        if weight == tape.zero:
            continue
        if name == "select":
            for holds, operand in zip((True, False), operands[1:], strict=True):
                send(weight, operand, within(guard, Condition(operands[0], holds)), level)
        elif name == "chain":
            for operand, slope in zip(operands[1::2], operands[2::2], strict=True):
                send(tape.apply("multiply", weight, slope), operand, guard, level)
        elif name == "log_dot":
            for pair in zip(operands[::2], operands[1::2], strict=True):
                for operand in pair:
                    groups[operand].setdefault(guard, []).extend((weight, *pair, register))
        elif name in _RULES:
            values = [Value(tape, x) for x in (weight, register, *operands)]
            for operand, share in zip(operands, _RULES[name](*values), strict=False):
                send(share.register, operand, guard, level)
    return [collect(register)[0] for register in inputs]


def _merged(tape: Tape, weights: Weights, level: Level) -> tuple[Register, Guard]:
    """Return the sum of a register's weights, and the guard under which it travels on."""
    if len(weights) == 1 and level == ROW:
        [(guard, weight)] = weights.items()
        return weight, guard
    guard, rest = common(list(weights)), Weights()
    for key, weight in weights.items():
        own = tuple(condition for condition in key if condition not in guard)
        rest[own] = tape.apply("add", rest.get(own, tape.zero), weight)
    weight, complete = _gathered(tape, rest)
    # Where no branch wants this register, its slope may be infinite.
    return weight, guard if complete and level == ROW else (*guard, Condition(weight, True))


def _gathered(tape: Tape, weights: Weights) -> tuple[Register, bool]:
    """Add the weights, each where its guard holds, and say whether one holds in every row."""
    total, complete = weights.get((), tape.zero), () in weights
    left = {guard: weight for guard, weight in weights.items() if guard}
    while left:
        outermost, sides = next(iter(left))[0].register, []
        for condition in (Condition(outermost, True), Condition(outermost, False)):
            side = [guard for guard in left if guard[0] == condition]
            sides.append(_gathered(tape, {guard[1:]: left.pop(guard) for guard in side}))
        (chosen, if_true), (otherwise, if_false) = sides
        total = tape.apply("add", total, tape.apply("select", outermost, chosen, otherwise))
        complete |= if_true and if_false
    return total, complete

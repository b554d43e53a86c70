"""The passes ``differentiate`` and ``lower``: from a call of a formula to a loop over its rows."""

from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_liebscher.compiler.call import Call
from pymc_liebscher.compiler.machine import Column
from pymc_liebscher.compiler.reverse import gradient
from pymc_liebscher.compiler.tape import ROW, SHARED, Condition, Guard, Register, Tape
from pymc_liebscher.compiler.tracing import flat

# What an addition becomes with a product as its first operand, and as its second.
_FUSED = {"add": ("multiply_add",) * 2, "subtract": ("multiply_subtract", "subtract_multiply")}


class Loop(NamedTuple):
    """A tape, with the entries of the call's arrays that it reads and writes."""

    tape: Tape
    loads: dict[Register, Column]
    stores: dict[Column, Register]
    # Added by ``lower``: an input that is false in the lanes past the last row.
    exists: Register = -1

    def describe(self, register: Register) -> str:
        source = "row exists" if register == self.exists else self.loads.get(register)
        return f"r{register} = {source}" if source else self.tape.describe(register)

    def __str__(self) -> str:
        lines = map(self.describe, sorted(_count_reads(self)))
        return "\n".join([*lines, *(f"{column} = r{x}" for column, x in self.stores.items())])


def differentiate(call: Call) -> Loop:
    """Write all the outputs of a call on one tape: results, gradients, and sums of either."""
    formula, tape, has_rows = call.formula, Tape(), call.ndim > 0
    inputs, loads = [], dict[Register, Column]()
    for array, (core, pattern) in enumerate(zip(call.input_cores, call.patterns, strict=True)):
        by_row = pattern is not None
        columns = [Column(array, index, by_row, by_row and has_rows) for index in np.ndindex(core)]
        inputs.append([tape.input(ROW if by_row else SHARED) for _ in columns])
        loads.update(zip(inputs[-1], columns, strict=True))
    count, results = len(formula.registers), flat(formula.results)
    renumbered = dict(zip(flat(formula.registers), flat(inputs[:count]), strict=True))
    moving = flat(inputs[output.number] for output in call.outputs if output.is_gradient)
    weighted = flat(formula.results[number] for number in call.weighted)
    weights = list(zip(weighted, flat(inputs[count:]), strict=True))

    def slopes_of(values: list[Register], rows: Guard) -> list[Register]:
        new = dict(zip(results, values, strict=True))
        return gradient(tape, [(new[old], weight) for old, weight in weights], moving, rows)

    # A row takes all the shortcuts or none, so that the usual way has no branches between them.
    values, usable = formula.tape.copy_to(tape, renumbered, results, shortcuts=True)
    if usable == tape.one:
        slopes = slopes_of(values, ())
    else:
        careful, _ = formula.tape.copy_to(tape, renumbered, results, shortcuts=False)
        usable = tape.apply("usually", usable)
        quick_slopes = slopes_of(values, (Condition(usable, True),))
        careful_slopes = slopes_of(careful, (Condition(usable, False),))
        slopes = list(map(partial(tape.apply, "add"), quick_slopes, careful_slopes))
        values = list(map(partial(tape.apply, "select", usable), values, careful))

    value_of = dict(zip(results, values, strict=True))
    slope_by = dict(zip(moving, slopes, strict=True))
    stores = {}
    for array, output in enumerate(call.outputs, start=len(inputs)):
        if output.is_gradient:
            registers = [slope_by[register] for register in inputs[output.number]]
        else:
            registers = [value_of[x] for x in flat([formula.results[output.number]])]
            registers = [_summed(tape, x) if output.summed else x for x in registers]
        for register, index in zip(registers, np.ndindex(call.core(output)), strict=True):
            by_row = not output.summed
            stores[Column(array, index, by_row, by_row and has_rows)] = register
    return Loop(tape, loads, stores)


def _summed(tape: Tape, register: Register) -> Register:
    """Sum the quick and the careful rows apart, so that the careful sum can be skipped too."""
    choice, select = tape.made_by(register, "select"), partial(tape.apply, "select")
    if not choice or not tape.made_by(choice[0], "usually"):
        return tape.apply("sum", register)
    usable, quick, careful = choice
    sides = select(usable, quick, tape.zero), select(usable, tape.zero, careful)
    return tape.apply("add", *(tape.apply("sum", side) for side in sides))


def lower(loop: Loop) -> Loop:
    """Keep only steps that the machine runs, and fuse each product that only one addition reads."""
    steps, levels, reads = loop.tape.steps, loop.tape.levels, _count_reads(loop)
    tape, new = Tape(), {}
    exists = tape.input()
    for register in sorted(reads):
        name, operands = steps[register]
        if name == "input":
            new[register] = tape.input(levels[register])
        elif name == "constant":
            new[register] = tape.constant(loop.tape.constants[register])
        elif name == "chain":
            new[register] = new[operands[0]]
        elif name == "sum":
            new[register] = _counted_sum(tape, new[operands[0]], exists)
        else:
            choices = zip(_FUSED.get(name, ()), operands, operands[::-1], strict=False)
            for fused, x, other in choices:
                factors = loop.tape.made_by(x, "multiply")
                if factors and reads[x] == 1 and levels[x] == levels[register]:
                    name, operands = fused, (*factors, other)
                    break
            new[register] = tape.apply(name, *map(new.__getitem__, operands))
    loads = {new[register]: column for register, column in loop.loads.items() if register in new}
    return Loop(tape, loads, {column: new[x] for column, x in loop.stores.items()}, exists)


def _count_reads(loop: Loop) -> Counter[Register]:
    """Count the readers of each register that the stores need."""
    reads = Counter(loop.stores.values())
    for register in reversed(range(len(loop.tape.steps))):
        if register in reads:
            name, operands = loop.tape.steps[register]
            for operand in operands[:1] if name == "chain" else operands:
                reads[operand] += 1
    return reads


def _counted_sum(tape: Tape, term: Register, exists: Register) -> Register:
    """Give a sum the rows that count: those that exist, and whose term is not selected away."""
    choice = tape.made_by(term, "select")
    if tape.zero not in choice[1:]:
        return tape.apply("sum", term, exists)
    condition, chosen, otherwise = choice
    if chosen == tape.zero:
        condition, chosen = tape.apply("not", condition), otherwise
    return tape.apply("sum", chosen, tape.apply("and", exists, condition))

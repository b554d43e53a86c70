"""The pass ``assemble``: from a schedule to the machine's instructions."""

from collections.abc import Iterator
from itertools import takewhile

from pymc_liebscher.compiler.machine import GROUP_SIZES, Assembly, Instruction
from pymc_liebscher.compiler.schedule import Schedule, Slots, Stretch
from pymc_liebscher.compiler.tape import Condition, Register


def assemble(order: Schedule, slots: Slots) -> Assembly:
    loop, slot = order.loop, slots.of

    def instruction(register: Register) -> Instruction:
        name, operands = loop.tape.steps[register].name, order.reads(register)
        if name == "input":
            return Instruction("load", (slot[register],), loop.loads[register])
        if name == "constant":
            return Instruction(name, (slot[register],), loop.tape.constants[register])
        groups = len(operands) // GROUP_SIZES[name] if name in GROUP_SIZES else None
        return Instruction(name, (slot[register], *map(slot.__getitem__, operands)), groups)

    def stores(name: str, by_row: bool) -> list[Instruction]:
        columns = [column for column in loop.stores if column.by_row == by_row]
        return [Instruction(name, (slot[loop.stores[column]],), column) for column in columns]

    zeros = [Instruction("constant", (slot[register],), 0.0) for register in order.sums]
    next_block = Instruction("next_block", (slot[loop.exists],), "end")
    code = Assembly(
        start=[*map(instruction, order.before), *zeros],
        block=[next_block, *map(instruction, order.loads)],
    )
    for number, tests in enumerate(_tests(order.stretches, slots)):
        code[f"tests {number}"] = tests
        code[f"stretch {number}"] = list(map(instruction, order.stretches[number].registers))
    code["stores"] = [*stores("store", by_row=True), Instruction("jump", detail="block")]
    totals = stores("total", by_row=False)
    code["end"] = [*map(instruction, order.after), *totals, Instruction("stop")]
    return code


def _tests(stretches: list[Stretch], slots: Slots) -> Iterator[list[Instruction]]:
    """Yield the tests before each stretch. One that fails skips all the stretches that need it."""
    passed: list[Condition] = []
    for number, stretch in enumerate(stretches):
        passed, tests = list(takewhile(stretch.guard.__contains__, passed)), []
        for condition in stretch.guard:
            if condition not in passed:
                passed.append(condition)
                later = range(number, len(stretches))
                ends = (f"tests {k}" for k in later if set(passed).difference(stretches[k].guard))
                name = "skip_if_none" if condition.holds else "skip_if_all"
                slot = slots.of[condition.register]
                tests.append(Instruction(name, (slot,), next(ends, "stores")))
        yield tests

"""The pass ``assemble``: from a schedule to the machine's instructions."""

from collections.abc import Iterator
from itertools import takewhile

from pymc_liebscher.compiler.machine import GROUP_SIZES, Instruction, Section
from pymc_liebscher.compiler.schedule import Schedule, Slots, Stretch
from pymc_liebscher.compiler.tape import Condition, Register


def assemble(order: Schedule, slots: Slots) -> Iterator[Section]:
    """Yield the sections one by one, as a long program has millions of instructions."""
    loop, slot = order.loop, slots.of

    def instruction(register: Register) -> Instruction:
        name, operands = order.step(register)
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
    yield Section("start", [*map(instruction, order.before), *zeros])
    next_block = Instruction("next_block", (slot[loop.exists],), "end")
    yield Section("block", [next_block, *map(instruction, order.loads)])
    for number, tests in enumerate(_tests(order.stretches, slots)):
        yield Section(f"tests {number}", tests)
        registers = order.stretches[number].registers
        yield Section(f"stretch {number}", list(map(instruction, registers)))
    yield Section("stores", [*stores("store", by_row=True), Instruction("jump", detail="block")])
    totals = stores("total", by_row=False)
    yield Section("end", [*map(instruction, order.after), *totals, Instruction("stop")])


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

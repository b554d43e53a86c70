"""The passes ``schedule`` and ``allocate``: the order of a loop's steps, and where results go."""

import heapq
from collections import Counter, defaultdict
from itertools import accumulate, groupby
from typing import NamedTuple

from pymc_liebscher.compiler.loop import Loop
from pymc_liebscher.compiler.tape import ROW, SHARED, TOTAL, Condition, Guard, Register, Step, Tape
from pymc_liebscher.compiler.vector import PRIMITIVES

# Costs count vector instructions. A cheaper branch is not worth testing for.
_WORTH_SKIPPING = 60
# LLVM's time grows faster than the length of a function.
_LONGEST_STRETCH = 1000
# The cost given to a step with a loop of its own. It is never turned into native code.
_COST_OF_A_LOOP = 8000


class Stretch(NamedTuple):
    """Steps that run together, unless no row of a block meets their guard."""

    guard: Guard
    registers: list[Register]
    cost: int
    # Whether only rows that cannot take the shortcuts need it.
    rare: bool


class Schedule(NamedTuple):
    """``before`` and ``after`` run once, and ``loads`` and ``stretches`` for each block of rows."""

    loop: Loop
    before: list[Register]
    loads: list[Register]
    stretches: list[Stretch]
    after: list[Register]
    # These are among the stretches, and start at zero.
    sums: list[Register]

    def step(self, register: Register) -> Step:
        """Return a step as the machine runs it, where a sum reads its own total too."""
        name, operands = self.loop.tape.steps[register]
        return name, (*operands, register) if name == "sum" else operands

    def __str__(self) -> str:
        parts = [("before the rows", self.before), ("loads", self.loads)]
        for number, stretch in enumerate(self.stretches):
            where = "".join(f", if {condition}" for condition in stretch.guard)
            parts.append((f"stretch {number}{where}", stretch.registers))
        parts.append(("after the rows", self.after))
        return "\n".join(f"{title}:{''.join(f' r{x}' for x in part)}" for title, part in parts)


class Slots(NamedTuple):
    """The place of each register in the machine's memory, and the stretch that last reads it."""

    of: dict[Register, int]
    last_read: dict[Register, int]

    def __str__(self) -> str:
        return " ".join(f"r{register}:s{slot}" for register, slot in self.of.items())


def schedule(loop: Loop) -> Schedule:
    """Take what all rows share out of the loop, and group the rest by the rows that need it."""
    tape, guards = loop.tape, loop.tape.guards(loop.stores.values())
    before, loads, sums, after, body = [], [], [], [], {}
    for register, guard in guards.items():
        if tape.levels[register] == SHARED:
            before.append(register)
        elif register in loop.loads:
            loads.append(register)
        elif tape.made_by(register, "sum"):
            sums.append(register)
            body[register] = guard
        elif tape.levels[register] == TOTAL:
            after.append(register)
        elif register != loop.exists:
            body[register] = guard
    return Schedule(loop, before, loads, _stretches(tape, body), after, sums)


def _stretches(tape: Tape, guards: dict[Register, Guard]) -> list[Stretch]:
    """Order the steps of a row in stretches with one guard, as few as their operands allow."""
    known = {name: primitive.cost for name, primitive in PRIMITIVES.items()}
    costs = {x: known.get(name, _COST_OF_A_LOOP) for x, (name, _) in enumerate(tape.steps)}
    rare = {Condition(x, False) for x, (name, _) in enumerate(tape.steps) if name == "usually"}
    guards = _worth_testing(guards, costs, rare)

    waiting, readers = {}, defaultdict(list)
    ready: dict[Guard, list[Register]] = defaultdict(list)
    for register, guard in guards.items():
        _, operands = tape.steps[register]
        needs = guards.keys() & {*operands, *dict(guard)}
        waiting[register] = len(needs)
        for operand in needs:
            readers[operand].append(register)
        if not needs:
            ready[guard].append(register)
    stretches, is_rare = [], False
    while ready:
        # Stay on the usual way, or on the rare one, and take outer branches before inner ones.
        guard = min(ready, key=lambda g: (rare.isdisjoint(g) == is_rare, len(g)))
        is_rare, queue, order = not rare.isdisjoint(guard), ready[guard], []
        while queue:
            order.append(heapq.heappop(queue))
            for reader in readers[order[-1]]:
                waiting[reader] -= 1
                if not waiting[reader]:
                    heapq.heappush(ready[guards[reader]], reader)
        del ready[guard]
        spent = dict(zip(order, accumulate(map(costs.__getitem__, order)), strict=True))
        for _, piece in groupby(spent.items(), key=lambda pair: pair[1] // _LONGEST_STRETCH):
            registers = [register for register, _ in piece]
            stretches.append(Stretch(guard, registers, sum(costs[x] for x in registers), is_rare))
    return stretches


def _worth_testing(
    guards: dict[Register, Guard], costs: dict[Register, int], rare: set[Condition]
) -> dict[Register, Guard]:
    """Keep the rare conditions, and after them those that can skip enough work."""
    work, behind = Counter[Guard](), Counter[Condition]()
    for register, guard in guards.items():
        work[guard] += costs[register]
    for guard, cost in work.items():
        behind.update(dict.fromkeys(guard, cost))
    usually = {condition.register for condition in rare}
    tested = {x for x in behind if behind[x] >= _WORTH_SKIPPING and x.register not in usually}
    kept = {g: (*(x for x in g if x in rare), *(x for x in g if x in tested)) for g in work}
    return {register: kept[guard] for register, guard in guards.items()}


def allocate(order: Schedule) -> Slots:
    """Give each register a slot. That of a row is free again after the last stretch to read it."""
    loop, last_read = order.loop, dict[Register, int]()
    for number, stretch in enumerate(order.stretches):
        read = [x for register in stretch.registers for x in order.step(register)[1]]
        last_read |= dict.fromkeys([*read, *dict(stretch.guard)], number)
    last_read |= dict.fromkeys([loop.exists, *loop.stores.values()], len(order.stretches))
    expiring = defaultdict(list)
    for register, number in last_read.items():
        if loop.tape.levels[register] == ROW:
            expiring[number].append(register)

    fixed = [loop.exists, *order.before, *order.loads, *order.sums, *order.after]
    slots = {register: slot for slot, register in enumerate(fixed)}
    free, count = list[int](), len(fixed)
    for number, stretch in enumerate(order.stretches):
        for register in stretch.registers:
            if register not in slots:
                slots[register] = free.pop() if free else count
                count = max(count, slots[register] + 1)
        free += [slots[register] for register in expiring[number]]
    return Slots(slots, last_read)

"""From a tape to a program: the order of its steps, their slots, and which become native code."""

import heapq
from array import array as Array
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import groupby, takewhile
from typing import NamedTuple

import numpy as np

from pymc_liebscher.compiler.machine import (
    SLOT,
    WIDTH,
    Handler,
    compile_handlers,
    machine,
    register_lanes,
)
from pymc_liebscher.compiler.tape import ROW, SHARED, TOTAL, Guard, Tape
from pymc_liebscher.compiler.vector import STEPS, Vector, bits

# Costs count vector instructions. A cheaper branch is not worth testing for.
_WORTH_SKIPPING = 60
# LLVM takes about a second for the budget, if no function is longer than a stretch.
_NATIVE_BUDGET, _LONGEST_STRETCH = 8000, 1000
# LLVM's time grows with the square of a function's stores, and native code gains little on them.
_MOST_STORES = 150
# A value spans two registers, so that instructions fill each other's latency; four up to this cost.
_SHORT = 500
# The budget covers too little of a program with more steps.
_MOST_STEPS_TO_EMIT = 100_000
# Native code repays its compilation after about this many rows.
_ROWS_BEFORE_EMITTING = 500_000


class Column(NamedTuple):
    """An entry of one of the arrays of a call. ``position`` leaves out the axis of the rows."""

    array: int
    # False for the only row, which has no axis, and None for what all rows share or sum to.
    has_axis: bool | None
    position: tuple[int, ...]

    @property
    def words(self) -> tuple[int, ...]:
        axes = int(bool(self.has_axis))
        return 2 + 4 * self.array, axes, *(*[0] * axes, *self.position, 0, 0, 0)[:3]


class _Stretch(NamedTuple):
    guard: Guard
    cost: int
    registers: list[int]
    # Whether only rows that cannot take the shortcuts need it.
    rare: bool


class Program:
    """Loads the sources, and stores the targets: by row, or summed over the lanes.

    Replayed and native steps round alike, so results do not depend on which has run.
    """

    def __init__(
        self, tape: Tape, sources: dict[int, Column], targets: Sequence[tuple[int, Column]]
    ) -> None:
        tape, sources, targets, exists = _lowered(tape, sources, targets)
        self._tape, self._rows = tape, 0
        guards = tape.guards(register for register, _ in targets)
        self._steps = steps = {register: tape.steps[register] for register in guards}
        sums = [register for register, step in steps.items() if step[0] == "sum"]
        # A sum reads its own slot too.
        steps |= {register: (*steps[register], register) for register in sums}
        phases: list[list[int]] = [[], [], []]
        for register in steps:
            phases[ROW if steps[register][0] == "sum" else tape.levels[register]].append(register)
        loads = [register for register in phases[ROW] if register in sources]
        body = _scheduled(steps, [r for r in phases[ROW] if steps[r][0] != "input"], guards)

        # A slot of a row is free again after the stretch that last reads it.
        self._last_read = {register: len(body) for register, _ in targets} | {exists: len(body)}
        for number, stretch in reversed(list(enumerate(body))):
            read = [x for register in stretch.registers for x in steps[register][1:]]
            for register in {*read, *(literal // 2 for literal in stretch.guard)}:
                self._last_read.setdefault(register, number)
        expiring = defaultdict(list)
        for register, number in self._last_read.items():
            if tape.levels[register] == ROW:
                expiring[number].append(register)
        fixed = dict.fromkeys([tape.zero, exists, *phases[SHARED], *loads, *sums, *phases[TOTAL]])
        self._slots = slots = {register: SLOT * number for number, register in enumerate(fixed)}
        self.size, free = len(slots), list[int]()

        handlers, words = machine()[0], list[int]()

        def write(register: int) -> None:
            name, *operands = steps.get(register, ("constant",))
            if name == "input":
                words.extend((handlers["load"], slots[register], *sources[register].words))
                return
            words.extend((handlers[name], slots[register]))
            if name == "constant":
                words.append(bits(tape.constants[register]))
            elif name not in STEPS:
                words.append(len(operands) // (2 if name == "log_dot" else 4))
            words.extend(map(slots.__getitem__, operands))

        def store(by_row: bool) -> None:
            handler = handlers["store" if by_row else "total"]
            for register, column in targets:
                if (column.has_axis is not None) == by_row:
                    words.extend((handler, slots[register], *column.words))

        for register in (tape.zero, *phases[SHARED]):
            write(register)
        for register in sums:
            words += handlers["constant"], slots[register], 0
        top = len(words)
        words += handlers["next_block"], slots[exists], 0
        for register in loads:
            write(register)
        self._places, tests = [], dict[int, int]()

        def end_tests(guard: Guard) -> None:
            """A failed test skips all the following stretches that share its literal."""
            kept = list(takewhile(guard.__contains__, tests))
            for literal in list(tests)[len(kept) :]:
                test = tests.pop(literal)
                words[test + 2] = len(words) - test

        for number, stretch in enumerate(body):
            end_tests(stretch.guard)
            for literal in stretch.guard:
                if literal not in tests:
                    tests[literal], skip = (
                        len(words),
                        "skip_if_none" if literal % 2 else "skip_if_all",
                    )
                    words += handlers[skip], slots[literal // 2], 0
            start = len(words)
            for register in stretch.registers:
                if register not in slots:
                    slots[register] = free.pop() if free else SLOT * self.size
                    self.size = max(self.size, slots[register] // SLOT + 1)
                write(register)
            free += [slots[register] for register in expiring[number]]
            self._places.append((start, len(words) - start))
        end_tests(())
        store(by_row=True)
        words += handlers["skip_if_none"], slots[tape.zero], top - len(words)
        words[top + 2] = len(words) - top
        for register in phases[TOTAL]:
            write(register)
        store(by_row=False)
        self.code = np.array([handlers["unpack"], *words, handlers["stop"]], dtype="int64")
        # Numba fills in the table itself, and starts at the second word.
        self.address, self._body = self.code.ctypes.data + 8, body

    @property
    def memory(self) -> int:
        """The number of doubles that a run needs, with room to align them."""
        return WIDTH * (self.size + 1)

    def emit(self) -> None:
        """Replace stretches by native code, those that are least often skipped first."""
        if not self._body or len(self._steps) > _MOST_STEPS_TO_EMIT:
            return
        budget, chosen = _NATIVE_BUDGET, []
        for number, stretch in sorted(enumerate(self._body), key=lambda pair: len(pair[1].guard)):
            stores = sum(self._last_read[register] > number for register in stretch.registers)
            suits = len(stretch.registers) > 1 and stores <= _MOST_STORES and not stretch.rare
            if suits and stretch.cost <= budget:
                budget -= stretch.cost
                chosen.append(number)
        writers = [partial(self._write_native, number) for number in chosen]
        lanes = register_lanes() * (4 if _NATIVE_BUDGET - budget <= _SHORT else 2)
        for number, address in zip(chosen, compile_handlers(writers, lanes), strict=False):
            self.code[1 + self._places[number][0]] = address
        self._body = []

    def _write_native(self, number: int, h: Handler) -> int:
        values: dict[int, Vector] = {}
        with h.loop(WIDTH // h.lanes) as part:
            file = h.offset("%file", part, 8 * h.lanes)

            def operand(x: int) -> Vector:
                if x == self._tape.zero:
                    return h.constant(0.0)
                if self._tape.levels[x] == SHARED:
                    return h.repeated(h.offset(file, self._slots[x]))
                if x not in values:
                    values[x] = h.read(h.offset(file, self._slots[x]))
                return values[x]

            for register in self._body[number].registers:
                name, *operands = self._steps[register]
                values[register] = STEPS[name][0](*map(operand, operands)).rounded()
                if name == "sum" or self._last_read[register] > number:
                    h.write(values[register], h.offset(file, self._slots[register]))
        return self._places[number][1]

    def run(self, rows: int, memory: np.ndarray, arrays: Sequence[np.ndarray]) -> None:
        """Run on these arrays, and turn to native code once that pays."""
        self._rows += rows
        if self._rows > _ROWS_BEFORE_EMITTING:
            self.emit()
        self.run_as_it_is(rows, memory, arrays)

    def run_as_it_is(self, rows: int, memory: np.ndarray, arrays: Sequence[np.ndarray]) -> None:
        table = Array("q", [rows, len(arrays), *[0] * (4 * len(arrays))])
        table[2::4] = Array("q", map(id, arrays))
        machine()[2](self.address - 8, memory.ctypes.data, table.buffer_info()[0])


def _lowered(
    tape: Tape, sources: dict[int, Column], targets: Sequence[tuple[int, Column]]
) -> tuple[Tape, dict[int, Column], list[tuple[int, Column]], int]:
    """Drop the notes on derivatives, and fuse each product that only one addition reads.

    The last result is a new input, for whether a row exists. Each sum gets the rows that count.
    """
    steps, levels = tape.steps, tape.levels
    reads = Counter(register for register, _ in targets)
    for register in range(len(steps) - 1, -1, -1):
        if register in reads:
            step = steps[register]
            for operand in step[1:2] if step[0] == "chain" else step[1:]:
                reads[operand] += 1
    plain, new = Tape(), {}
    exists = plain.input()
    for register in sorted(reads):
        name, *operands = steps[register]
        if name == "input":
            new[register] = plain.input(levels[register])
        elif name == "constant":
            new[register] = plain.constant(tape.constants[register])
        elif name == "chain":
            new[register] = new[operands[0]]
        elif name == "sum":
            term, counts = new[operands[0]], exists
            if plain.steps[term][0] == "select" and plain.zero in plain.steps[term][2:]:
                _, condition, chosen, otherwise = plain.steps[term]
                if chosen == plain.zero:
                    condition, chosen = plain.apply("not", condition), otherwise
                term, counts = chosen, plain.apply("and", exists, condition)
            new[register] = plain.apply(name, term, counts)
        else:
            for fused, x, other in zip(
                _FUSED.get(name, ()), operands, operands[::-1], strict=False
            ):
                if steps[x][0] == "multiply" and reads[x] == 1 and levels[x] == levels[register]:
                    name, operands = fused, [*steps[x][1:], other]
                    break
            new[register] = plain.apply(name, *map(new.__getitem__, operands))
    loaded = {new[register]: column for register, column in sources.items() if register in new}
    return plain, loaded, [(new[register], column) for register, column in targets], exists


_FUSED = {"add": ("multiply_add",) * 2, "subtract": ("multiply_subtract", "subtract_multiply")}


def _scheduled(
    steps: dict[int, tuple], body: list[int], guards: dict[int, Guard]
) -> list[_Stretch]:
    """Order the steps of a row in stretches with one guard, as few as their operands allow."""
    cost = {r: STEPS[steps[r][0]][2] if steps[r][0] in STEPS else _NATIVE_BUDGET for r in body}
    behind = Counter[int]()
    for register in body:
        for literal in guards[register]:
            behind[literal] += cost[register]
    usual = {2 * register + 1 for register, step in steps.items() if step[0] == "usually"}
    rare = {literal - 1 for literal in usual}
    tested = {x for x in behind if behind[x] >= _WORTH_SKIPPING} - usual - rare
    kept = {
        guard: (*(x for x in guard if x in rare), *(x for x in guard if x in tested))
        for guard in set(guards.values())
    }

    waiting, readers = {}, defaultdict(list)
    ready: dict[Guard, list[int]] = defaultdict(list)
    for register in body:
        guard = kept[guards[register]]
        needs = {x for x in (*steps[register][1:], *(x // 2 for x in guard)) if x in cost} - {
            register
        }
        waiting[register] = len(needs)
        for operand in needs:
            readers[operand].append(register)
        if not needs:
            ready[guard].append(register)
    stretches, is_rare = [], False
    while ready:
        guard = min(ready, key=lambda g: (rare.isdisjoint(g) == is_rare, len(g)))
        is_rare = not rare.isdisjoint(guard)
        queue, order = ready[guard], []
        while queue:
            order.append(heapq.heappop(queue))
            for reader in readers[order[-1]]:
                waiting[reader] -= 1
                if not waiting[reader]:
                    heapq.heappush(ready[kept[guards[reader]]], reader)
        del ready[guard]
        totals = np.cumsum([cost[register] for register in order]) // _LONGEST_STRETCH
        for _, piece in groupby(zip(totals.tolist(), order, strict=True), key=lambda pair: pair[0]):
            registers = [register for _, register in piece]
            stretches.append(
                _Stretch(guard, sum(map(cost.__getitem__, registers)), registers, is_rare)
            )
    return stretches

"""All the passes in their order, and the last of them: native code in place of stretches."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from pymc_liebscher.compiler.assembly import assemble
from pymc_liebscher.compiler.call import Call
from pymc_liebscher.compiler.loop import differentiate, lower
from pymc_liebscher.compiler.machine import SLOT, WIDTH, Handler, machine
from pymc_liebscher.compiler.native import Library, register_lanes
from pymc_liebscher.compiler.schedule import Schedule, Slots, allocate, schedule
from pymc_liebscher.compiler.tape import SHARED, Register
from pymc_liebscher.compiler.vector import PRIMITIVES, Vector
from pymc_liebscher.numerics.threads import one_at_a_time

# LLVM takes about a second for this many vector instructions.
_NATIVE_BUDGET = 8000
# LLVM's time grows with the square of a function's stores, and native code gains little on them.
_MOST_STORES = 150
# A value spans two of the processor's registers, so that one computes while the other waits for a
# result. In a program of up to this cost it spans four.
_SHORT = 500
# The budget covers too little of a program with more steps.
_MOST_STEPS_TO_EMIT = 100_000
# Native code repays its compilation after about this many rows.
_ROWS_BEFORE_EMITTING = 500_000


class Program:
    """The machine's code for one call. Any number of threads may run it at once.

    A stretch rounds alike as instructions and as native code, so results do not depend on ``emit``.
    """

    def __init__(self, call: Call) -> None:
        order = schedule(lower(differentiate(call)))
        slots = allocate(order)
        self._machine, self._rows = machine(), 0
        self._code, self._places = self._machine.encode(assemble(order, slots))
        # What ``emit`` needs, until it has run.
        self._plan = (order, slots) if len(slots.of) <= _MOST_STEPS_TO_EMIT else None
        self.address = self._code.ctypes.data
        # One more slot leaves room to align the others.
        self.source = call.source(memory=WIDTH * (max(slots.of.values()) + 2))

    @one_at_a_time()
    def emit(self) -> None:
        """Replace stretches by native code. A thread that is running takes either form."""
        if self._plan is None:
            return
        chosen = _worth_emitting(*self._plan)
        lanes = register_lanes() * (4 if sum(chosen.values()) <= _SHORT else 2)
        places = {number: self._places[f"stretch {number}"] for number in chosen}
        functions = {f"stretch_{n}": _native(*self._plan, n, lanes, len(places[n])) for n in chosen}
        # The code is freed with its library, which the program must therefore keep.
        self._library = Library(functions)
        for place, name in zip(places.values(), functions, strict=True):
            self._code[place.start] = self._library.address(name)
        self._plan = None

    def function(self, emit_later: bool) -> Callable:
        """Return the call as a function of NumPy arrays, which may emit once that pays."""
        names: dict[str, Any] = {"np": np, "run": partial(self._run, emit_later)}
        exec(self.source, names)
        return names["rowwise"]

    def _run(self, emit_later: bool, rows: int, arrays: tuple[np.ndarray, ...]) -> None:
        if emit_later and self._plan is not None:
            self._rows += rows
            if self._rows > _ROWS_BEFORE_EMITTING:
                self.emit()
        self._machine.run(self.address, rows, arrays)


program_of = one_at_a_time()(lru_cache(maxsize=64)(Program))


def _worth_emitting(order: Schedule, slots: Slots) -> dict[int, int]:
    """Return the cost of each stretch that fits the budget, those least often skipped first."""
    budget, chosen = _NATIVE_BUDGET, {}
    for number, stretch in sorted(enumerate(order.stretches), key=lambda pair: len(pair[1].guard)):
        stores = sum(slots.last_read[register] > number for register in stretch.registers)
        suits = len(stretch.registers) > 1 and stores <= _MOST_STORES and not stretch.rare
        if suits and stretch.cost <= budget:
            budget -= stretch.cost
            chosen[number] = stretch.cost
    return chosen


def _native(order: Schedule, slots: Slots, number: int, lanes: int, words: int) -> Handler:
    """Write one handler for a whole stretch, which stores only the values that outlive it."""
    tape, h = order.loop.tape, Handler(lanes)
    values: dict[Register, Vector] = {}
    with h.loop(WIDTH // lanes) as part:
        memory = h.offset("%memory", part, 8 * lanes)

        def place(register: Register) -> str:
            return h.offset(memory, SLOT * slots.of[register])

        def operand(register: Register) -> Vector:
            if register == tape.zero:
                return h.constant(0.0)
            if tape.levels[register] == SHARED:
                return h.repeated(place(register))
            if register not in values:
                values[register] = h.read(place(register))
            return values[register]

        for register in order.stretches[number].registers:
            name, operands = order.step(register)
            values[register] = PRIMITIVES[name].write(*map(operand, operands)).rounded()
            if name == "sum" or slots.last_read[register] > number:
                h.write(values[register], place(register))
    h.advance(words)
    return h

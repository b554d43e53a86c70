"""Writing a tape: arrays of register numbers stand in for arrays of values."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from pymc_liebscher.numerics.tape.machine import (
    ADD,
    DOT,
    EXP,
    EXPM1,
    LINEAR,
    LOG,
    LOG1P,
    LOG_DOT,
    MULTIPLY,
    POWER,
    SELECT,
    SUBTRACT,
)


class UnrecordableError(Exception):
    """A formula is too long for a tape, or has an operation that the machine lacks."""


class Tape(NamedTuple):
    """Two programs, whose rows are an instruction's code and three operands.

    ``setup`` runs once. Its registers are the shared inputs, the ``constants``, then its results.
    ``body`` runs for each row. Its registers are the row's inputs, the ``imports`` from the
    setup, then its results. DOT and LOG_DOT name a range of ``terms``, whose rows are the
    registers of two factors on the log scale, then on the linear scale.
    """

    setup: np.ndarray
    body: np.ndarray
    terms: np.ndarray
    constants: np.ndarray
    imports: np.ndarray
    outputs: np.ndarray


class Recorder:
    """Collects instructions, each distinct one once."""

    def __init__(self, shared: int, width: int, max_size: float = np.inf) -> None:
        self.shared, self.row = np.arange(shared), shared + np.arange(width)
        # An instruction is its code followed by its operands; inputs and constants have neither.
        self._instructions: list[tuple[int, ...]] = [()] * (shared + width)
        self._varies = [False] * shared + [True] * width
        self._registers: dict[tuple[int, ...] | float, int] = {}
        self._constants: dict[int, float] = {}
        # Many sums are dropped again, so their terms are written out only at the end.
        self._sums: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._max_size = max_size
        self.zero, self.one = self._constant(0.0), self._constant(1.0)

    def constant(self, values: Any) -> np.ndarray:
        distinct, positions = np.unique(np.asarray(values, dtype="float64"), return_inverse=True)
        registers = np.array([self._constant(value) for value in distinct.tolist()], dtype=int)
        return np.asarray(registers[positions.reshape(np.shape(values))])

    def apply(self, code: int, *operands: Any) -> np.ndarray:
        """Record an elementwise instruction, with broadcasting."""
        arrays = np.broadcast_arrays(*operands)
        keys = np.ravel_multi_index([a.ravel() for a in arrays], [len(self._varies)] * len(arrays))
        _, first, positions = np.unique(keys, return_index=True, return_inverse=True)
        distinct = zip(*(array.flat[first].tolist() for array in arrays), strict=True)
        registers = np.array([self._simplified(code, *row) for row in distinct], dtype=int)
        return registers[positions].reshape(arrays[0].shape)

    def log_dots(self, logs: np.ndarray, groups: Sequence[np.ndarray]) -> list[int]:
        """For each group of rows (i, j), record the log of the sum of exp(logs[i] + logs[j])."""
        scales = np.stack([logs, self.apply(LINEAR, logs)])
        varies = any(self._varies[register] for register in logs.tolist())
        results = []
        for group in groups:
            total = self._append((DOT,), varies)
            self._sums[total] = scales, group
            results.append(self._append((LOG_DOT, total), varies))
        return results

    def _operands(self, register: int) -> Sequence[int]:
        if register in self._sums:
            scales, group = self._sums[register]
            return scales[:, group].swapaxes(0, 1).ravel().tolist()
        return self._instructions[register][1:]

    def _simplified(self, code: int, *operands: int) -> int:
        a, b = operands[0], operands[-1]
        if code == SELECT and a in self._constants:
            return operands[1] if self._constants[a] else b
        if code == POWER and (exponent := self._constants.get(b)) in (0, 1, 2):
            return self._record((MULTIPLY, a, a)) if exponent == 2 else a if exponent else self.one
        if code == MULTIPLY and self.zero in operands:
            return self.zero
        neutral = self.one if code == MULTIPLY else self.zero
        if code in (ADD, MULTIPLY, SUBTRACT) and b == neutral:
            return a
        if code in (ADD, MULTIPLY) and a == neutral:
            return b
        return self._record(self._stabilised(code, *operands))

    def _stabilised(self, code: int, *operands: int) -> tuple[int, ...]:
        """Keep log(1 + x) and exp(x) - 1 precise in users' links, as PyTensor's rewrites do."""
        if code == LOG and (excess := self._without_one(operands[0])) is not None:
            return LOG1P, excess
        if code == SUBTRACT and self.one in operands:
            a, b = operands
            match self._instructions[a if b == self.one else b]:
                case (inner, x) if inner == EXP and b == self.one:
                    return EXPM1, x
                case (inner, x) if inner == EXP:
                    return SUBTRACT, self.zero, self._record((EXPM1, x))
        return code, *operands

    def _without_one(self, register: int, depth: int = 3) -> int | None:
        """Return a short sum without its term 1, and None if it has no such term."""
        if register == self.one:
            return self.zero
        match self._instructions[register]:
            case (code, a, b) if depth and code in (ADD, SUBTRACT):
                if (rest := self._without_one(a, depth - 1)) is not None:
                    return self._simplified(code, rest, b)
                if code == ADD and (rest := self._without_one(b, depth - 1)) is not None:
                    return self._simplified(ADD, a, rest)
        return None

    def _constant(self, value: float) -> int:
        if value not in self._registers:
            self._registers[value] = self._append((), varies=False)
            self._constants[self._registers[value]] = value
        return self._registers[value]

    def _record(self, instruction: tuple[int, ...]) -> int:
        if instruction not in self._registers:
            varies = any(map(self._varies.__getitem__, instruction[1:]))
            self._registers[instruction] = self._append(instruction, varies)
        return self._registers[instruction]

    def _append(self, instruction: tuple[int, ...], varies: bool) -> int:
        if len(self._instructions) >= self._max_size:
            raise UnrecordableError(f"more than {self._max_size} instructions")
        self._instructions.append(instruction)
        self._varies.append(varies)
        return len(self._instructions) - 1

    def finish(self, outputs: np.ndarray) -> Tape:
        """Return the tape of these registers, without what they do not need."""
        results = outputs.ravel().tolist()
        needed = set(results)
        for register in reversed(range(len(self._instructions))):
            if register in needed:
                needed.update(self._operands(register))
        steps = [register for register in sorted(needed) if self._instructions[register]]
        setup = [register for register in steps if not self._varies[register]]
        body = [register for register in steps if self._varies[register]]
        constants = [register for register in self._constants if register in needed]
        read = {*results, *chain.from_iterable(map(self._operands, body))}
        imports = sorted(register for register in read if not self._varies[register])

        in_setup = _numbered([*self.shared.tolist(), *constants, *setup])
        in_body = _numbered([*self.row.tolist(), *imports, *body])
        terms: list[int] = []
        programs = self._encode(setup, in_setup, terms), self._encode(body, in_body, terms)
        return Tape(
            *programs,
            terms=np.array(terms, dtype="uint32").reshape(-1, 4),
            constants=np.array([self._constants[register] for register in constants], dtype=float),
            imports=np.array([in_setup[register] for register in imports], dtype="uint32"),
            outputs=np.array([in_body[register] for register in results], dtype="uint32"),
        )

    def _encode(self, steps: Sequence[int], place: dict[int, int], terms: list[int]) -> np.ndarray:
        rows: list[tuple[int, ...]] = []
        ranges = {}
        for register in steps:
            code, *operands = self._instructions[register]
            if code == DOT:
                start = len(terms) // 4
                terms += map(place.__getitem__, self._operands(register))
                ranges[register] = start, len(terms) // 4
                rows.append((code, *ranges[register], 0))
            elif code == LOG_DOT:
                rows.append((code, *ranges[operands[0]], place[operands[0]]))
            else:
                rows.append((code, *map(place.__getitem__, operands), 0, 0)[:4])
        return np.array(rows, dtype="uint32").reshape(-1, 4)


def _numbered(registers: Sequence[int]) -> dict[int, int]:
    return {register: place for place, register in enumerate(registers)}

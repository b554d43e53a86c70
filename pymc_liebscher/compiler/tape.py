"""A formula as a list of scalar steps, each of which writes a register of its own."""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

# The number of a step on its tape, which also names the result of that step.
Register: TypeAlias = int
Number: TypeAlias = "Value | float"
# When a register is computed: once before the rows, for each row, or once from sums over them.
Level = IntEnum("Level", ["SHARED", "ROW", "TOTAL"])
SHARED, ROW, TOTAL = Level.SHARED, Level.ROW, Level.TOTAL
# A name and its operands. Millions of named tuples would keep the garbage collector busy.
Step: TypeAlias = tuple[str, tuple[Register, ...]]


class Condition(NamedTuple):
    """Met by the rows in which the register is true (not zero), or by those where it is false."""

    register: Register
    holds: bool

    def __str__(self) -> str:
        return f"r{self.register}" if self.holds else f"not r{self.register}"


# The conditions that a row must meet to need a register; the outermost comes first.
Guard: TypeAlias = tuple[Condition, ...]

_FOLDS: dict[str, Callable] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "negate": operator.neg,
    "less": operator.lt,
    "at_most": operator.le,
    "equal": operator.eq,
    "not": operator.not_,
}
_LEVELS = {"sum": TOTAL, "log_dot": ROW}
_COMMUTATIVE = {"add", "multiply", "equal", "and", "or"}


class UnrecordableError(Exception):
    """A formula cannot be put on a tape. The message says why."""


class Tape:
    """Collects steps, each distinct one once, and simplifies them as they come.

    A step is one of ``vector.PRIMITIVES``, an ``input``, a ``constant``, or one of these:

    - ``chain``: its first operand. The others are pairs of an argument and the derivative by it.
    - ``shortcut``: a condition, a quick form that is right where it holds, and the careful form.
    - ``log_dot``: the log of a sum of products, from the logs of their factors in pairs.
    - ``log_dot_slope``: the sum of w exp(a + b - log_dot), over groups of those four operands.
    """

    def __init__(self, limit: float = math.inf) -> None:
        self.steps: list[Step] = []
        self.levels: list[Level] = []
        self.constants: dict[Register, float] = {}
        self._known: dict[Any, Register] = {}
        self._limit = limit
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def __str__(self) -> str:
        return "\n".join(map(self.describe, range(len(self.steps))))

    def describe(self, register: Register) -> str:
        name, operands = self.steps[register]
        words = [str(self.constants.get(register, name)), *(f"r{x}" for x in operands)]
        return f"r{register} = {' '.join(words)}"

    def input(self, level: Level = ROW) -> Register:
        return self._append(("input", ()), level)

    def constant(self, number: float) -> Register:
        # As text, NaN equals itself. Adding zero turns -0.0 into 0.0.
        key = repr(float(number) + 0.0)
        if key not in self._known:
            self._known[key] = self._append(("constant", ()), SHARED)
            self.constants[self._known[key]] = float(key)
        return self._known[key]

    def apply(self, name: str, *operands: Register) -> Register:
        if name in _COMMUTATIVE and operands[0] > operands[1]:
            operands = operands[::-1]
        register = self._known.get(step := (name, operands))
        if register is None:
            register = self._simplified(name, operands)
            if register is None:
                level = _LEVELS.get(name) or max(map(self.levels.__getitem__, operands))
                register = self._append(step, level)
            self._known[step] = register
        return register

    def has(self, name: str, *operands: Register) -> bool:
        return (name, operands) in self._known

    def made_by(self, register: Register, name: str) -> tuple[Register, ...]:
        """Return the operands of a register's step if that has this name, and else nothing."""
        own, operands = self.steps[register]
        return operands if own == name else ()

    def _append(self, step: Step, level: Level) -> Register:
        if len(self.steps) >= self._limit:
            raise UnrecordableError(f"it has more than {self._limit} steps")
        self.steps.append(step)
        self.levels.append(level)
        return len(self.steps) - 1

    def _simplified(self, name: str, operands: tuple[Register, ...]) -> Register | None:
        a, b = operands[0], operands[-1]
        constants, levels, apply = self.constants, self.levels, self.apply
        if name in _FOLDS and a in constants and b in constants:
            return self.constant(_FOLDS[name](*map(constants.get, operands)))
        (made_a, of_a), (made_b, of_b) = self.steps[a], self.steps[b]
        match name:
            case "select" if a in constants or operands[1] == b:
                return operands[1] if constants.get(a) else b
            case "select" if made_a == "not":
                return apply(name, *of_a, b, operands[1])
            case "and" if a in constants:
                return b if constants[a] else a
            case "or" if a in constants:
                return a if constants[a] else b
            case "not" | "negate" if made_a == name:
                return of_a[0]
            case "add" | "subtract" if a == self.zero:
                return b if name == "add" else apply("negate", b)
            case "subtract" if b == self.zero:
                return a
            case "subtract" if self.has(name, b, a) and a != b:
                return apply("negate", apply(name, b, a))
            case "multiply" if a in (self.zero, self.one):
                return a if a == self.zero else b
            case "divide" if b == self.one:
                return a
            # Minus signs move outwards, until an addition absorbs them.
            case "add" | "subtract" if made_b == "negate":
                return apply("add" if name == "subtract" else "subtract", a, *of_b)
            case "add" if made_a == "negate":
                return apply("subtract", b, *of_a)
            case "subtract" if made_a == "negate" and levels[a] >= levels[b]:
                return apply("negate", apply("add", *of_a, b))
            case "multiply" | "divide" if made_a == "negate" and levels[a] >= levels[b]:
                return apply("negate", apply(name, *of_a, b))
            case "multiply" | "divide" if made_b == "negate" and levels[b] >= levels[a]:
                return apply("negate", apply(name, a, *of_b))
            # Factors that all rows share are multiplied once.
            case "multiply" if {levels[a], levels[b]} == {SHARED, ROW}:
                outer, product = sorted(operands, key=levels.__getitem__)
                if factors := self.made_by(product, name):
                    inner, row = sorted(factors, key=levels.__getitem__)
                    if levels[inner] == SHARED:
                        return apply(name, apply(name, outer, inner), row)
        return None

    def guards(
        self, results: Iterable[Register], shortcuts: bool | None = None
    ) -> dict[Register, Guard]:
        """Return the registers that the results need, in order, each with its guard.

        ``shortcuts`` says whether all of them are taken, or none; None keeps both ways.
        """
        found: dict[Register, Guard] = dict.fromkeys(results, ())
        steps, levels = self.steps, self.levels

        def need(operand: Register, guard: Guard) -> None:
            before = found.setdefault(operand, guard)
            if before and before != guard:
                found[operand] = common([before, guard])

        for register in range(max(found, default=-1), -1, -1):
            if (guard := found.get(register)) is None:
                continue
            (name, operands), level = steps[register], levels[register]
            if name == "shortcut" and shortcuts is not None:
                operands = operands[:2] if shortcuts else operands[2:]
            elif name == "sum":
                found[register] = guard = self._guard_of_sum(counts=operands[1])
                need(operands[1], ())
                level = ROW
            for position, operand in enumerate(operands):
                if levels[operand] != level:
                    need(operand, ())
                elif name == "select" and position:
                    need(operand, within(guard, Condition(operands[0], position == 1)))
                else:
                    need(operand, guard)
        return dict(sorted(found.items()))

    def _guard_of_sum(self, counts: Register) -> Guard:
        """A lowered sum counts the rows that exist, or those that also meet a condition."""
        if not (both := self.made_by(counts, "and")):
            return ()
        negated = self.made_by(both[1], "not")
        return (Condition(negated[0], False) if negated else Condition(both[1], True),)

    def copy_to(
        self,
        other: "Tape",
        inputs: dict[Register, Register],
        results: Sequence[Register],
        shortcuts: bool | None = None,
    ) -> tuple[list[Register], Register]:
        """Record on another tape what the results need, given the new registers of the inputs.

        Return the new results, and the condition that every shortcut taken was usable. A ``select``
        is dropped if its guard already decides it. Formulas have many such, to keep the gradient of
        their graph finite.
        """
        new, taken = dict(inputs), []
        for register, guard in self.guards(results, shortcuts).items():
            name, operands = self.steps[register]
            if name == "constant":
                new[register] = other.constant(self.constants[register])
            elif name == "shortcut" and shortcuts is not None:
                usable, quick, careful = operands
                new[register] = new[quick if shortcuts else careful]
                taken += [(new[usable], guard)] if shortcuts else []
            elif name == "select" and operands[0] in dict(guard):
                new[register] = new[operands[2 if Condition(operands[0], False) in guard else 1]]
            elif name != "input":
                new[register] = other.apply(name, *map(new.__getitem__, operands))
        all_usable = other.one
        for usable, guard in taken:
            # A shortcut on a branch that the row does not take counts as usable.
            for condition in reversed(guard):
                sides = (usable, other.one) if condition.holds else (other.one, usable)
                usable = other.apply("select", new[condition.register], *sides)
            all_usable = other.apply("and", all_usable, usable)
        return [new[register] for register in results], all_usable


def within(guard: Guard, condition: Condition) -> Guard:
    return guard if condition in guard else (*guard, condition)


def common(guards: Sequence[Guard]) -> Guard:
    return tuple(x for x in guards[0] if all(x in other for other in guards[1:]))


def _operator(name: str, reflected: bool = False) -> Callable[["Value", Number], "Value"]:
    def method(self: "Value", other: Number) -> "Value":
        return self.step(name, other, self) if reflected else self.step(name, self, other)

    return method


class Value:
    """A register, with arithmetic that records steps."""

    __slots__ = ("register", "tape")

    def __init__(self, tape: Tape, register: Register) -> None:
        self.tape, self.register = tape, register

    def step(self, name: str, *operands: Number) -> "Value":
        tape = self.tape
        registers = [x.register if isinstance(x, Value) else tape.constant(x) for x in operands]
        return Value(tape, tape.apply(name, *registers))

    def made_by(self, name: str) -> list["Value"]:
        return [Value(self.tape, x) for x in self.tape.made_by(self.register, name)]

    @property
    def constant(self) -> float | None:
        return self.tape.constants.get(self.register)

    def __call__(self, name: str) -> "Value":
        return self.step(name, self)

    def select(self, chosen: Number, otherwise: Number) -> "Value":
        return self.step("select", self, chosen, otherwise)

    def __neg__(self) -> "Value":
        return self("negate")

    def __invert__(self) -> "Value":
        return self("not")

    def __abs__(self) -> "Value":
        [value] = self.made_by("negate") or [self]
        return (value < 0).select(-value, value)

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("multiply")
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", reflected=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", reflected=True)
    __lt__, __gt__ = _operator("less"), _operator("less", reflected=True)
    __le__, __ge__ = _operator("at_most"), _operator("at_most", reflected=True)
    __and__, __or__, equals = _operator("and"), _operator("or"), _operator("equal")

"""The machine that runs a program, on a block of ``WIDTH`` rows at a time.

Code is an array of 64-bit words. Each instruction is the address of its handler, then its operands;
a handler returns the address of the next instruction. Each slot of the memory holds one value for
a block of rows. The table has the number of rows, the first row of the block, and then the address
and three strides of each array. The first of those arrays is the memory.
"""

import ctypes
from array import array as Array
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from pymc_liebscher.compiler.native import Library
from pymc_liebscher.compiler.vector import PRIMITIVES, Vector, Writer, bits, exp, log
from pymc_liebscher.numerics.threads import one_at_a_time

WIDTH = 32
SLOT = 8 * WIDTH
# Positions in the table, and the number of words that each array has there.
_ROWS, _FIRST_ROW, _ARRAYS, ARRAY_WORDS = 0, 1, 2, 4
# Instructions with any number of operands, which come in groups of this size.
GROUP_SIZES = {"log_dot": 2, "log_dot_slope": 4}


class Column(NamedTuple):
    """An entry of one of a call's arrays, which are its inputs and then its outputs."""

    array: int
    # Along the array's core axes.
    position: tuple[int, ...]
    # Otherwise all rows share it, or sum to it.
    by_row: bool
    # A call for a single row has no such axis.
    has_row_axis: bool

    def __str__(self) -> str:
        index = ", ".join(["row"] * self.has_row_axis + list(map(str, self.position)))
        return f"array{self.array}[{index}]" if index else f"array{self.array}"

    @property
    def words(self) -> tuple[int, ...]:
        """The array's position in the table, whether to step along it, and three indices."""
        indices = (*[0] * self.has_row_axis, *self.position, 0, 0, 0)[:3]
        return _ARRAYS + ARRAY_WORDS * (1 + self.array), self.has_row_axis, *indices


class Instruction(NamedTuple):
    """Its words are the handler, the first slot, the detail, and the other slots."""

    name: str
    # A result comes before the operands.
    slots: tuple[int, ...] = ()
    # A column, the label to jump to, a constant, or the number of groups of operands.
    detail: Column | str | float | None = None

    def __str__(self) -> str:
        detail = [] if self.detail is None else [f"({self.detail})"]
        return " ".join([self.name, *(f"s{slot}" for slot in self.slots), *detail])


class Section(NamedTuple):
    """Instructions under a label, to which others can jump."""

    label: str
    instructions: list[Instruction]

    def __str__(self) -> str:
        return "\n  ".join([f"{self.label}:", *map(str, self.instructions)])


class Handler(Writer):
    """Writes the function for one instruction, whose address is %code."""

    def __init__(self, lanes: int = WIDTH) -> None:
        super().__init__(lanes, ["code", "memory", "table"])

    def word(self, index: object, array: str = "%code") -> str:
        return self.load("i64", self.offset(array, index, 8))

    def slot(self, index: object) -> str:
        return self.offset("%memory", self.word(index))

    def read(self, address: str) -> Vector:
        return Vector(self, self.load(self.floats, address))

    def write(self, vector: object, address: str) -> None:
        self.store(self.floats, vector, address)

    def advance(self, words: object) -> None:
        self.lines.append(f"ret i64 {self.offset('%code', words, 8)}")

    def rows_left(self) -> str:
        rows, first = self.word(_ROWS, "%table"), self.word(_FIRST_ROW, "%table")
        return self.value(f"sub i64 {rows}, {first}")

    def column(self) -> tuple[str, str]:
        """Read ``Column.words``. Return the address for this block, and the stride between rows."""
        entry = self.offset("%table", self.word(2), 8)
        address = self.word(0, entry)
        for axis in range(3):
            address = self.offset(address, self.word(4 + axis), self.word(1 + axis, entry))
        stride = self.value(f"mul i64 {self.word(3)}, {self.word(1, entry)}")
        return self.offset(address, self.word(_FIRST_ROW, "%table"), stride), stride


def _primitive(name: str, h: Handler) -> None:
    write, arity, _ = PRIMITIVES[name]
    h.write(write(*(h.read(h.slot(2 + i)) for i in range(arity))), h.slot(1))
    h.advance(2 + arity)


def _constant(h: Handler) -> None:
    h.write(h.repeated(h.offset("%code", 2, 8)), h.slot(1))
    h.advance(3)


def _move(inwards: bool, h: Handler) -> None:
    """Copy between an array and a slot. Lanes past the last row repeat it."""
    (address, stride), slot, left = h.column(), h.slot(1), h.rows_left()
    count = h.choose(f"icmp slt i64 {left}, {WIDTH}", left, WIDTH)
    dense = h.value(f"icmp eq i64 {h.choose(f'icmp eq i64 {stride}, 8', count, 0)}, {WIDTH}")
    h.lines += [f"br i1 {dense}, label %dense, label %strided", "dense:"]
    source, target = (address, slot) if inwards else (slot, address)
    h.write(h.read(source), target)
    h.advance(7)
    h.lines.append("strided:")
    h.forget()
    with h.loop(WIDTH if inwards else count) as i:
        row = h.choose(f"icmp slt i64 {i}, {count}", i, h.offset(count, -1))
        entry, lane = h.offset(address, row, stride), h.offset(slot, i, 8)
        source, target = (entry, lane) if inwards else (lane, entry)
        h.store("double", h.load("double", source), target)
    h.advance(7)


def _total(h: Handler) -> None:
    """Store the sum of a slot's lanes."""
    slot = h.slot(1)
    lanes = [h.load("double", h.offset(slot, 8 * i)) for i in range(WIDTH)]
    while len(lanes) > 1:
        lanes = [*lanes[2:], h.value(f"fadd double {lanes[0]}, {lanes[1]}")]
    h.store("double", lanes[0], h.column()[0])
    h.advance(7)


def _next_block(h: Handler) -> None:
    """Move on by a block and note which of its rows exist, or jump if none does."""
    first_row = h.offset("%table", _FIRST_ROW, 8)
    h.store("i64", h.offset(h.load("i64", first_row), WIDTH), first_row)
    left = h.rows_left()
    lanes = Vector(h, f"<{', '.join(f'double {i}.0' for i in range(WIDTH))}>")
    limit = Vector(h, h.splat("double", h.value(f"sitofp i64 {left} to double")))
    h.write(lanes < limit, h.slot(1))
    h.advance(h.choose(f"icmp sgt i64 {left}, 0", 3, h.word(2)))


def _skip(mask: int, h: Handler) -> None:
    """Jump if the lanes in which a condition holds are none (mask 0), or all (mask -1)."""
    lanes = h.value(f"bitcast {h.masks} {h.read(h.slot(1)).mask} to i{WIDTH}")
    h.advance(h.choose(f"icmp eq i{WIDTH} {lanes}, {mask}", h.word(2), 3))


def _over_groups(h: Handler, size: int, start: float, update: Callable[..., Vector]) -> Vector:
    h.write(h.constant(start), target := h.slot(1))
    with h.loop(h.word(2)) as i:
        operands = [h.read(h.slot(h.offset(3 + j, i, size))) for j in range(size)]
        h.write(update(h.read(target), *operands), target)
    return h.read(target)


def _log_dot(h: Handler) -> None:
    largest = _over_groups(h, 2, -1e300, lambda most, a, b: (a + b > most).select(a + b, most))
    total = _over_groups(h, 2, 0.0, lambda total, a, b: total + exp(a + b - largest))
    h.write(largest + log(total), h.slot(1))
    h.advance(h.offset(3, h.word(2), 2))


def _log_dot_slope(h: Handler) -> None:
    _over_groups(h, 4, 0.0, lambda total, w, a, b, log_dot: w * exp(a + b - log_dot) + total)
    h.advance(h.offset(3, h.word(2), 4))


_HANDLERS: dict[str, Callable[[Handler], None]] = {
    **{name: partial(_primitive, name) for name in PRIMITIVES},
    "constant": _constant,
    "load": partial(_move, True),
    "store": partial(_move, False),
    "total": _total,
    "next_block": _next_block,
    "skip_if_none": partial(_skip, 0),
    "skip_if_all": partial(_skip, -1),
    "jump": lambda h: h.advance(h.word(1)),
    "log_dot": _log_dot,
    "log_dot_slope": _log_dot_slope,
    "stop": lambda h: h.lines.append("ret i64 0"),
}

_RUN = f"""
define void @run(i64 %code, i64 %table) {{
entry:
  %words = inttoptr i64 %table to i64*
  %first_array = getelementptr i64, i64* %words, i64 {_ARRAYS}
  %unaligned = load i64, i64* %first_array
  %raised = add i64 %unaligned, 63
  %memory = and i64 %raised, -64
  br label %loop
loop:
  %instruction = phi i64 [%code, %entry], [%next, %loop]
  %word = inttoptr i64 %instruction to i64 (i64, i64, i64)**
  %handler = load i64 (i64, i64, i64)*, i64 (i64, i64, i64)** %word
  %next = call i64 %handler(i64 %instruction, i64 %memory, i64 %table)
  %done = icmp eq i64 %next, 0
  br i1 %done, label %end, label %loop
end:
  ret void
}}"""


class _Buffer(ctypes.Structure):
    """``Py_buffer`` of Python's stable ABI, by which any array tells its address and strides."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("buf", "obj", "len", "itemsize")),
        *((name, ctypes.c_int) for name in ("readonly", "ndim")),
        *((name, ctypes.c_void_p) for name in ("format", "shape", "strides", "suboffsets", "own")),
    )
    WITH_STRIDES = 0x18


def _describe_arrays() -> Writer:
    """Enter a tuple of arrays in a table. ``array.ctypes`` would cost a microsecond each."""
    w = Writer(1, ["arrays", "count", "table"])
    space = w.value(f"alloca i8, i64 {ctypes.sizeof(_Buffer)}, align 8")
    view, fields = w.value(f"ptrtoint i8* {space} to i64"), (_Buffer.ndim, _Buffer.strides)
    ndim, strides = (w.offset(view, field.offset) for field in fields)
    with w.loop("%count") as i:
        # If the request fails, no stride is read, and ctypes raises its error.
        w.store("i32", 0, ndim)
        array = w.call("PyTuple_GetItem", "i64", "%arrays", i)
        w.call("PyObject_GetBuffer", "i64", array, view, _Buffer.WITH_STRIDES)
        entry = w.offset(w.offset("%table", _ARRAYS, 8), i, 8 * ARRAY_WORDS)
        w.store("i64", w.load("i64", w.offset(view, _Buffer.buf.offset)), entry)
        for axis in range(3):
            stride, place = w.offset(w.load("i64", strides), axis, 8), w.offset(entry, 1 + axis, 8)
            source = w.choose(f"icmp sgt i32 {w.load('i32', ndim)}, {axis}", stride, place)
            w.store("i64", w.load("i64", source), place)
        w.call("PyBuffer_Release", "i64", view)
    w.lines.append("ret i64 0")
    return w


class Machine:
    """The compiled handlers, and the loop that calls them."""

    def __init__(self) -> None:
        functions: dict[str, Writer] = {"describe_arrays": _describe_arrays()}
        for name, write in _HANDLERS.items():
            write(handler := Handler())
            functions[f"handle_{name}"] = handler
        self.library = library = Library(functions, _RUN)
        self._handlers = {name: library.address(f"handle_{name}") for name in _HANDLERS}
        word = ctypes.c_int64
        # The first keeps the interpreter's lock, and the second lets other threads run.
        describe = ctypes.PYFUNCTYPE(None, ctypes.py_object, word, word)
        self._describe = describe(library.address("describe_arrays"))
        self._run = ctypes.CFUNCTYPE(None, word, word)(library.address("run"))

    def encode(self, sections: Iterable[Section]) -> tuple[np.ndarray, dict[str, range]]:
        """Return the code, and the positions of the words under each label."""
        words, places, jumps = list[int](), {}, []
        for label, instructions in sections:
            start = len(words)
            for name, slots, detail in instructions:
                origin, offsets = len(words), [SLOT * slot for slot in slots]
                words += self._handlers[name], *offsets[:1]
                if isinstance(detail, str):
                    jumps.append((len(words), origin, detail))
                    words.append(0)
                elif isinstance(detail, Column):
                    words += detail.words
                elif detail is not None:
                    words.append(bits(detail) if name == "constant" else int(detail))
                words += offsets[1:]
            places[label] = range(start, len(words))
        for position, origin, label in jumps:
            words[position] = places[label].start - origin
        return np.array(words, dtype="int64"), places

    def run(self, code: int, rows: int, arrays: tuple[np.ndarray, ...]) -> None:
        table = Array("q", (rows, -WIDTH)) + Array("q", (0,)) * (ARRAY_WORDS * len(arrays))
        address, _ = table.buffer_info()
        self._describe(arrays, len(arrays), address)
        self._run(code, address)


# Two threads must not each make one: the cache would drop the first, and so free running code.
machine = one_at_a_time()(cache(Machine))

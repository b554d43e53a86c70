"""The machine that runs a program, and the native code that replaces stretches of one.

A program is an array of words. Each instruction is the address of its handler, then its operands;
a handler returns the address of the next instruction. Each slot of the register file holds WIDTH
rows. The table has the number of rows, the first row of the block, and four words for each array:
its address and its strides.
"""

import ctypes
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache, partial
from hashlib import sha256
from typing import Any
from uuid import uuid4

import llvmlite.binding as llvm
import numba
import pytensor
from numba.core.codegen import get_host_cpu_features

from pymc_liebscher.compiler.vector import STEPS, Vector, Writer, exp, log

WIDTH = 32
SLOT = 8 * WIDTH

_RUN = """
define void @run(i64 %code, i64 %memory, i64 %table) {
entry:
  %raised = add i64 %memory, 63
  %file = and i64 %raised, -64
  br label %loop
loop:
  %pc = phi i64 [%code, %entry], [%next, %loop]
  %word = inttoptr i64 %pc to i64 (i64, i64, i64)**
  %handler = load i64 (i64, i64, i64)*, i64 (i64, i64, i64)** %word
  %next = call i64 %handler(i64 %pc, i64 %file, i64 %table)
  %done = icmp eq i64 %next, 0
  br i1 %done, label %end, label %loop
end:
  ret void
}"""


class Handler(Writer):
    """Writes the function for one instruction."""

    def word(self, index: object, array: str = "%pc") -> str:
        return self.load("i64", self.offset(array, index, 8))

    def slot(self, index: object) -> str:
        return self.offset("%file", self.word(index))

    def read(self, address: str) -> Vector:
        return Vector(self, self.load(self.floats, address))

    def write(self, vector: object, address: str) -> None:
        self.store(self.floats, vector, address)

    def choose(self, test: str, chosen: object, otherwise: object) -> str:
        return self.value(f"select i1 {self.value(test)}, i64 {chosen}, i64 {otherwise}")

    def rows_left(self) -> str:
        return self.value(f"sub i64 {self.word(0, '%table')}, {self.word(1, '%table')}")

    def column(self) -> tuple[str, str]:
        """Return an array's address for this block, and its stride from row to row."""
        entry = self.offset("%table", self.word(2), 8)
        address = self.word(0, entry)
        for axis in range(3):
            address = self.offset(address, self.word(4 + axis), self.word(1 + axis, entry))
        stride = self.value(f"mul i64 {self.word(3)}, {self.word(1, entry)}")
        return self.offset(address, self.word(1, "%table"), stride), stride


# Each writes a handler, and returns the number of words by which it advances.
def _arithmetic(name: str, h: Handler) -> object:
    function, arity, _ = STEPS[name]
    h.write(function(*(h.read(h.slot(2 + i)) for i in range(arity))), h.slot(1))
    return 2 + arity


def _constant(h: Handler) -> object:
    h.write(h.splat("double", h.load("double", h.offset("%pc", 16))), h.slot(1))
    return 3


def _move(inwards: bool, h: Handler) -> object:
    """Copy between an array and a slot. Lanes past the last row repeat it."""
    (address, stride), slot, left = h.column(), h.slot(1), h.rows_left()
    count = h.choose(f"icmp slt i64 {left}, {WIDTH}", left, WIDTH)
    dense = h.value(f"icmp eq i64 {h.choose(f'icmp eq i64 {stride}, 8', count, 0)}, {WIDTH}")
    h.lines += [f"br i1 {dense}, label %dense, label %strided", "dense:"]
    source, target = (address, slot) if inwards else (slot, address)
    h.write(h.read(source), target)
    h.lines += [f"ret i64 {h.offset('%pc', 8 * 7)}", "strided:"]
    h.forget()
    with h.loop(WIDTH if inwards else count) as i:
        row = h.choose(f"icmp slt i64 {i}, {count}", i, h.offset(count, -1))
        ends = h.offset(address, row, stride), h.offset(slot, i, 8)
        h.store("double", h.load("double", ends[not inwards]), ends[inwards])
    return 7


def _unpack(h: Handler) -> object:
    """Fill in a table that has the number of arrays in its second word, and the ``id`` of each.

    Asking NumPy for their addresses would take longer than a few hundred rows do.
    """
    with h.loop(h.word(1, "%table")) as i:
        entry = h.offset(h.offset("%table", 16), i, 32)
        # The fields of PyArrayObject: data, nd, dimensions, strides.
        fields = h.offset(h.word(0, entry), object.__basicsize__)
        ndim, strides = h.load("i32", h.offset(fields, 8)), h.word(3, fields)
        h.store("i64", h.word(0, fields), entry)
        for axis in range(3):
            place = h.offset(entry, 1 + axis, 8)
            source = h.choose(f"icmp sgt i32 {ndim}, {axis}", h.offset(strides, axis, 8), place)
            h.store("i64", h.load("i64", source), place)
    h.store("i64", -WIDTH, h.offset("%table", 8))
    return 1


def _total(h: Handler) -> object:
    slot = h.slot(1)
    lanes = [h.load("double", h.offset(slot, 8 * i)) for i in range(WIDTH)]
    while len(lanes) > 1:
        lanes = [*lanes[2:], h.value(f"fadd double {lanes[0]}, {lanes[1]}")]
    h.store("double", lanes[0], h.column()[0])
    return 7


def _next_block(h: Handler) -> object:
    """Move on by a block and note which of its rows exist, or jump if none does."""
    h.store("i64", h.offset(h.word(1, "%table"), WIDTH), h.offset("%table", 8))
    left = h.rows_left()
    lanes = Vector(h, f"<{', '.join(f'double {i}.0' for i in range(WIDTH))}>")
    h.write(
        lanes < Vector(h, h.splat("double", h.value(f"sitofp i64 {left} to double"))), h.slot(1)
    )
    return h.choose(f"icmp sgt i64 {left}, 0", 3, h.word(2))


def _skip(everywhere: int, h: Handler) -> object:
    """Jump if a condition fails in every lane (0), or holds in every lane (-1)."""
    lanes = h.value(f"bitcast {h.masks} {h.read(h.slot(1)).mask} to i{WIDTH}")
    return h.choose(f"icmp eq i{WIDTH} {lanes}, {everywhere}", h.word(2), 3)


def _over_terms(h: Handler, size: int, start: float, update: Callable[..., Vector]) -> Vector:
    h.write(h.constant(start), target := h.slot(1))
    with h.loop(h.word(2)) as i:
        operands = [h.read(h.slot(h.offset(3 + j, i, size))) for j in range(size)]
        h.write(update(h.read(target), *operands), target)
    return h.read(target)


def _log_dot(h: Handler) -> object:
    largest = _over_terms(h, 2, -1e300, lambda most, a, b: (a + b > most).select(a + b, most))
    total = _over_terms(h, 2, 0.0, lambda total, a, b: total + exp(a + b - largest))
    h.write(largest + log(total), h.slot(1))
    return h.offset(3, h.word(2), 2)


def _shares(h: Handler) -> object:
    def update(total: Vector, weight: Vector, a: Vector, b: Vector, log_dot: Vector) -> Vector:
        return weight * exp(a + b - log_dot) + total

    _over_terms(h, 4, 0.0, update)
    return h.offset(3, h.word(2), 4)


_HANDLERS: dict[str, Callable[[Handler], object]] = {
    **{name: partial(_arithmetic, name) for name in STEPS},
    "constant": _constant,
    "load": partial(_move, True),
    "store": partial(_move, False),
    "total": _total,
    "unpack": _unpack,
    "next_block": _next_block,
    "skip_if_none": partial(_skip, 0),
    "skip_if_all": partial(_skip, -1),
    "log_dot": _log_dot,
    "shares": _shares,
    "stop": lambda h: None,
}


def compile_handlers(writers: Iterable[Callable], lanes: int, extra: str = "") -> Iterator[int]:
    """Compile each ``writer(handler)``, and yield their addresses, then that of ``run``."""
    declarations: set[str] = set()
    functions = []
    for number, write in enumerate(writers):
        h = Handler(lanes, declarations)
        words = write(h)
        h.lines.append(f"ret i64 {0 if words is None else h.offset('%pc', words, 8)}")
        head = f"define i64 @h{number}(i64 %pc, i64 %file, i64 %table) #0 {{"
        kind, table = f"[{len(h.constants)} x i64]", ", ".join(f"i64 {w}" for w in h.constants)
        start = f"%constants = ptrtoint {kind}* @c{number} to i64"
        functions += [
            f"@c{number} = global {kind} [{table}]",
            "\n".join([head, start, *h.lines, "}"]),
        ]
    options = 'attributes #0 = { nounwind alignstack=64 "min-legal-vector-width"="512" }'
    engine = _engine("\n".join([*sorted(declarations), *functions, extra, options]))
    yield from (engine.get_function_address(f"h{number}") for number in range(len(functions) // 2))
    yield engine.get_function_address("run")


@cache
def machine() -> tuple[dict[str, int], int, Callable[[int, int, int], None]]:
    """Return the address of each handler, and ``run`` as an address and as a function."""
    *addresses, run = compile_handlers(_HANDLERS.values(), WIDTH, _RUN)
    prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)
    return dict(zip(_HANDLERS, addresses, strict=True)), run, prototype(run)


def _features() -> str:
    features = numba.config.CPU_FEATURES
    return get_host_cpu_features() if features is None else features


def register_lanes() -> int:
    return 8 if "+avx512f" in _features() else 4


@cache
def _engine(source: str) -> Any:
    """Compile for the processor that Numba would, or read the result of an earlier time."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu, features = numba.config.CPU_NAME or llvm.get_host_cpu_name(), _features()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    reloc = "static" if target.name.startswith("x86") else "default"
    key = repr((source, target.triple, cpu, features, llvm.llvm_version_info))
    path = pytensor.config.base_compiledir / "liebscher" / sha256(key.encode()).hexdigest()

    def read(module: Any) -> bytes | None:
        with suppress(OSError):
            stored = path.read_bytes()
            if sha256(stored[32:]).digest() == stored[:32]:
                return stored[32:]
        return None

    def write(module: Any, code: bytes) -> None:
        with suppress(OSError):
            path.parent.mkdir(exist_ok=True)
            (draft := path.with_name(uuid4().hex)).write_bytes(sha256(code).digest() + code)
            os.replace(draft, path)

    processor = target.create_target_machine(cpu, features, opt=2, reloc=reloc, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source), processor)
    engine.set_object_cache(write, read)
    engine.finalize_object()
    return engine

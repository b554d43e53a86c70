"""Several rows at a time: arithmetic that writes LLVM's vector instructions as text.

Numba would have to type every formula and then hope to vectorise it. This compiles in a fraction
of the time, and is vectorised on every processor. Exponentials and logarithms are polynomials
without branches, good to a few units in the last place; exp is 0 below 1e-308, and
overflows from 1.2e308.
"""

import math
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from pymc_liebscher.numerics.logspace import LOG_ZERO

Operand: TypeAlias = "Vector | float"

_LOG_2 = math.log(2)
# The leading part has few enough bits that its product with an exponent is exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
# Sums with this lose their fraction, and hold their integer part in the lowest bits.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS
_OFFSET = _ROUNDER + _EXPONENT_BIAS
# Mills' ratio times z + _PIVOT is smooth in (z - _PIVOT) / (z + _PIVOT), right out to infinity.
_PIVOT = 5.0
_ATTRIBUTES = 'nounwind alignstack(64) "min-legal-vector-width"="512"'


def bits(number: float) -> int:
    return struct.unpack("q", struct.pack("d", number))[0]


class Writer:
    """Writes one function. Addresses are integers, which every version of LLVM reads alike."""

    def __init__(self, lanes: int, parameters: Sequence[str]) -> None:
        self.lanes, self.parameters, self.declarations = lanes, parameters, set[str]()
        self.floats, self.integers, self.masks = (
            f"<{lanes} x {t}>" for t in ("double", "i64", "i1")
        )
        self.lines: list[str] = []
        # The words of the table at %constants. Literal ones would be copied to the stack each call.
        self.constants: dict[int, int] = {}
        # exp and expm1 of one argument share most of their work.
        self.reduced: dict[str, tuple[Vector, Vector]] = {}
        self._known: dict[str, str] = {}

    def definition(self, name: str) -> str:
        kind = f"[{len(self.constants)} x i64]"
        words = ", ".join(f"i64 {word}" for word in self.constants)
        parameters = ", ".join(f"i64 %{parameter}" for parameter in self.parameters)
        head = [
            f"@{name}.constants = global {kind} [{words}]",
            f"define i64 @{name}({parameters}) {_ATTRIBUTES} {{",
            f"%constants = ptrtoint {kind}* @{name}.constants to i64",
        ]
        return "\n".join([*head, *self.lines, "}"])

    def value(self, instruction: str, pure: bool = True) -> str:
        """Write an instruction, unless the same was written before, and return its name."""
        if not pure or instruction not in self._known:
            self._known[instruction] = f"%v{len(self.lines)}"
            self.lines.append(f"%v{len(self.lines)} = {instruction}")
        return self._known[instruction]

    def forget(self) -> None:
        """Start a branch, which cannot see the values of its sibling."""
        self._known.clear()

    def load(self, kind: str, address: str) -> str:
        pointer = self.value(f"inttoptr i64 {address} to {kind}*")
        return self.value(f"load {kind}, {kind}* {pointer}, align 1", pure=False)

    def store(self, kind: str, value: object, address: str) -> None:
        pointer = self.value(f"inttoptr i64 {address} to {kind}*")
        self.lines.append(f"store {kind} {value}, {kind}* {pointer}, align 1")

    def offset(self, address: object, index: object, stride: object = 1) -> str:
        return self.value(f"add i64 {address}, {self.value(f'mul i64 {index}, {stride}')}")

    def choose(self, test: str, chosen: object, otherwise: object) -> str:
        return self.value(f"select i1 {self.value(test)}, i64 {chosen}, i64 {otherwise}")

    def call(self, name: str, kind: str, *arguments: object) -> str:
        self.declarations.add(f"declare {kind} @{name}({', '.join([kind] * len(arguments))})")
        return self.value(f"call {kind} @{name}({', '.join(f'{kind} {x}' for x in arguments)})")

    def splat(self, kind: str, scalar: str) -> str:
        vector = f"<{self.lanes} x {kind}>"
        first = self.value(f"insertelement {vector} undef, {kind} {scalar}, i32 0")
        order = f"<{self.lanes} x i32> zeroinitializer"
        return self.value(f"shufflevector {vector} {first}, {vector} undef, {order}")

    @contextmanager
    def loop(self, count: object) -> Iterator[str]:
        """Repeat what is written within, at least once."""
        n = len(self.lines)
        self.lines += [f"br label %before{n}", f"before{n}:", f"br label %loop{n}", f"loop{n}:"]
        self.lines.append(f"%i{n} = phi i64 [0, %before{n}], [%next{n}, %loop{n}]")
        yield f"%i{n}"
        self.lines.append(f"%next{n} = add i64 %i{n}, 1")
        again = self.value(f"icmp slt i64 %next{n}, {count}")
        self.lines += [f"br i1 {again}, label %loop{n}, label %after{n}", f"after{n}:"]

    def repeated(self, address: str) -> "Vector":
        """Load one number into all lanes."""
        pointer = self.value(f"inttoptr i64 {address} to double*")
        number = self.value(f"load double, double* {pointer}, align 8", pure=False)
        return Vector(self, self.splat("double", number))

    def constant(self, number: float) -> "Vector":
        return self.pattern(bits(number))

    def pattern(self, word: int) -> "Vector":
        if not word:
            return Vector(self, "zeroinitializer")
        index = self.constants.setdefault(word, len(self.constants))
        return self.repeated(self.offset("%constants", index, 8))


class Vector:
    """One double for each lane. A product that is added at once is fused with the sum."""

    def __init__(self, writer: Writer, name: str, factors: tuple = (), mask: str = "") -> None:
        self.writer, self.name, self.factors, self._mask = writer, name, factors, mask

    def __str__(self) -> str:
        return self.name

    def rounded(self) -> "Vector":
        """Keep a product from being fused with a later sum."""
        return Vector(self.writer, self.name, mask=self._mask)

    def like(self, operand: Operand) -> "Vector":
        return operand if isinstance(operand, Vector) else self.writer.constant(operand)

    def _apply(self, instruction: str, *operands: Operand) -> "Vector":
        names = ", ".join(self.like(operand).name for operand in operands)
        return Vector(self.writer, self.writer.value(f"{instruction} {self.writer.floats} {names}"))

    def intrinsic(self, name: str, *others: Operand) -> "Vector":
        writer, operands = self.writer, [self, *map(self.like, others)]
        return Vector(
            writer, writer.call(f"llvm.{name}.v{writer.lanes}f64", writer.floats, *operands)
        )

    def __add__(self, other: Operand) -> "Vector":
        for product, term in ((self, other), (self.like(other), self)):
            if product.factors:
                return product.factors[0].intrinsic("fmuladd", product.factors[1], term)
        return self._apply("fadd", self, other)

    def __mul__(self, other: Operand) -> "Vector":
        return Vector(self.writer, self._apply("fmul", self, other).name, factors=(self, other))

    def __sub__(self, other: Operand) -> "Vector":
        return self._apply("fsub", self, other)

    def __truediv__(self, other: Operand) -> "Vector":
        return self._apply("fdiv", self, other)

    def __neg__(self) -> "Vector":
        return self._apply("fneg", self)

    def compare(self, relation: str, other: Operand) -> "Vector":
        mask = self._apply(f"fcmp {relation}", self, other).name
        return Vector(self.writer, Vector(self.writer, "", mask=mask).select(1, 0).name, mask=mask)

    def __lt__(self, other: Operand) -> "Vector":
        return self.compare("olt", other)

    def __gt__(self, other: Operand) -> "Vector":
        return self.compare("ogt", other)

    @property
    def mask(self) -> str:
        return self._mask or self.compare("une", 0.0).mask

    def select(self, chosen: Operand, otherwise: Operand) -> "Vector":
        writer = self.writer
        options = ", ".join(f"{writer.floats} {self.like(x)}" for x in (chosen, otherwise))
        return Vector(writer, writer.value(f"select {writer.masks} {self.mask}, {options}"))

    def on_bits(self, *steps: tuple[str, int]) -> "Vector":
        """Apply integer instructions, each a name and an operand, to the bits of the doubles."""
        w = self.writer
        name = w.value(f"bitcast {w.floats} {self} to {w.integers}")
        for step, operand in steps:
            if step in ("shl", "lshr"):
                other = f"<{', '.join([f'i64 {operand}'] * w.lanes)}>"
            else:
                other = w.value(f"bitcast {w.floats} {w.pattern(operand)} to {w.integers}")
            name = w.value(f"{step} {w.integers} {name}, {other}")
        return Vector(w, w.value(f"bitcast {w.integers} {name} to {w.floats}"))


def polynomial(coefficients: Sequence, z: Any) -> Any:
    """Evaluate by pairs of terms, whose products need not wait for each other (Estrin)."""
    if len(coefficients) == 1:
        return coefficients[0]
    pairs = [z * b + a for a, b in zip(coefficients[::2], coefficients[1::2], strict=False)]
    return polynomial([*pairs, *coefficients[2 * len(pairs) :]], z * z)


def _economise(taylor: Sequence[float], domain: tuple[float, float], terms: int) -> list[float]:
    """Shorten a Taylor series by dropping Chebyshev terms, keeping the constant exact."""
    tail = Polynomial(taylor[1:]).convert(kind=Chebyshev, domain=domain).truncate(terms - 1)
    return [taylor[0], *tail.convert(kind=Polynomial).coef.tolist()]


def _scaled_mills_ratio(t: Any) -> Any:
    z = _PIVOT * (1 + t) / (1 - t)
    return math.sqrt(math.pi / 2) * erfcx(z / math.sqrt(2)) * (z + _PIVOT)


_EXPREL = _economise([1 / math.factorial(k + 1) for k in range(20)], (-_LOG_2 / 2, _LOG_2 / 2), 11)
# log((1 + s) / (1 - s)) / s in powers of s**2, for a ratio within a factor sqrt(2) of 1.
_LOG_RATIO = _economise([2 / (2 * k + 1) for k in range(16)], (0, (3 - math.sqrt(8)) ** 2), 8)
_MILLS = Chebyshev.interpolate(_scaled_mills_ratio, 21).convert(kind=Polynomial).coef.tolist()


def _reduce(z: Vector) -> tuple[Vector, Vector]:
    """Return exp(r) - 1 and 2**k, with z = r + k log 2. The last may be 0 or infinite."""
    if z.name in z.writer.reduced:
        return z.writer.reduced[z.name]
    lowest, highest = z.like(-709.0), z.like(710.0)
    x = (z < lowest).select(lowest, z)
    x = (x > highest).select(highest, x)
    shifted = x * (1 / _LOG_2) + _OFFSET
    power = shifted - _OFFSET
    rest = power * -_LOG_2_LOW + (power * -_LOG_2_HIGH + x)
    parts = rest * polynomial(_EXPREL, rest), shifted.on_bits(("shl", _MANTISSA_BITS))
    return z.writer.reduced.setdefault(z.name, parts)


def exp(z: Vector) -> Vector:
    growth, scale = _reduce(z)
    return (scale * (growth + 1.0)).rounded()


def _expm1(z: Vector) -> Vector:
    growth, scale = _reduce(z)
    return scale * growth + (scale - 1.0)


def log(z: Vector, excess: Vector | None = None) -> Vector:
    """Return log(z). ``excess`` is z - 1, where that is known more precisely."""
    subnormal = z < 2.0**-1000
    bias = subnormal.select(_OFFSET + 64, _OFFSET)
    result = _log_of_normal(subnormal.select(z * 2.0**64, z), excess, bias)
    otherwise = z.compare("oeq", 0.0).select(-math.inf, math.nan)
    return (z > 0.0).select((z < math.inf).select(result, z), otherwise)


def _log_of_normal(z: Vector, excess: Vector | None = None, bias: Operand = _OFFSET) -> Vector:
    # z = 2**power (1 + fraction), with 1 + fraction within a factor sqrt(2) of 1.
    lowest = bits(math.sqrt(0.5))
    raised = z.on_bits(("add", bits(1.0) - lowest))
    power = raised.on_bits(("lshr", _MANTISSA_BITS), ("or", bits(_ROUNDER))) - bias
    fraction = raised.on_bits(("and", 2**_MANTISSA_BITS - 1), ("add", lowest)) - 1.0
    if excess is not None:
        fraction = power.select(fraction, excess)
    s = fraction / (fraction + 2.0)
    return s * polynomial(_LOG_RATIO, s * s) + power * _LOG_2


def _log_subtract(larger: Vector, smaller: Vector) -> Vector:
    gap = smaller - larger
    return gap.compare("oge", 0.0).select(LOG_ZERO, larger + log(-_expm1(gap), -exp(gap)))


def _mills(z: Vector) -> Vector:
    """Return P(Z > z) over the normal density at z, for z >= 0."""
    reciprocal = z.like(1.0) / (z + _PIVOT)
    return polynomial(_MILLS, reciprocal * (-2 * _PIVOT) + 1.0) * reciprocal


def _from_c_library(name: str) -> Callable[..., Vector]:
    def by_lane(*operands: Vector) -> Vector:
        w, result = operands[0].writer, "undef"
        for lane in range(w.lanes):
            scalars = [w.value(f"extractelement {w.floats} {x}, i32 {lane}") for x in operands]
            entry = w.call(name, "double", *scalars)
            result = w.value(f"insertelement {w.floats} {result}, double {entry}, i32 {lane}")
        return Vector(w, result)

    return by_lane


class Primitive(NamedTuple):
    """A step that the machine computes lane by lane. Its cost is about that many instructions."""

    write: Callable[..., Vector]
    arity: int
    cost: int


PRIMITIVES = {
    "add": Primitive(Vector.__add__, 2, 1),
    "subtract": Primitive(Vector.__sub__, 2, 1),
    "multiply": Primitive(Vector.__mul__, 2, 1),
    "negate": Primitive(Vector.__neg__, 1, 1),
    "multiply_add": Primitive(lambda a, b, c: a * b + c, 3, 1),
    "multiply_subtract": Primitive(lambda a, b, c: a * b + -c, 3, 1),
    "subtract_multiply": Primitive(lambda a, b, c: -a * b + c, 3, 1),
    "divide": Primitive(Vector.__truediv__, 2, 4),
    "sqrt": Primitive(lambda a: a.intrinsic("sqrt"), 1, 6),
    "floor": Primitive(lambda a: a.intrinsic("floor"), 1, 1),
    "less": Primitive(Vector.__lt__, 2, 1),
    "at_most": Primitive(lambda a, b: a.compare("ole", b), 2, 1),
    "equal": Primitive(lambda a, b: a.compare("oeq", b), 2, 1),
    "not": Primitive(lambda a: a.compare("oeq", 0.0), 1, 1),
    "and": Primitive(lambda a, b: a.select(b, 0.0), 2, 1),
    "or": Primitive(lambda a, b: a.select(1.0, b), 2, 1),
    # The identity, on a condition that nearly every row meets.
    "usually": Primitive(lambda a: a, 1, 0),
    "select": Primitive(Vector.select, 3, 1),
    # Selecting the total would become a masked store, which is slow on AMD without AVX-512.
    "sum": Primitive(lambda a, counts, total: total + counts.select(a, 0.0), 3, 1),
    "exp": Primitive(exp, 1, 25),
    "expm1": Primitive(_expm1, 1, 25),
    "log": Primitive(log, 1, 32),
    "log_near_one": Primitive(log, 2, 32),
    "log_of_normal": Primitive(_log_of_normal, 1, 20),
    "log1p_of_normal": Primitive(_log_of_normal, 2, 22),
    "log_subtract": Primitive(_log_subtract, 2, 64),
    "mills": Primitive(_mills, 1, 32),
    **{name: Primitive(_from_c_library(name), 1, 400) for name in ("sin", "cos", "erf")},
    **{name: Primitive(_from_c_library(name), 2, 400) for name in ("pow", "atan2")},
}

"""PyTensor's scalar functions, and those that ``numerics`` marks, in the steps of a tape."""

import math
import operator
from collections.abc import Callable
from functools import reduce

import pytensor.scalar as ps

from pymc_liebscher.compiler.tape import Number, Value
from pymc_liebscher.compiler.vector import polynomial
from pymc_liebscher.numerics.normal import LOG_ROOT_TWO_PI

# Longer sums of exponentials are one step with a loop.
_MOST_UNROLLED = 8
_STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]


def stop_gradient(a: Value) -> Value:
    return a("chain")


def _is_nan(a: Value) -> Value:
    return ~a.equals(a)


def _maximum(a: Value, b: Value) -> Value:
    return ((a < b) | _is_nan(b)).select(b, a)


def _minimum(a: Value, b: Value) -> Value:
    return ((a > b) | _is_nan(b)).select(b, a)


def _log1p(a: Value) -> Value:
    return a.step("log_near_one", 1 + a, a)


def _log_complement(a: Value) -> Value:
    return a.step("log_near_one", -a("expm1"), -a("exp"))


def _without_one(a: Value, depth: int = 3) -> "Number | None":
    """Return a short sum without its term 1, and None if it has no such term."""
    if a.constant == 1:
        return 0.0
    pair = a.made_by("subtract")
    terms = [pair[0], -pair[1]] if pair else a.made_by("add")
    for term, other in zip(terms, terms[::-1], strict=True):
        if depth and (rest := _without_one(term, depth - 1)) is not None:
            return rest + other
    return None


# These two keep log(1 + x) and exp(x) - 1 precise in users' links, as PyTensor's rewrites do.
def _log(a: Value) -> Value:
    return _log1p(excess) if isinstance(excess := _without_one(a), Value) else a("log")


def _subtract(a: Value, b: Value) -> Value:
    if b.constant == 1 and (exponent := a.made_by("exp")):
        return exponent[0]("expm1")
    if a.constant == 1 and (exponent := b.made_by("exp")):
        return -exponent[0]("expm1")
    return a - b


def _power(a: Value, b: Value) -> Value:
    n = b.constant
    if n is None or 2 * n not in range(-16, 17):
        return (a > 0).select((b * a("log"))("exp"), a.step("pow", a, b))
    factors = [a] * int(abs(n)) + [a("sqrt")] * (n % 1 > 0)
    product = reduce(operator.mul, factors, Value(a.tape, a.tape.one))
    return 1 / product if n < 0 else product


def _log_add(a: Value, b: Value) -> Value:
    # In one order, so that a symmetric formula computes it once.
    a, b = sorted((a, b), key=lambda value: value.register)
    ordered = a > b
    smaller = (-abs(a - b))("exp")
    of_larger = 1 / (1 + smaller)
    of_a, of_b = (ordered.select(*pair) * of_larger for pair in ((1, smaller), (smaller, 1)))
    return a.step("chain", ordered.select(a, b) + _log1p(smaller), a, of_a, b, of_b)


def _softplus(a: Value) -> Value:
    return _log_add(a, Value(a.tape, a.tape.zero))


def _log_sum(*terms: Value) -> Value:
    if len(terms) < 3:
        return reduce(_log_add, terms)
    largest = stop_gradient(reduce(lambda a, b: (a < b).select(b, a), terms))
    return largest + reduce(operator.add, [(term - largest)("exp") for term in terms])("log")


def log_dot(*factors: Value) -> Value:
    """Return the log of a sum of products, from the logs of their factors in pairs."""
    if len(factors) > 2 * _MOST_UNROLLED:
        return factors[0].step("log_dot", *factors)
    return _log_sum(*map(operator.add, factors[::2], factors[1::2]))


def _log_mills_ratio(z: Value) -> Value:
    ratio = abs(z)("mills")
    log_density = -0.5 * z * z - LOG_ROOT_TWO_PI
    return (z < 0).select(_log1p(-ratio * log_density("exp")) - log_density, ratio("log"))


def _erfc(a: Value) -> Value:
    tail = (math.sqrt(2) * abs(a))("mills") * math.sqrt(2 / math.pi) * (-a * a)("exp")
    slope = (-a * a)("exp") * (-2 / math.sqrt(math.pi))
    return a.step("chain", (a < 0).select(2 - tail, tail), a, slope)


def _gammaln(a: Value) -> Value:
    # Stirling's series from 10 on, the recurrence below that, and the reflection below 0.
    x = (a > 0).select(a, 1 - a)
    y = (x < 10).select(x + 10, x)
    series = (y - 0.5) * y("log") - y + LOG_ROOT_TWO_PI + polynomial(_STIRLING, 1 / y / y) / y
    positive = series - (x < 10).select(reduce(operator.mul, [x + k for k in range(10)])("log"), 0)
    reflected = (math.pi / abs((math.pi * (a - a("floor")))("sin")))("log") - positive
    return (a > 0).select(positive, reflected)


def _tanh(a: Value) -> Value:
    fall = (-2 * abs(a))("expm1")
    return (a < 0).select(fall, -fall) / (2 + fall)


def _arcsinh(a: Value) -> Value:
    x = abs(a)
    size = (x > 1e8).select(x("log") + math.log(2), _log1p(x + x * x / (1 + (1 + x * x)("sqrt"))))
    return (a < 0).select(-size, size)


def _sigmoid(a: Value) -> Value:
    smaller = (-abs(a))("exp")
    return (a < 0).select(smaller, 1) / (1 + smaller)


def _of_all(function: Callable[[Value, Value], Value]) -> Callable[..., Value]:
    return lambda *values: reduce(function, values)


def _step(name: str) -> Callable[..., Value]:
    return lambda *values: values[0].step(name, *values)


SCALAR_OPS: dict[type, Callable[..., Value]] = {
    ps.Add: _of_all(operator.add),
    ps.Mul: _of_all(operator.mul),
    ps.Sub: _subtract,
    ps.TrueDiv: operator.truediv,
    ps.Neg: operator.neg,
    ps.Reciprocal: lambda a: 1 / a,
    ps.Sqr: lambda a: a * a,
    ps.Pow: _power,
    ps.Sign: lambda a: _is_nan(a).select(stop_gradient(a), (a > 0) - (a < 0)),
    ps.Abs: lambda a: a.step("chain", abs(a), a, (a > 0) - (a < 0)),
    ps.Floor: _step("floor"),
    ps.Ceil: lambda a: -(-a)("floor"),
    type(ps.maximum): _of_all(_maximum),
    type(ps.minimum): _of_all(_minimum),
    ps.Clip: lambda a, low, high: (a < low).select(low, (a > high).select(high, a)),
    ps.Switch: _step("select"),
    ps.Second: lambda a, b: b,
    ps.Identity: lambda a: a,
    ps.LT: operator.lt,
    ps.LE: operator.le,
    ps.GT: operator.gt,
    ps.GE: operator.ge,
    ps.EQ: Value.equals,
    ps.NEQ: lambda a, b: ~a.equals(b),
    ps.IsNan: _is_nan,
    ps.IsInf: lambda a: abs(a).equals(math.inf),
    ps.AND: _of_all(operator.and_),
    ps.OR: _of_all(operator.or_),
    ps.Invert: operator.invert,
    ps.Exp: _step("exp"),
    ps.Expm1: _step("expm1"),
    ps.Log: _log,
    ps.Log1p: _log1p,
    ps.Log1mexp: _log_complement,
    ps.Sqrt: _step("sqrt"),
    ps.Sigmoid: _sigmoid,
    ps.Softplus: _softplus,
    ps.Erf: _step("erf"),
    ps.Erfc: _erfc,
    ps.GammaLn: _gammaln,
    ps.Sin: _step("sin"),
    ps.Cos: _step("cos"),
    ps.Tan: lambda a: a("sin") / a("cos"),
    ps.ArcTan: lambda a: a.step("atan2", a, 1),
    ps.ArcTan2: _step("atan2"),
    ps.Sinh: lambda a: 0.5 * (a("expm1") - (-a)("expm1")),
    ps.Cosh: lambda a: 0.5 * (a("exp") + (-a)("exp")),
    ps.Tanh: _tanh,
    ps.ArcSinh: _arcsinh,
}
# Casts by their target. Every register is a double, and is not rounded to single precision.
CASTS: dict[str, Callable[[Value], Value]] = {
    **dict.fromkeys(["float64", "float32"], lambda a: a),
    "bool": lambda a: ~a.equals(0),
    "int64": lambda a: (a < 0).select(-(-a)("floor"), a("floor")),
}
MARKS: dict[str, Callable[..., Value]] = {
    "chain": _step("chain"),
    "shortcut": _step("shortcut"),
    "log_of_normal": _step("log_of_normal"),
    "log1p_of_normal": lambda a: a.step("log1p_of_normal", 1 + a, a),
    "log_add": _log_sum,
    "log_complement": _log_complement,
    "log_subtract": _step("log_subtract"),
    "log_mills_ratio": _log_mills_ratio,
}

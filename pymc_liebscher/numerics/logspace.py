"""Arithmetic on logarithms, with gradients that stay finite.

Every branch of a ``switch`` gets an input on which it is well behaved: the gradient of the
branch not taken is multiplied by zero, and zero times infinity is NaN.

Under ``floatX="float32"``, PyTensor 2 rounds a Python float to single precision. So write a
constant as an ``np.float64`` if that rounding would make it 0, 1 or infinite.
"""

from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from pymc_liebscher.numerics.marks import marked, shortcut

# Stands for log(0). It is finite, so that sums, differences and gradients of it are never NaN.
LOG_ZERO = np.float64(-1e30)
TINY, NEARLY_ONE = np.float64(1e-300), np.float64(1 - 1e-15)
# Below exp(NEGLIGIBLE), a term vanishes beside 1 in double precision.
NEGLIGIBLE = -37.0


def as_float(value: object) -> TensorVariable:
    """Convert to a double-precision tensor; PyTensor would store 0.5 in single precision."""
    if not isinstance(value, pt.Variable):
        try:
            value = np.array(value, dtype="float64")
        except (TypeError, ValueError):
            if not isinstance(value, list | tuple):
                raise TypeError(f"Expected numbers or PyTensor variables, got {value!r}.") from None
            value = pt.stack([as_float(entry) for entry in value])
    return pt.as_tensor_variable(value).astype("float64")


def safe_log(value: TensorVariable) -> TensorVariable:
    """Return log(value), and LOG_ZERO where value is not positive."""
    vanishes = value <= 0
    return pt.switch(vanishes, LOG_ZERO, pt.log(pt.switch(vanishes, 1.0, value)))


def restore_infinity(log_value: TensorVariable) -> TensorVariable:
    """Turn LOG_ZERO, and what was computed from it, into minus infinity."""
    return pt.switch(log_value < 1e-3 * LOG_ZERO, -np.inf, log_value)


def rarely_impossible(log_value: TensorVariable, impossible: Any = np.False_) -> TensorVariable:
    """Like ``restore_infinity``, also where ``impossible``, and faster if few rows need it."""
    impossible = (log_value < 1e-3 * LOG_ZERO) | impossible
    return shortcut(pt.switch(impossible, -np.inf, log_value), log_value, ~impossible)


def log_add(*terms: TensorVariable) -> TensorVariable:
    """Return log(sum(exp(term)))."""

    def add(a: TensorVariable, b: TensorVariable) -> TensorVariable:
        # maximum and abs would give the wrong gradient where a == b.
        larger, smaller = pt.switch(a > b, a, b), pt.switch(a > b, b, a)
        return larger + pt.log1p(pt.exp(smaller - larger))

    if len(terms) == 1:
        return terms[0]
    terms = tuple(map(as_float, terms))
    return marked(reduce(add, terms), "log_add", *terms)


def log_plus(log_a: TensorVariable, b: TensorVariable) -> TensorVariable:
    """Return log(a + b) for b >= 0, with the right gradient in b at zero too."""
    at_zero = log_a + b * pt.exp(pt.minimum(-log_a, 690.0))
    return pt.switch(b > 0, log_add(log_a, safe_log(b)), at_zero)


def softplus(z: TensorVariable) -> TensorVariable:
    """Return log(1 + exp(z)). Without a compiler, pt.softplus loops in Python."""
    return log_add(z, as_float(0.0))


def log_sum(terms: TensorVariable, axis: int) -> TensorVariable:
    """Return log(sum(exp(terms))) along an axis."""
    # On PyTensor 2, pt.logsumexp is stable only after a rewrite, and its gradient not at all.
    largest = disconnected_grad(pt.max(terms, axis=axis, keepdims=True))
    return pt.squeeze(largest, axis) + pt.log(pt.exp(terms - largest).sum(axis))


def log_subtract(larger: TensorVariable, smaller: TensorVariable) -> TensorVariable:
    """Return log(exp(larger) - exp(smaller)), and LOG_ZERO where that is not positive."""
    log_ratio = smaller - larger
    vanishes = log_ratio >= 0
    log_rest = log_complement(pt.switch(vanishes, -1.0, log_ratio))
    value = pt.switch(vanishes, LOG_ZERO, larger + log_rest)
    return marked(value, "log_subtract", as_float(larger), as_float(smaller))


def log_complement(log_p: TensorVariable) -> TensorVariable:
    """Return log(1 - p) for log_p < 0."""
    # pt.log1mexp has this value, but its gradient overflows on the way for a very small p.
    near_one = log_p > -0.7
    close = pt.log(-pt.expm1(pt.switch(near_one, log_p, -1.0)))
    far = pt.log1p(-pt.exp(pt.switch(near_one, -1.0, log_p)))
    return marked(pt.switch(near_one, close, far), "log_complement", as_float(log_p))


def log_exprel(z: TensorVariable) -> TensorVariable:
    """Return log((exp(z) - 1) / z), which is smooth through z = 0."""
    small = pt.abs(z) < 0.05
    square = pt.switch(small, z, 0.0) ** 2
    series = z / 2 + square * (1 / 24 - square * (1 / 2880 - square / 181440))
    size = pt.abs(pt.switch(small, 1.0, z))
    return pt.switch(small, series, pt.maximum(z, 0.0) + pt.log(-pt.expm1(-size) / size))


def log_softplus(z: TensorVariable) -> TensorVariable:
    """Return log(log(1 + exp(z)))."""
    tiny = z < NEGLIGIBLE
    return pt.switch(tiny, z, pt.log(softplus(pt.switch(tiny, 0.0, z))))

"""Exponentials and logarithms from polynomials, without branches or calls.

They are good to a few units in the last place, on the domains that their docstrings state.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from pymc_liebscher.kernels.density.dual import Dual, Number, chain, maximum, minimum, where
from pymc_liebscher.kernels.density.vector import Operand, Vector

LOG_2 = math.log(2)
# The leading part has few enough bits that its product with an exponent is exact.
LOG_2_HIGH, LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
MANTISSA_BITS, EXPONENT_BIAS = 52, 1023
# Sums with this lose their fraction, and hold their integer part in the lowest bits.
ROUNDER = 1.5 * 2.0**MANTISSA_BITS
EXP_LIMIT = 709.0


def _bits(number: float) -> int:
    return int(np.float64(number).view(np.int64))


def _economise(taylor: Sequence[float], domain: tuple[float, float], terms: int) -> list[float]:
    """Shorten a Taylor series by dropping Chebyshev terms, keeping the constant exact."""
    tail = Polynomial(taylor[1:]).convert(kind=Chebyshev, domain=domain).truncate(terms - 1)
    return [taylor[0], *tail.convert(kind=Polynomial).coef.tolist()]


EXPREL_SERIES = [1 / math.factorial(k + 1) for k in range(20)]
EXPREL = _economise(EXPREL_SERIES, (-LOG_2 / 2, LOG_2 / 2), 11)
# log((1 + s) / (1 - s)) / s in powers of s**2, for a ratio within a factor sqrt(2) of 1.
LOG_RATIO = _economise([2 / (2 * k + 1) for k in range(16)], (0, (3 - math.sqrt(8)) ** 2), 8)


def estrin(coefficients: Sequence[Operand], z: Vector) -> Vector:
    """Evaluate a polynomial by pairs of terms, whose products need not wait for each other."""
    if len(coefficients) == 1:
        return z.like(coefficients[0])
    pairs = [
        z * high + low for low, high in zip(coefficients[::2], coefficients[1::2], strict=False)
    ]
    return estrin([*pairs, *coefficients[2 * len(pairs) :]], z * z)


def polynomial(coefficients: Sequence[float], z: Dual) -> Dual:
    derivative = [k * coefficient for k, coefficient in enumerate(coefficients)][1:]
    return chain(estrin(coefficients, z.value), (z, estrin(derivative, z.value)))


def exp_and_expm1(z: Vector) -> tuple[Vector, Vector]:
    """Return exp(z) and exp(z) - 1, for z within EXP_LIMIT of 0."""
    shifted = z * (1 / LOG_2) + (ROUNDER + EXPONENT_BIAS)
    power = shifted - (ROUNDER + EXPONENT_BIAS)
    rest = z - power * LOG_2_HIGH - power * LOG_2_LOW
    scale = shifted.on_bits(("shl", MANTISSA_BITS))
    growth = rest * estrin(EXPREL, rest)
    return scale * growth + scale, scale * growth + (scale - 1.0)


def _saturating(z: Dual) -> tuple[Vector, Vector]:
    return exp_and_expm1(minimum(maximum(z, -EXP_LIMIT), EXP_LIMIT).value)


def exp(z: Dual) -> Dual:
    """Return exp(z), which is 0 below -EXP_LIMIT and stays finite above EXP_LIMIT."""
    value, _ = _saturating(z)
    return chain(value, (z, value))


def expm1(z: Dual) -> Dual:
    slope, value = _saturating(z)
    return chain(value, (z, slope))


def _split(z: Vector) -> tuple[Vector, Vector]:
    """Return k and f with z = 2**k (1 + f), and 1 + f within a factor sqrt(2) of 1."""
    lowest = _bits(math.sqrt(0.5))
    raised = z.on_bits(("add", _bits(1.0) - lowest))
    power = raised.on_bits(("lshr", MANTISSA_BITS), ("or_", _bits(ROUNDER)))
    mantissa = raised.on_bits(("and_", 2**MANTISSA_BITS - 1), ("add", lowest))
    return power - (ROUNDER + EXPONENT_BIAS), mantissa - 1.0


def _log_of_split(power: Vector, fraction: Vector) -> Vector:
    s = fraction / (fraction + 2.0)
    return s * estrin(LOG_RATIO, s * s) + power * LOG_2


def log(z: Dual) -> Dual:
    """Return log(z) for finite z from 1e-307 up; below that, down to 0, it is about -709."""
    return chain(_log_of_split(*_split(z.value)), (z, 1.0 / z.value))


def log1p(z: Dual) -> Dual:
    """Return log(1 + z) for finite z > -1."""
    total = z.value + 1.0
    power, fraction = _split(total)
    fraction = (power * power < 0.5).select(z.value, fraction)
    return chain(_log_of_split(power, fraction), (z, 1.0 / total))


def sqrt(z: Dual) -> Dual:
    root = z.value.sqrt()
    return chain(root, (z, 0.5 / root))


def decay(z: Dual) -> Dual:
    """Return (1 - exp(-z)) / z for z >= 0."""
    return where(z < 0.01, polynomial(EXPREL_SERIES[:7], -z), -expm1(-z) / z)


def log_decay(z: Dual) -> Dual:
    """Return log((1 - exp(-z)) / z) for z of either sign, to absolute precision."""
    negative = z < 0
    return log(decay(where(negative, -z, z))) - where(negative, z, 0.0)


def log_rest(x: Dual, log_x: Dual) -> Dual:
    """Return log(1 - exp(-x)), to relative precision even when x has underflowed."""
    small = x < LOG_2
    return where(small, log_x, 0.0) + log1p(where(small, decay(x) - 1.0, -exp(-x)))


def log_add(a: Dual, b: Dual) -> Dual:
    ordered = a > b
    return where(ordered, a, b) + log1p(exp(where(ordered, b - a, a - b)))


def log_weighted_sum(*terms: tuple[Number, Dual]) -> Dual:
    """Return log(sum(weight * exp(term))) over pairs of a weight and a term.

    A term of weight zero does not set the scale, but still gives its weight a derivative.
    """
    scale: Operand = -math.inf
    for weight, term in terms:
        larger = term.value > scale
        if isinstance(weight, Dual):
            larger &= (weight > 0) | (weight < 0)
        scale = larger.select(term.value, scale)
    assert isinstance(scale, Vector)
    # The cap keeps that derivative finite, and so is its sum over any number of rows.
    first, *others = (weight * exp(minimum(term - Dual(scale), 300.0)) for weight, term in terms)
    return log(sum(others, first)) + Dual(scale)

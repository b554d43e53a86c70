"""The normal distribution in one and two dimensions, to relative precision in the tails."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from pymc_liebscher.kernels.density.dual import Dual, chain, maximum, minimum, where
from pymc_liebscher.kernels.density.elementary import (
    LOG_2,
    estrin,
    exp,
    expm1,
    log,
    log1p,
    log_add,
    log_rest,
    sqrt,
)
from pymc_liebscher.kernels.density.vector import Vector

LOG_ROOT_2_PI = math.log(2 * math.pi) / 2
# Mills' ratio times z + PIVOT is smooth in (z - PIVOT) / (z + PIVOT), right out to infinity.
PIVOT = 5.0
# The integrand of the bivariate cdf is followed until it has fallen by exp(-DEPTH).
DEPTH = 30.0
NODES, WEIGHTS = np.polynomial.legendre.leggauss(48)


def _scaled_mills_ratio(t: np.ndarray) -> np.ndarray:
    z = PIVOT * (1 + t) / (1 - t)
    return math.sqrt(math.pi / 2) * erfcx(z / math.sqrt(2)) * (z + PIVOT)


MILLS = Chebyshev.interpolate(_scaled_mills_ratio, 21).convert(kind=Polynomial).coef.tolist()


def _mills_ratio(z: Vector) -> Vector:
    """Return P(Z > z) over the density at z, for z >= 0."""
    reciprocal = 1.0 / (z + PIVOT)
    return estrin(MILLS, (z - PIVOT) * reciprocal) * reciprocal


def log_pdf(z: Dual) -> Dual:
    return -0.5 * z * z - LOG_ROOT_2_PI


def log_cdf(z: Dual) -> Dual:
    negative = z < 0
    ratio = Dual(_mills_ratio(where(negative, -z, z).value))
    density = exp(log_pdf(z))
    value = where(negative, log(ratio) + log_pdf(z), log1p(-density * ratio))
    slope = where(negative, 1 / ratio, density / (1 - density * ratio))
    return chain(value.value, (z, slope.value))


def quantile(x: Dual, log_x: Dual) -> Dual:
    """Return the quantile of exp(-x)."""
    lower = x > LOG_2
    log_tail = where(lower, -x, log_rest(x, log_x))
    # Abramowitz and Stegun's 26.2.23 starts Newton's method within 0.003.
    t = sqrt(-2.0 * log_tail).value
    z = t - estrin([2.515517, 0.802853, 0.010328], t) / estrin([1, 1.432788, 0.189269, 0.001308], t)
    for _ in range(3):
        ratio = _mills_ratio(z)
        z = z + ratio * (log(Dual(ratio)) + log_pdf(Dual(z)) - log_tail).value
    distance = chain(z, (log_tail, -ratio))
    return where(lower, -distance, distance)


def log_plackett_integral(h: Vector, k: Vector, rho: Vector) -> Dual:
    """Integrate the bivariate density at (h, k) over the correlation, up to ``rho``.

    The integral starts at 0 for a positive ``rho``, else at -1. With the correlation written
    tanh(w / 2), the integrand is a constant times exp(-a exp(-w) - b exp(w)) / cosh(w / 2).
    """
    a, b = (Dual(0.125 * z * z + 1e-100) for z in (h + k, h - k))
    end = Dual((1.0 + rho) / (1.0 - rho))
    start = where(rho > 0, 1.0, end * math.exp(-2 * DEPTH))
    peak = minimum(maximum(sqrt(a / b), start), end)
    least = a / peak + b * peak
    level = least + DEPTH
    root = 0.5 * (level + sqrt(maximum(level * level - 4.0 * a * b, 0.0)))
    lower, upper = maximum(a / root, start), minimum(root / b, end)
    half_width = 0.5 * maximum(log(upper / lower), 0.0)
    middle = sqrt(sqrt(lower * upper))

    def integrand(node: Vector) -> Vector:
        half = middle * exp(Dual(node) * (0.5 * half_width))
        whole = half * half
        return (exp(minimum(least - a / whole - b * whole, 1.0)) * half / (1.0 + whole)).value

    total = Dual(h.like(0.0).weighted_sum(integrand, NODES, WEIGHTS))
    return log(total * half_width) - least - (a + b) - 2 * LOG_ROOT_2_PI


def log_joint_cdf(h: Dual, k: Dual, rho: Dual, log_u: Dual, log_v: Dual, log_gap: Dual) -> Dual:
    """Return the bivariate log-cdf, without derivatives.

    ``log_u`` and ``log_v`` are the margins, and ``log_gap`` is log(1 - max(u, v)).
    """
    least = minimum(log_u, log_v)
    at_minus_one = where(log_gap < least, least + log(-expm1(log_gap - least)), -1e300)
    at_start = where(rho > 0, log_u + log_v, at_minus_one)
    return Dual(log_add(at_start, log_plackett_integral(h.value, k.value, rho.value)).value)

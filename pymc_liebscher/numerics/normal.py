"""The normal law in its far tails, from functions that every backend has."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.numerics.graphs import leading
from pymc_liebscher.numerics.logspace import LOG_ZERO, TINY, as_float, log_add, log_complement
from pymc_liebscher.numerics.marks import marked, with_slopes
from pymc_liebscher.numerics.positive import Positive

LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2
_SERIES_START = 25.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)
# The quadrature covers the range where the integrand is within exp(-_DEPTH) of its peak.
_DEPTH = 32.0


def log_mills_ratio(z: TensorVariable) -> TensorVariable:
    """Return log(Phi(-z) / phi(z))."""
    far = z > _SERIES_START
    near_z, far_z = pt.switch(far, 0.0, z), pt.switch(far, z, _SERIES_START)
    near = pt.log(pt.erfc(near_z / np.sqrt(2)) / 2) + near_z**2 / 2 + LOG_ROOT_TWO_PI
    w = far_z**-2
    series = w * (-1 + w * (3 + w * (-15 + w * (105 + w * (-945 + w * 10395)))))
    value = pt.switch(far, pt.log1p(series) - pt.log(far_z), near)
    return marked(value, "log_mills_ratio", as_float(z))


def log_normal_density(z: TensorVariable) -> TensorVariable:
    return -(z**2) / 2 - LOG_ROOT_TWO_PI


def log_ndtr(z: TensorVariable) -> TensorVariable:
    """Return log(Phi(z))."""
    size = pt.switch(z > 0, z, -z)
    log_tail = log_mills_ratio(size) + log_normal_density(size)
    return pt.switch(z > 0, pt.log1p(-pt.exp(log_tail)), log_tail)


def ndtr(z: TensorVariable) -> Positive:
    return Positive(log_ndtr(z), 0.5 * pt.erfc(-z * np.sqrt(0.5)))


def normal_quantile(log_p: TensorVariable, log_rest: TensorVariable) -> TensorVariable:
    """Return z with Phi(z) = p, from log(p) and log(1 - p)."""
    lower = log_p < log_rest
    # The floor turns LOG_ZERO into a z whose square is still an ordinary number.
    log_tail = pt.maximum(pt.switch(lower, log_p, log_rest), -1e9)
    # Abramowitz and Stegun 26.2.23 is good to 4.5e-4, and Halley's method cubes the error.
    t = pt.sqrt(-2 * log_tail)
    z = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    )
    for _ in range(2):
        log_ratio = log_mills_ratio(z)
        excess, ratio = log_ratio + log_normal_density(z) - log_tail, pt.exp(log_ratio)
        z = z + excess * ratio / (1 + excess * (1 - z * ratio) / 2)
    z = with_slopes(z, (log_tail, -ratio))
    return pt.switch(lower, -z, z)


def log_bivariate_ndtr(h: TensorVariable, k: TensorVariable, rho: TensorVariable) -> TensorVariable:
    """Return the log of the standard bivariate normal cdf, with relative precision in all tails.

    By Plackett's identity the cdf is its value at another correlation, plus the integral of the
    density over the correlation r. With y = (1 + r) / (1 - r) the integrand is
    exp(-a / y - b y) times a slowly varying factor, so the range that matters has a closed form.
    """
    a, b = (h + k) ** 2 / 8 + 1e-30, (h - k) ** 2 / 8 + 1e-30
    y_end = (1 + rho) / (1 - rho)
    # For a negative rho, integrating up from r = -1 avoids a subtraction. But the cdf at r = -1
    # has a kink at h = -k, so near that line the integral starts from r = 0 too.
    from_zero = (rho >= 0) | (a < 0.01 * y_end)
    y_start = pt.switch(from_zero, 1.0, TINY)

    lower, upper = pt.switch(h < k, h, k), pt.switch(h < k, k, h)
    log_lower = log_ndtr(lower)
    overlap = ~from_zero & (h + k > 0)
    log_share = log_complement(pt.switch(overlap, log_ndtr(-upper) - log_lower, -1.0))
    log_start = pt.switch(
        from_zero, log_lower + log_ndtr(upper), pt.switch(overlap, log_lower + log_share, LOG_ZERO)
    )

    y_peak = pt.clip(pt.sqrt(a / b), pt.minimum(y_start, y_end), pt.maximum(y_start, y_end))
    least = a / y_peak + b * y_peak
    level = (least + _DEPTH) * np.float64(1 + 1e-14)
    reach = level + pt.sqrt(level**2 - 4 * a * b)
    start, end = (pt.log(pt.clip(y, 2 * a / reach, reach / (2 * b))) for y in (y_start, y_end))

    root = pt.exp(start / 2 + (end - start) * leading((_NODES + 1) / 4, start))
    y = root * root
    inverse = 1 / (y * (1 + y))
    exponent = least - a * (1 + y) * inverse - b * y
    integrand = pt.exp(pt.switch(exponent > 1, 1.0, exponent)) * (root * (y * inverse))
    integral = (end - start) * (integrand * leading(_WEIGHTS / (4 * np.pi), start)).sum(axis=0)
    log_scale = -a - b - least
    shift = log_add(log_start, log_scale)
    value = shift + pt.log(pt.exp(log_start - shift) + integral * pt.exp(log_scale - shift) + TINY)

    sigma = pt.sqrt((1 - rho) * (1 + rho))
    given_h, given_k = (k - rho * h) / sigma, (h - rho * k) / sigma
    logs = (
        log_normal_density(h) + log_ndtr(given_h),
        log_normal_density(k) + log_ndtr(given_k),
        log_normal_density(h) + log_normal_density(given_h) - pt.log(sigma),
    )
    slopes = (pt.exp(pt.minimum(log_slope - value, 300.0)) for log_slope in logs)
    return with_slopes(value, *zip((h, k, rho), slopes, strict=True))

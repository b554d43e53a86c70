"""The continued fractions of the incomplete beta and gamma functions, with their slopes.

All three have the form 1 / (1 + d_1 / (1 + d_2 / (1 + ...))): NIST DLMF 8.17.22 and 8.9.
"""

import math

import numpy as np

from pymc_liebscher.numerics.jit import jit

BETA, LOWER_GAMMA, UPPER_GAMMA = 0, 1, 2
# The number of terms needed grows no faster than the square root of the shapes.
MAX_TERMS = 1_000_000
TOLERANCE = 1e-15


@jit(error_model="numpy")
def _numerator(kind: int, k: int, a: float, b: float, x: float) -> tuple[float, ...]:
    """Return d_k and its derivatives in a, b and log x."""
    m = k // 2
    if kind == UPPER_GAMMA:
        d = (m + 1 - a) / x if k % 2 else m / x
        return d, -(k % 2) / x, 0.0, -d
    scale = x / ((a + k - 1) * (a + k))
    if k % 2:
        factor = a + b + m if kind == BETA else 1.0
        by_b = -(a + m) * scale if kind == BETA else 0.0
        d, by_a = -(a + m) * factor * scale, by_b - factor * scale
    else:
        by_b = m * scale if kind == BETA else 0.0
        d, by_a = m * scale * (b - m if kind == BETA else 1.0), 0.0
    return d, by_a - d * (1 / (a + k - 1) + 1 / (a + k)), by_b, d


@jit(error_model="numpy")
def log_fraction(
    kind: np.ndarray, a: np.ndarray, b: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of each fraction, and its (n, 3) derivatives in a, b and log x."""
    values, slopes = np.empty(len(x)), np.zeros((len(x), 3))
    ratio_slopes, term_slopes = np.empty(3), np.empty(3)
    for i in range(len(x)):
        # Euler's series of the differences between convergents: term k is term k - 1 times rho.
        ratio = term = total = 1.0
        for j in range(3):
            ratio_slopes[j] = term_slopes[j] = 0.0
        for k in range(1, MAX_TERMS):
            numerator = _numerator(kind[i], k, a[i], b[i], x[i])
            d, previous = numerator[0], ratio
            ratio = 1 / (1 + d * previous)
            rho = -d * previous * ratio
            change = 0.0
            for j in range(3):
                ratio_slopes[j] = -(ratio**2) * (numerator[j + 1] * previous + d * ratio_slopes[j])
                term_slopes[j] = term_slopes[j] * rho + term * ratio_slopes[j]
                slopes[i, j] += term_slopes[j]
                change += abs(term_slopes[j])
            term *= rho
            total += term
            # Written so that NaN ends the loop too.
            if not change + abs(term) > TOLERANCE * abs(total):
                break
        else:
            total = math.nan
        values[i] = np.log(total)
        for j in range(3):
            slopes[i, j] /= total
    return values, slopes

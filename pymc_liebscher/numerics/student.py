"""Student's t law for any real nu, in its far tails, from functions that every backend has.

A value t is held as its *score*, sign(t) sqrt(y) with y = log(1 + t**2 / nu). That cannot
overflow, and the tail falls like exp(-nu score**2 / 2), as the normal one does.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from pymc_liebscher.numerics.graphs import leading
from pymc_liebscher.numerics.normal import LOG_ROOT_TWO_PI, log_mills_ratio

_STEPS = 12
# Taylor's coefficients of (sinh(r / 2) / (r / 2))**(-1 / 2), in powers of r**2.
_SERIES = [1.0, -1 / 48, 1 / 2560, -61 / 7741440, 1261 / 7431782400, -79 / 20761804800]
# A ratio past exp(LARGE) is scaled down to that, so that its square is an ordinary number.
LARGE = 100.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
# The quadrature covers the range where the integrand is within exp(-_DEPTH) of its peak.
_DEPTH = 23.0


class Student:
    """The tail is half an incomplete beta function, I_x(nu / 2, 1 / 2) with x = exp(-y).

    Its recurrence raises nu / 2 by 12, which gives a polynomial in x. What is left is an integral
    of exp(-rate r) r**(-1 / 2) times a series in r (DiDonato and Morris, 1992), which gives a
    normal tail and a polynomial in y. That the tail is 1/2 at 0 fixes the constant.
    """

    def __init__(self, nu: TensorVariable) -> None:
        self.nu, half = nu, nu / 2
        self._rate = half + (_STEPS - 0.25)
        weights = [_SERIES[-1]]
        for m in reversed(range(2 * len(_SERIES) - 2)):
            weights.append(weights[-1] * (m + 0.5) / self._rate + _SERIES[m // 2] * (m % 2 == 0))
        peak = pt.sqrt(self._rate / np.pi) / (2 * weights.pop())
        self._in_y = [peak / self._rate * weight for weight in weights]
        self._in_x = []
        for k in reversed(range(_STEPS)):
            self._in_x.append(peak / (half + (k + 0.5)))
            peak = self._in_x[-1] * (half + k)
        # The density at 0, of the score and of t / sqrt(nu) alike.
        self.peak = 2 * peak

    def _scaled_tail(self, score: TensorVariable) -> TensorVariable:
        """Return the upper tail over exp(-nu y / 2), for a score that is not much below 0."""
        y = score**2
        normal = pt.exp(log_mills_ratio(pt.sqrt(2 * self._rate) * score) - LOG_ROOT_TWO_PI)
        rest = pt.exp((0.25 - _STEPS) * y) * (normal + score * _horner(self._in_y, y))
        return sine(score) * _horner(self._in_x, pt.exp(-y)) + rest

    def log_cdf(self, score: TensorVariable) -> TensorVariable:
        size = pt.switch(score > 0, score, -score)
        log_tail = pt.log(self._scaled_tail(size)) - self.nu / 2 * size**2
        return pt.switch(score > 0, pt.log1p(-pt.exp(log_tail)), log_tail)

    def log_density(self, score: TensorVariable) -> TensorVariable:
        """Return the log-density of t / sqrt(nu)."""
        return pt.log(self.peak) - (self.nu + 1) / 2 * score**2

    def log_slope(self, score: TensorVariable) -> TensorVariable:
        """Return the log-density of the score."""
        return pt.log(self.peak / _shrinkage(score**2)) - self.nu / 2 * score**2

    def quantile(self, log_p: TensorVariable, log_rest: TensorVariable) -> TensorVariable:
        """Return the score at which the cdf is p, from log(p) and log(1 - p)."""
        lower = log_p < log_rest
        log_tail = pt.maximum(pt.switch(lower, log_p, log_rest), -1e9)
        # Start from the parabola that has the log-tail's slope at 0 and its curvature far out.
        fall = pt.maximum(-log_tail - np.log(2), 0.0)
        score = fall / (self.peak + pt.sqrt(self.peak**2 + self.nu / 2 * fall))
        for _ in range(3):
            # Halley's method. Its last step alone has the right first and second derivatives.
            score = disconnected_grad(score)
            y, tail = score**2, self._scaled_tail(score)
            shrinkage, small = _shrinkage(y), y < 1e-8
            curve = (pt.exp(-y) / shrinkage**2 - 1) / pt.switch(small, 1.0, y)
            curve = pt.switch(small, -0.5, curve)
            excess, ratio = pt.log(tail) - self.nu / 2 * y - log_tail, tail * shrinkage / self.peak
            score += excess * ratio / (1 + excess * (1 - (self.nu + curve) * score * ratio) / 2)
        return pt.switch(lower, -score, score)


def _horner(coefficients: Sequence[TensorVariable], x: TensorVariable) -> TensorVariable:
    return reduce(lambda total, coefficient: total * x + coefficient, coefficients)


def _shrinkage(y: TensorVariable) -> TensorVariable:
    """Return sqrt((1 - exp(-y)) / y)."""
    large = pt.switch(y < 1e-8, 1.0, y)
    return pt.switch(y < 1e-8, 1 - y / 4, pt.sqrt(-pt.expm1(-large) / large))


def sine(score: TensorVariable) -> TensorVariable:
    """Return t / sqrt(nu + t**2). Times exp(score**2 / 2), it is t / sqrt(nu)."""
    return score * _shrinkage(score**2)


def split_growth(log_size: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    """Return exp(log_size) as a factor of at most exp(LARGE), and the log of the rest."""
    kept = pt.switch(log_size < LARGE, log_size, LARGE)
    return pt.exp(kept), pt.minimum(log_size - kept, 1e12)


def score_of(ratio: TensorVariable, log_rest: TensorVariable | float = 0.0) -> TensorVariable:
    """Return the score of t / sqrt(nu) = ratio exp(log_rest); see ``split_growth``."""
    small = ratio**2 < 1e-16
    size = pt.sqrt(pt.log1p(pt.switch(small, 1.0, ratio) ** 2) + 2 * log_rest)
    return pt.switch(small, ratio, pt.switch(ratio < 0, -size, size))


def log_cdf_gain(
    first: TensorVariable, second: TensorVariable, rho: TensorVariable, nu: TensorVariable
) -> TensorVariable:
    """Return the log of the bivariate cdf at two scores, less its value for rho = -1.

    By Plackett's identity that is an integral over the correlation r. With y = (1 + r) / (1 - r)
    it is one of (1 + a / y + b y)**(-nu / 2) sqrt(y) / (1 + y) over log(y), which is log-concave.
    """
    top = disconnected_grad(pt.maximum(first**2, second**2))
    h, k = (sine(score) * pt.exp((score**2 - top) / 2) for score in (first, second))
    base = pt.exp(-top) + (h**2 + k**2) / 2
    a, b = (h + k) ** 2 / (4 * base) + 1e-30, (h - k) ** 2 / (4 * base) + 1e-30
    y_end, root = (1 + rho) / (1 - rho), 1 + pt.sqrt(1 + 4 * nu**2 * a * b)
    y_peak = disconnected_grad(
        pt.minimum(pt.clip(1.0, 2 * nu * a / root, root / (2 * nu * b)), y_end)
    )
    least, peak = disconnected_grad(a / y_peak + b * y_peak), pt.log(y_peak)

    # The range ends where either factor of the integrand has fallen by exp(-_DEPTH).
    level = least + (1 + least) * pt.expm1(pt.minimum((2 * _DEPTH + pt.abs(peak)) / nu, LARGE))
    reach = level + pt.sqrt(pt.maximum(level**2 - 4 * a * b, 0.0))
    start = disconnected_grad(pt.maximum(pt.log(2 * a / reach), -pt.abs(peak) - 2 * _DEPTH))
    end = disconnected_grad(pt.minimum(pt.log(reach / (2 * b)), pt.abs(peak) + 2 * _DEPTH))
    end = pt.switch(pt.log(y_end) < end, pt.log(y_end), end)

    # With log(y) = peak + unit sinh(t), the nodes crowd toward the peak.
    unit = disconnected_grad((end - start) / 4)
    low, high = (pt.arcsinh((edge - peak) / unit) for edge in (start, end))
    growth = pt.exp(low + (high - low) * leading((_NODES + 1) / 2, high))
    root_y = pt.exp(peak / 2 + unit / 4 * (growth - 1 / growth))
    y = root_y**2
    power = pt.exp(-nu / 2 * pt.log((1 + a / y + b * y) / (1 + least)))
    terms = leading(_WEIGHTS, high) * (growth + 1 / growth) * power * root_y / (1 + y)
    integral = (high - low) * unit / (8 * np.pi) * terms.sum(axis=0)
    return pt.log(integral) - nu / 2 * (top + pt.log(base * (1 + least)))

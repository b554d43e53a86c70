"""The law of y = log(G / a) / s, where G is Gamma(a) and a = 1 / s**2.

It is smooth through s = 0, where it is the standard normal. A negative s mirrors it.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import factorial

from pymc_liebscher.core.levels import from_smaller_tail, is_one, is_zero
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.margins.incomplete import gamma_tails
from pymc_liebscher.numerics.logspace import LOG_ZERO, TINY, as_float, safe_log
from pymc_liebscher.numerics.normal import (
    LOG_ROOT_TWO_PI,
    log_mills_ratio,
    log_normal_density,
    normal_quantile,
)
from pymc_liebscher.numerics.stop_gradient import stop_gradient

# Temme's expansion (NIST DLMF 8.12): row k multiplies s**(2 k), and holds powers of eta.
_TEMME = (
    (-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600, 1 / 25515, -571 / 261273600),
    (-1 / 540, -1 / 288, 1 / 378, -77 / 77760, 1 / 4860),
    (25 / 6048, -139 / 51840, 1 / 1296),
    (101 / 155520,),
)
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680)


def polynomial(coefficients: Sequence, x: TensorVariable) -> TensorVariable:
    """Return the sum of ``coefficients[k] * x**k``."""
    return reduce(lambda total, c: total * x + c, map(as_float, reversed(coefficients)))


def _curvature(u: TensorVariable) -> TensorVariable:
    """Return (exp(u) - 1 - u) / u**2."""
    small = pt.abs(u) < 0.02
    series = polynomial(list(1 / factorial(np.arange(2, 9))), pt.switch(small, u, 0.0))
    u = pt.switch(small, 1.0, u)
    return pt.switch(small, series, (pt.expm1(u) - u) / u / u)


def log_density(y: TensorVariable, s: TensorVariable) -> TensorVariable:
    """Return a log(G) - G - log Gamma(a) + log |s|, with Stirling's formula taken out."""
    small = pt.abs(s) < 0.2
    a = pt.switch(small, 1.0, s) ** -2
    exact = pt.gammaln(a) - (a - 0.5) * pt.log(a) + a - LOG_ROOT_TWO_PI
    remainder = pt.switch(small, s**2 * polynomial(_STIRLING, s**4), exact)
    return -(y**2) * _curvature(s * y) - (remainder + LOG_ROOT_TWO_PI)


def tails(y: TensorVariable, s: TensorVariable) -> Coordinate:
    # Near the centre of a large shape, the continued fraction is slow and loses digits.
    near = (pt.abs(s) < 0.05) & (pt.abs(s * y) < 0.1)
    a = pt.switch(near, 1.0, s) ** -2
    far = gamma_tails(a, pt.switch(near, -40.0, pt.log(a) + s * y))

    w = pt.switch(near, y * pt.sqrt(2 * _curvature(s * y)), 0.0)
    s_near, sign = pt.switch(near, s, 0.0), pt.switch(w < 0, -1.0, 1.0)
    skew = s_near * polynomial([polynomial(row, s_near * w) for row in _TEMME], s_near**2)
    log_tail = log_normal_density(w) + pt.log(pt.exp(log_mills_ratio(sign * w)) + sign * skew)
    return from_smaller_tail(log_tail, w < 0).where(near, far.where(s > 0, far.reflected))


def quantile(level: Coordinate, s: TensorVariable) -> TensorVariable:
    """Refine ``rough_quantile`` by a Newton step, for the last digits and the gradient.

    It is taken on the log of G's cumulative hazard, which is straight in both tails.
    """
    lowest, highest = is_zero(level), is_one(level)
    level = Coordinate.from_u(0.5).where(lowest | highest, level)
    y = stop_gradient(_mend_underflow(level, s, rough_quantile(level, s)))
    rest, target = (c.reflected.where(s > 0, c) for c in (tails(y, s), level))
    step = (rest.log_x - target.log_x) * pt.exp(rest.log_x - rest.x - log_density(y, s))
    y = pt.switch(s > 0, y - step, y + step)
    return pt.switch(lowest, LOG_ZERO, pt.switch(highest, -LOG_ZERO, y))


def _mend_underflow(level: Coordinate, s: TensorVariable, y: TensorVariable) -> TensorVariable:
    """Solve for y anew in a tail below 1e-300, which is about f / |(log f)'| for the density f."""
    lower = level.x > np.log(2)
    log_tail = pt.switch(lower, -level.x, level.log_rest)
    c, peak = -log_tail * s**2, log_density(as_float(0.0), s)
    reach = c + pt.sqrt(2 * c)
    u = pt.switch(pt.eq(lower, s > 0), -reach, pt.log1p(reach))
    for _ in range(3):
        t = pt.expm1(u)
        u = u + (c + u - t + s**2 * (peak - pt.log(pt.abs(t / s)))) / t
    return pt.switch((log_tail < np.log(TINY)) & (c > 1e-3), u / s, y)


def rough_quantile(level: Coordinate, s: TensorVariable) -> TensorVariable:
    """Invert the gamma function, or for a large shape take the Cornish-Fisher expansion."""
    w, large = normal_quantile(-level.x, level.log_rest), pt.abs(s) < 3e-3
    terms = [w, -(w**2 + 2) / 6, w * (w**2 + 5) / 36, -polynomial([58, 59, 6], w**2) / 1620]
    expansion, s = polynomial(terms, s), pt.switch(large, 1.0, s)
    a, level = s**-2, level.where(s > 0, level.reflected)
    lower = level.x > np.log(2)
    # The side that is not needed gets a probability of 0, which is answered at once.
    below = pt.gammaincinv(a, pt.switch(lower, level.u, 0.0))
    above = pt.gammainccinv(a, pt.switch(lower, 0.0, level.rest))
    # The first term of the cdf's series holds where G underflows.
    least = (pt.gammaln(a + 1) - level.x) / a
    log_g = pt.maximum(safe_log(pt.switch(lower, below, above)), least)
    return pt.switch(large, expansion, (log_g - pt.log(a)) / s)

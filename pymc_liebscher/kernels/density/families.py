"""The bivariate families, restated for the kernel. Tests tie them to ``families``.

Each takes its parameter and a point (s, t), given as y = -log s and log y for each coordinate.
"""

from collections.abc import Callable
from typing import NamedTuple

from pymc_liebscher.kernels.density import normal
from pymc_liebscher.kernels.density.dual import Dual, chain, maximum, minimum, where
from pymc_liebscher.kernels.density.elementary import (
    decay,
    exp,
    expm1,
    log,
    log1p,
    log_add,
    log_decay,
    log_rest,
    log_weighted_sum,
    polynomial,
    sqrt,
)

# Families that reach independence only in the limit are there, to rounding, at this parameter.
SMALLEST = 1e-30


class Level(NamedTuple):
    """One coordinate."""

    y: Dual
    log_y: Dual


class Terms(NamedTuple):
    """The logarithms of C and its derivatives, each over its value under independence."""

    cdf: Dual
    by_first: Dual
    by_second: Dual
    density: Dual


def _extreme_value(cdf: Dual, first: Dual, second: Dual, both: Dual) -> Terms:
    """Assemble the terms of C = exp(-A), given the logs of A_1, A_2 and A_1 A_2 - A_12."""
    return Terms(cdf, cdf + first, cdf + second, cdf + both)


def gumbel(theta: Dual, s: Level, t: Level) -> Terms:
    ordered = s.log_y > t.log_y
    log_larger = where(ordered, s.log_y, t.log_y)
    gap = where(ordered, t.log_y - s.log_y, s.log_y - t.log_y)
    excess = log1p(exp(theta * gap)) / theta
    larger, growth = where(ordered, s.y, t.y), expm1(excess)
    cdf = where(ordered, t.y, s.y) - larger * growth
    first, second = ((theta - 1) * (level.log_y - log_larger - excess) for level in (s, t))
    # log(1 + (theta - 1) / A), in a form that holds when A has underflowed.
    total = larger * growth + larger + (theta - 1)
    curvature = where(total > 1e-150, log(total) - log_larger - excess, 0.0)
    return _extreme_value(cdf, first, second, first + second + curvature)


def galambos(theta: Dual, s: Level, t: Level) -> Terms:
    theta = maximum(theta, SMALLEST)
    ordered = s.log_y > t.log_y
    gap = theta * where(ordered, s.log_y - t.log_y, t.log_y - s.log_y)
    near = log1p(exp(-gap))
    log_b = where(ordered, t.log_y, s.log_y) - near / theta
    power = 1 + 1 / theta
    # A = y_1 + y_2 - B, and these are -log B_j for the smaller and the larger y.
    small, large = power * near, power * (near + gap)
    of_small = log_rest(small, where(gap > 37, log(power) - gap, log(small)))
    of_large = log(-expm1(-large))
    both = log_add(of_small + of_large, log1p(theta) - small - large - log_b)
    first, second = where(ordered, of_large, of_small), where(ordered, of_small, of_large)
    return _extreme_value(exp(log_b), first, second, both)


def husler_reiss(theta: Dual, s: Level, t: Level) -> Terms:
    theta = maximum(theta, SMALLEST)
    tilt = 0.5 * theta * (s.log_y - t.log_y)
    first, second = normal.log_cdf(1 / theta + tilt), normal.log_cdf(1 / theta - tilt)
    curvature = log(0.5 * theta) + normal.log_pdf(1 / theta + tilt) - t.log_y
    cdf = -s.y * expm1(first) - t.y * expm1(second)
    return _extreme_value(cdf, first, second, log_add(first + second, curvature))


def frank(theta: Dual, s: Level, t: Level) -> Terms:
    a, b = theta * exp(-s.y), theta * exp(-t.y)
    of_a, of_b, of_theta = log_decay(a), log_decay(b), log_decay(theta)
    # C = -log(1 + w) / theta, and 1 + w is also this sum of two positive terms.
    above = t.log_y + log(decay(t.y)) + log_decay(-theta * expm1(-t.y))
    log_sum = log_add(of_b - t.y - a, above - b) - of_theta
    ratio = of_a + of_b - of_theta
    w = -theta * exp(ratio - s.y - t.y)
    series = polynomial([1 / (k + 1) for k in range(8)], -w)
    small = w * w < 1e-4
    cdf = log(where(small, series, -log_sum / theta)) + where(small, ratio, s.y + t.y)
    shared = -of_theta - log_sum
    return Terms(cdf, shared + of_b - a, shared + of_a - b, shared - log_sum - a - b)


def joe(theta: Dual, s: Level, t: Level) -> Terms:
    rest_s, rest_t = log_rest(*s), log_rest(*t)
    # log((1 - (1 - s)**theta) / s)
    of_s, of_t = (
        where(level.y > 60, log(theta), log(-expm1(theta * rest)) + level.y)
        for level, rest in ((s, rest_s), (t, rest_t))
    )
    product = exp(of_s + of_t - s.y - t.y)
    log_sum = where(
        product < 0.5, log1p(-product), log_add(theta * rest_s, theta * rest_t + of_s - s.y)
    )
    cdf = where(product < 1e-20, of_s + of_t - log(theta), log(-expm1(log_sum / theta)) + s.y + t.y)
    first, second = ((theta - 1) * (rest - log_sum / theta) for rest in (rest_s, rest_t))
    total = exp(log_sum) + (theta - 1)
    curvature = where(total > 1e-150, log(total) - log_sum, 0.0)
    return Terms(
        cdf, first + of_t, second + of_s, first + second + curvature + log_sum - log_sum / theta
    )


def ali_mikhail_haq(theta: Dual, s: Level, t: Level) -> Terms:
    zero, slack = theta * 0.0, 1 - theta
    rest_s, rest_t = log_rest(*s), log_rest(*t)
    cdf = -log_weighted_sum((slack, zero), (theta, log_add(-s.y, rest_s - t.y)))
    first, second = (log_weighted_sum((slack, zero), (theta, -level.y)) for level in (t, s))
    # Each sign of theta has its own way to write the numerator without cancellation.
    negative = theta < 0
    numerator = log_weighted_sum(
        (where(negative, 1 + theta, slack * slack), zero),
        (
            theta * where(negative, -2.0, slack),
            log_add(where(negative, rest_s, -s.y), where(negative, rest_t, -t.y)),
        ),
        (theta * (1 + theta), where(negative, rest_s + rest_t, -s.y - t.y)),
    )
    return Terms(cdf, first + 2 * cdf, second + 2 * cdf, numerator + 3 * cdf)


def gumbel_barnett(theta: Dual, s: Level, t: Level) -> Terms:
    cdf = -theta * s.y * t.y
    both = log_weighted_sum(
        (1 - theta, theta * 0.0), (theta * (1 + theta * t.y), s.log_y), (theta, t.log_y)
    )
    return Terms(cdf, cdf + log1p(theta * t.y), cdf + log1p(theta * s.y), cdf + both)


def gaussian(rho: Dual, s: Level, t: Level) -> Terms:
    h, k = normal.quantile(*s), normal.quantile(*t)
    sigma = sqrt((1 - rho) * (1 + rho))
    given_h, given_k = (k - rho * h) / sigma, (h - rho * k) / sigma
    first, second = normal.log_cdf(given_h), normal.log_cdf(given_k)
    density = 0.5 * (k - given_h) * (k + given_h) - log(sigma)
    log_gap = minimum(log_rest(*s), log_rest(*t))
    joint = normal.log_joint_cdf(h, k, rho, -s.y, -t.y, log_gap)
    by_rho = density + normal.log_pdf(h) + normal.log_pdf(k)
    partials = ((-s.y, first - s.y), (-t.y, second - t.y), (rho, by_rho))
    joint = chain(
        joint.value,
        *((z, exp(minimum(log_slope - joint, 300.0)).value) for z, log_slope in partials),
    )
    return Terms(joint + s.y + t.y, first + t.y, second + s.y, density)


# Clayton, which is tuned by hand, is in ``khoudraji``.
FAMILIES: dict[str, Callable[[Dual, Level, Level], Terms]] = {
    "AliMikhailHaq": ali_mikhail_haq,
    "Frank": frank,
    "Galambos": galambos,
    "Gaussian": gaussian,
    "Gumbel": gumbel,
    "GumbelBarnett": gumbel_barnett,
    "HuslerReiss": husler_reiss,
    "Joe": joe,
}

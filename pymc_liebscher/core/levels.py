"""Levels of a cdf, and the probability between two of them."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.numerics.logspace import LOG_ZERO, NEGLIGIBLE, log_add, log_subtract

# A log-probability below this was computed from LOG_ZERO.
IMPOSSIBLE = 1e-3 * LOG_ZERO


def zero() -> Coordinate:
    return Coordinate.from_x(-LOG_ZERO)


def is_zero(level: Coordinate) -> TensorVariable:
    return level.x > -IMPOSSIBLE


def is_one(level: Coordinate) -> TensorVariable:
    return level.log_x < IMPOSSIBLE


def from_one_tail(log_tail: TensorVariable, is_lower: TensorVariable) -> Coordinate:
    """Build from log(u) where ``is_lower``, and from log(1 - u) elsewhere."""
    tail = Coordinate.from_x(-log_tail)
    return tail.where(is_lower, tail.reflected)


def from_smaller_tail(log_tail: TensorVariable, is_lower: TensorVariable) -> Coordinate:
    """Do as ``from_one_tail`` for a tail of at most a half, with a graph a third the size."""
    x = -pt.switch(is_lower, log_tail, pt.log1p(-pt.exp(log_tail)))
    near_one = ~is_lower & (log_tail < NEGLIGIBLE)
    return Coordinate(x, pt.switch(near_one, log_tail, pt.log(pt.switch(near_one, 1.0, x))))


def from_log_hazard(log_hazard: TensorVariable) -> Coordinate:
    """Return the level exp(-exp(log_hazard)), without overflow."""
    return Coordinate.from_log_x(pt.minimum(log_hazard, np.log(-LOG_ZERO)))


def logit(level: Coordinate) -> TensorVariable:
    return -level.x - level.log_rest


def log_between(lower: Coordinate, upper: Coordinate) -> TensorVariable:
    """Return log(upper - lower), from the tail in which the difference does not cancel."""
    from_below = -upper.x < lower.log_rest
    return log_subtract(
        pt.switch(from_below, -upper.x, lower.log_rest),
        pt.switch(from_below, -lower.x, upper.log_rest),
    )


def weighted_mean(log_weights: list[TensorVariable], levels: list[Coordinate]) -> Coordinate:
    pairs = list(zip(log_weights, levels, strict=True))
    return Coordinate.from_tails(
        log_add(*(log_weight - level.x for log_weight, level in pairs)),
        log_add(*(log_weight + level.log_rest for log_weight, level in pairs)),
    )

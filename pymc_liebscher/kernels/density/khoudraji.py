"""The log-density of C(u**p, v**q) u**(1 - p) v**(1 - q)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pymc_liebscher.kernels.density.definition import LOG_X, REST, SHAPE, THETA, X
from pymc_liebscher.kernels.density.dual import Dual, chain, maximum, where
from pymc_liebscher.kernels.density.elementary import (
    LOG_2,
    exp_and_expm1,
    log,
    log1p,
    log_weighted_sum,
)
from pymc_liebscher.kernels.density.families import FAMILIES, Level
from pymc_liebscher.kernels.density.vector import Vector
from pymc_liebscher.numerics.logspace import LOG_ZERO


class Margin(NamedTuple):
    """One coordinate, with its shape and 1 - shape."""

    x: Dual
    log_x: Dual
    shape: Dual
    rest: Dual


def log_density(family: str, inputs: Sequence[Vector]) -> Dual:
    """Return the log-density and its derivatives, given inputs as ``definition`` orders them."""
    one, plain = inputs[THETA].like(1.0), len(inputs) <= SHAPE[0]
    theta = Dual(inputs[THETA], {THETA: one})
    margins = []
    for x, log_x, shape, rest in zip(X, LOG_X, SHAPE, REST, strict=True):
        point = Dual(inputs[x], {log_x: inputs[x]}), Dual(inputs[log_x], {log_x: one})
        if plain:
            margins.append(Margin(*point, Dual(one), Dual(one.like(0.0))))
        else:
            exponents = Dual(inputs[shape], {shape: one}), Dual(inputs[rest], {shape: -one})
            margins.append(Margin(*point, *exponents))
    u, v = margins
    if family == "Clayton":
        result = _clayton(theta, u, v)
    elif not plain:
        result = _product(family, theta, u, v)
    else:
        result = FAMILIES[family](theta, Level(u.x, u.log_x), Level(v.x, v.log_x)).density
    # Selections and bit operations can swallow a NaN, which must reach the sampler.
    return result + Dual((theta + u.shape + v.shape + u.x + v.x).value * 0.0)


def with_logarithms(inputs: Sequence[Vector]) -> list[Vector]:
    """Turn inputs that hold u, in the places of x and log x, into the usual ones."""
    converted = list(inputs)
    for i, j in zip(X, LOG_X, strict=True):
        u = inputs[i]
        subnormal = u < 1e-300
        x = subnormal.select(64 * LOG_2, 0.0) - log(Dual(subnormal.select(u * 2.0**64, u))).value
        converted[i] = (u > 0).select(x, math.nan)
        converted[j] = (x > 0).select(log(Dual(x)).value, LOG_ZERO)
    return converted


def _product(family: str, theta: Dual, u: Margin, v: Margin) -> Dual:
    terms = FAMILIES[family](theta, *(Level(m.shape * m.x, log(m.shape) + m.log_x) for m in (u, v)))
    weights = u.rest * v.rest, u.shape * v.rest, u.rest * v.shape, u.shape * v.shape
    independent = (u.shape < 1e-300) | (v.shape < 1e-300)
    return where(independent, 0.0, log_weighted_sum(*zip(weights, terms, strict=True)))


def _clayton(theta: Dual, u: Margin, v: Margin) -> Dual:
    """The family that most models use, differentiated by hand and kept off the log scale.

    With a = u**(-p theta) and b = v**(-q theta), the larger of the two is factored out:
    a + b - 1 = max(a, b) (1 + w), and ``ratio`` is the smaller over the larger.
    """
    y_u, y_v, power = u.shape * u.x, v.shape * v.x, theta.value
    ordered = y_u > y_v

    def by_size(first: Vector, second: Vector) -> tuple[Vector, Vector]:
        return ordered.select(first, second), ordered.select(second, first)

    y_large, y_small = by_size(y_u.value, y_v.value)
    large, small = by_size(u.shape.value, v.shape.value)
    rest_large, rest_small = by_size(u.rest.value, v.rest.value)

    gap = power * (y_small - y_large)
    bounded = maximum(Dual(gap), -600.0).value
    ratio, _ = exp_and_expm1(bounded)
    _, fall = exp_and_expm1(maximum(Dual(-power * y_small), -600.0).value)
    w = -ratio * fall
    total, kept, coupled = 1.0 + w, 1.0 + rest_large * w, ratio * small
    outer, inner = rest_small * total + coupled, kept + power * large
    bracket = kept * outer + coupled * power * large
    log_total, inverse = log1p(Dual(w)).value, 1.0 / power
    value = y_small - log_total * (2.0 + inverse) + log(Dual(bracket)).value
    # Only under a shape of 1 does the bracket vanish with the ratio, and feel its bound.
    value += (rest_small < 1e-240).select(gap - bounded, 0.0)

    reciprocal = 1.0 / (total * bracket)
    over_bracket = total * reciprocal
    by_w = (rest_large * outer + kept * rest_small) * over_bracket
    by_w -= (2.0 + inverse) * (bracket * reciprocal)
    share = coupled * over_bracket
    by_gap, by_depth = by_w * w + share * inner, by_w * (ratio - w)
    by_theta = log_total * inverse * inverse + share * large
    by_theta += by_gap * (y_small - y_large) + by_depth * y_small
    by_y = by_size(-power * by_gap, 1.0 + power * (by_gap + by_depth))
    by_shape = by_size(
        power * share - w * outer * over_bracket, (ratio * inner - kept * total) * over_bracket
    )
    general = chain(
        value,
        (theta, by_theta),
        *zip((y_u, y_v, u.shape, v.shape), (*by_y, *by_shape), strict=True),
    )
    first_order = theta * (u.shape - y_u) * (v.shape - y_v)
    return where(power * y_large + power < 1e-9, first_order, general)

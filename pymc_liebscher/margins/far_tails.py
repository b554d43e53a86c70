"""Both tails of a distribution known only by its ``logp`` and ``logcdf``.

Far out a log-cdf rounds to 0 or underflows, so the tail is summed from the density there.
"""

from typing import TYPE_CHECKING

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.levels import IMPOSSIBLE, from_one_tail
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.margins.interior import NOT_FOUND, find_interior, in_gap, refused_unless
from pymc_liebscher.numerics.graphs import elementwise_slope
from pymc_liebscher.numerics.logspace import LOG_ZERO, log_exprel, log_sum
from pymc_liebscher.numerics.stop_gradient import stop_gradient, stop_gradient_where

if TYPE_CHECKING:
    from pymc_liebscher.margins.pymc_margin import FormulaMargin, PyMCMargin

# A log-cdf with absolute precision alone has eight digits left at this tail probability.
FAR = 1e-8
# How far above 0 a log-cdf may round.
ROUNDING = 1e-9
_BROKEN = "a margin's logcdf is NaN or positive between two points of its support. Correct it"
NODES = 16
COUNTS = 200


def mended_tails(margin: "FormulaMargin", value: TensorVariable) -> Coordinate:
    # Even a comparison passes on a zero gradient, which a NaN slope behind it would spoil.
    probe = stop_gradient(margin.log_cdf(value))
    value = value + pt.zeros_like(probe, dtype="float64")
    interior = find_interior(margin)
    has_density = stop_gradient(margin.logp(value)) > -np.inf
    believed = (probe > -np.inf) & (probe < 0)
    believed &= has_density | in_gap(margin, value, probe, interior)
    upper = pt.switch(
        believed | ~interior.found, probe > -FAR, stop_gradient(value > interior.centre)
    )
    far = upper | ~believed | (probe < np.log(FAR))
    direction = pt.switch(upper, 1.0, -1.0)

    rule = _count_rule if margin.discrete else _pareto_rule
    offsets, log_weights, trusted = map(stop_gradient, rule(margin, value, direction))
    # A sum that is not small has run over an end of the support, where logp is not guarded.
    terms = margin.logp(value + offsets) + log_weights
    small = stop_gradient(pt.exp(pt.switch(terms > -np.inf, terms, -np.inf)).sum(axis=0)) < 10 * FAR
    summed = far & trusted & small & (probe <= ROUNDING)
    nodes = stop_gradient_where(value, ~summed) + pt.switch(summed, offsets, 0.0)
    outside = ~summed | ~(stop_gradient(terms) > LOG_ZERO)
    terms = pt.switch(
        outside, LOG_ZERO, margin.frozen(outside).logp(stop_gradient_where(nodes, outside))
    )
    log_tail = log_sum(terms + pt.switch(summed, log_weights, 0.0), axis=0)

    unused = summed | ~believed
    log_cdf = margin.frozen(unused).log_cdf(stop_gradient_where(value, unused))
    log_p = pt.switch(summed, log_tail, pt.switch(believed, log_cdf, LOG_ZERO))
    level = from_one_tail(log_p, ~(unused & upper))
    level = refused_unless(level, interior.found | (believed & has_density), NOT_FOUND)
    amid = (value > interior.lowest) & (value < interior.highest)
    return refused_unless(level, ~(amid & ~(probe <= ROUNDING)), _BROKEN)


def tails_by_summation(
    margin: "PyMCMargin", value: TensorVariable, last: TensorVariable
) -> Coordinate:
    """Add up a distribution on 0, ..., ``last``."""
    counts = _on_new_axis(pt.arange(pt.max(last) + 1), max(value.ndim, margin.batch_ndim))
    terms = margin.finite_log_density(counts)
    return Coordinate.from_tails(
        log_sum(pt.switch(counts <= value, terms, LOG_ZERO), axis=0),
        log_sum(pt.switch(counts > value, terms, LOG_ZERO), axis=0),
    )


def _count_rule(
    margin: "FormulaMargin", value: TensorVariable, direction: TensorVariable
) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
    """Take the next counts, and let the last stand for a geometric series."""
    steps = _on_new_axis(pt.arange(COUNTS, dtype="float64"), value.ndim)
    offsets = direction * steps + (direction > 0)
    before, last = (margin.logp(value + offsets[i]) for i in (-2, -1))
    remainder = pt.switch(last < before, -pt.log(-pt.expm1(last - before)), 0.0)
    log_weights = pt.switch(pt.eq(steps, COUNTS - 1), remainder, 0.0)
    return offsets, log_weights, margin.logp(value + offsets[0]) > IMPOSSIBLE


def _pareto_rule(
    margin: "FormulaMargin", value: TensorVariable, direction: TensorVariable
) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
    """Place Gauss-Laguerre nodes by the generalised Pareto tail that touches the density.

    That tail is exponential, a power or bounded, as the density is, so no support need be known.
    """

    def decay_length(at: TensorVariable) -> TensorVariable:
        at = at.copy()
        return -direction / elementwise_slope(margin.logp(at), at)

    try:
        length = decay_length(value)
        growth = (decay_length(value + 0.01 * direction * length) - length) / (0.01 * length)
    except (NullTypeGradError, NotImplementedError):
        length = growth = pt.full_like(value, np.nan)
    index, scale = growth / (1 - growth), length / (1 - growth)
    trusted = (length > 0) & (growth < 0.8) & (growth > -20)

    nodes, weights = np.polynomial.laguerre.laggauss(NODES)
    t, log_weights = (_on_new_axis(v, value.ndim) for v in (nodes, np.log(weights) + nodes))
    offsets = direction * scale * t * pt.exp(log_exprel(index * t))
    return offsets, log_weights + pt.log(scale) + index * t, trusted


def _on_new_axis(vector: TensorVariable, ndim: int) -> TensorVariable:
    return pt.shape_padright(pt.as_tensor_variable(vector), ndim)

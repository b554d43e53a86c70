"""Both tails of a distribution known only by its ``logp`` and ``logcdf``.

Far out a log-cdf rounds to 0 or underflows, so the tail is summed from the density there.
"""

from typing import TYPE_CHECKING

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.tensor import TensorVariable

from pymc_liebscher.families.point import Coordinate
from pymc_liebscher.joint.margins.held import freeze, held
from pymc_liebscher.joint.margins.levels import IMPOSSIBLE, from_one_tail
from pymc_liebscher.numerics.graphs import elementwise_slope
from pymc_liebscher.numerics.logspace import LOG_ZERO, log_exprel, log_sum

if TYPE_CHECKING:
    from pymc_liebscher.joint.margins.stock import Stock

# A log-cdf with absolute precision alone has eight digits left at this tail probability.
FAR = 1e-8
NODES = 16
COUNTS = 200


def mended_tails(margin: "Stock", value: TensorVariable) -> Coordinate:
    # Even a comparison passes on a zero gradient, which a NaN slope behind it would spoil.
    probe = held(margin.log_cdf(value))
    value = value + pt.zeros_like(probe, dtype="float64")
    undefined = ~(probe > -np.inf)
    # Some log-cdfs, the generalised extreme value among them, fail beyond the support's upper end.
    upper = pt.switch(undefined, held(_beyond_centre(margin, value)), probe > -FAR)
    far = upper | ~(probe > np.log(FAR))
    direction = pt.switch(upper, 1.0, -1.0)

    rule = _count_rule if margin.discrete else _pareto_rule
    offsets, log_weights, trusted = map(held, rule(margin, value, direction))
    summed = far & trusted
    nodes = freeze(value, ~summed) + pt.switch(summed, offsets, 0.0)
    terms = margin.frozen(~summed).finite_log_density(nodes)
    log_tail = log_sum(terms + pt.switch(summed, log_weights, 0.0), axis=0)

    at_end = undefined | (probe >= 0)
    unused = summed | at_end
    log_cdf = margin.frozen(unused).log_cdf(freeze(value, unused))
    log_p = pt.switch(summed, log_tail, pt.switch(at_end, LOG_ZERO, log_cdf))
    return from_one_tail(log_p, ~(unused & upper))


def tails_by_summation(margin: "Stock", value: TensorVariable, last: TensorVariable) -> Coordinate:
    """Add up a distribution on 0, ..., ``last``."""
    counts = _on_new_axis(pt.arange(pt.max(last) + 1), max(value.ndim, margin.batch_ndim))
    terms = margin.finite_log_density(counts)
    return Coordinate.from_tails(
        log_sum(pt.switch(counts <= value, terms, LOG_ZERO), axis=0),
        log_sum(pt.switch(counts > value, terms, LOG_ZERO), axis=0),
    )


def _beyond_centre(margin: "Stock", value: TensorVariable) -> TensorVariable:
    """Whether a value exceeds some number at which the log-cdf is finite."""
    scalars = [tensor for tensor, core_ndim in margin._leaves() if core_ndim == 0]
    landmarks = pt.broadcast_arrays(pt.zeros(()), pt.ones(()), *scalars)
    stacked = pt.stack([pt.atleast_Nd(landmark, n=value.ndim) for landmark in landmarks])
    return pt.any((margin.log_cdf(stacked) > -np.inf) & (value > stacked), axis=0)


def _count_rule(
    margin: "Stock", value: TensorVariable, direction: TensorVariable
) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
    """Take the next counts, and let the last stand for a geometric series."""
    steps = _on_new_axis(pt.arange(COUNTS, dtype="float64"), value.ndim)
    offsets = direction * steps + (direction > 0)
    before, last = (margin.log_density(value + offsets[i]) for i in (-2, -1))
    remainder = pt.switch(last < before, -pt.log(-pt.expm1(last - before)), 0.0)
    log_weights = pt.switch(pt.eq(steps, COUNTS - 1), remainder, 0.0)
    return offsets, log_weights, margin.log_density(value + offsets[0]) > IMPOSSIBLE


def _pareto_rule(
    margin: "Stock", value: TensorVariable, direction: TensorVariable
) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
    """Place Gauss-Laguerre nodes by the generalised Pareto tail that touches the density.

    That tail is exponential, a power or bounded, as the density is, so no support need be known.
    """

    def decay_length(at: TensorVariable) -> TensorVariable:
        at = at.copy()
        return -direction / elementwise_slope(margin.log_density(at), at)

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

"""A margin known only by its ``logp`` and ``logcdf``, such as a user's own.

Far out a log-cdf rounds to 0 or underflows, so the tail is summed from the density there.
Outside the support a textbook formula gives NaN or nonsense, so a point inside it is sought, which
tells on which side a value has left.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.custom import CustomSymbolicDistRV
from pymc.distributions.dist_math import check_parameters
from pytensor.gradient import NullTypeGradError
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import Elemwise

from pymc_liebscher._compat import private
from pymc_liebscher.core.levels import IMPOSSIBLE, from_one_tail
from pymc_liebscher.core.point import Coordinate, broadcast_together
from pymc_liebscher.margins.base import LARGEST_COUNT, LOG_RANGE
from pymc_liebscher.margins.custom_dist import at_support_points, one_entry
from pymc_liebscher.margins.pymc_margin import PyMCMargin
from pymc_liebscher.numerics.graphs import elementwise_slope
from pymc_liebscher.numerics.logspace import LOG_ZERO, as_float, log_exprel, log_sum
from pymc_liebscher.numerics.stop_gradient import stop_gradient, stop_gradient_where

# A log-cdf with absolute precision alone has eight digits left at this tail probability.
FAR = 1e-8
# How far above 0 a log-cdf may round.
ROUNDING = 1e-9
NOT_FOUND = (
    "no value was found at which the margin's logp is finite and its logcdf is finite and "
    "negative, so a value outside its support cannot be placed below or above it. Check that "
    "logcdf returns the log of the cdf, and that both formulas hold at these parameters (one that "
    "divides by a shape fails at 0, where pml.GenExtreme and pml.GenPareto do not). If they are "
    "right, give pm.CustomDist.dist a support_point function that returns a value near the median"
)
_BROKEN = "a margin's logcdf is NaN or positive between two points of its support. Correct it"
# The terms in the sum over a continuous tail, and over a discrete one.
NODES, COUNTS = 16, 200
# A support nearly always holds a landmark, or begins at one. These are steps away from it.
_RELATIVE_STEPS = np.array([0, 1e-6, -1e-6, 0.3, -0.3, 0, 0, 0])
_ABSOLUTE_STEPS = np.array([0, 1e-9, -1e-9, 1e-3, -1e-3, 1, -1, 1e3])

# A quadrature over a tail: offsets from the value, log-weights, and where the rule applies.
Rule = tuple[TensorVariable, TensorVariable, TensorVariable]


class FormulaMargin(PyMCMargin):
    """Its formulas are not taken on trust: they may round, or go on past the end of the support."""

    support_may_move = True

    def log_cdf(self, value: TensorVariable) -> TensorVariable:
        return self._formula(private.logcdf, pm.logcdf, value.astype(self.dtype))[0]

    def log_density(self, value: TensorVariable) -> TensorVariable:
        logp = self.logp(value)
        # An unguarded density goes on past the point where the cdf leaves [0, 1].
        inside = stop_gradient((logp > -np.inf) & (self.log_cdf(value) <= ROUNDING))
        return pt.switch(inside, logp, -np.inf)

    def tails(self, value: TensorVariable) -> Coordinate:
        """Take the cdf from ``logcdf``, from a sum over a far tail, or as 0 or 1 past an end."""
        value = pt.floor(as_float(value)) if self.discrete else as_float(value)
        # These only choose a branch. A NaN slope of theirs would spoil even a zero gradient.
        raw_log_cdf = stop_gradient(self.log_cdf(value))
        value = value + pt.zeros_like(raw_log_cdf, dtype="float64")
        has_density = stop_gradient(self.logp(value)) > -np.inf
        interior = find_interior(self)
        credible = (raw_log_cdf > -np.inf) & (raw_log_cdf < 0)
        credible &= has_density | _in_hole(self, value, raw_log_cdf, interior)
        above_centre = stop_gradient(value > interior.centre)
        upper = pt.switch(credible | ~interior.found, raw_log_cdf > -FAR, above_centre)
        far = upper | ~credible | (raw_log_cdf < np.log(FAR))
        direction = pt.switch(upper, 1.0, -1.0)

        rule = _count_rule if self.discrete else _pareto_rule
        offsets, log_weights, rule_applies = map(stop_gradient, rule(self, value, direction))
        # A sum that is not small has run over an end of the support, where logp is not guarded.
        terms = self.logp(value + offsets) + log_weights
        total = stop_gradient(pt.exp(pt.switch(terms > -np.inf, terms, -np.inf)).sum(axis=0))
        summed = far & rule_applies & (total < 10 * FAR) & (raw_log_cdf <= ROUNDING)
        # The same sum again, with a gradient through the terms that count.
        nodes = stop_gradient_where(value, ~summed) + pt.switch(summed, offsets, 0.0)
        outside = ~summed | ~(stop_gradient(terms) > LOG_ZERO)
        logp = self.without_gradient(outside).logp(stop_gradient_where(nodes, outside))
        terms = pt.switch(outside, LOG_ZERO, logp)
        log_tail = log_sum(terms + pt.switch(summed, log_weights, 0.0), axis=0)

        unused = summed | ~credible
        log_cdf = self.without_gradient(unused).log_cdf(stop_gradient_where(value, unused))
        log_p = pt.switch(summed, log_tail, pt.switch(credible, log_cdf, LOG_ZERO))
        level = from_one_tail(log_p, ~(unused & upper))
        level = _refused_unless(level, interior.found | (credible & has_density), NOT_FOUND)
        unbroken = ~interior.surrounds(value) | (raw_log_cdf <= ROUNDING)
        return _refused_unless(level, unbroken, _BROKEN)

    def quantile(self, level: Coordinate) -> TensorVariable:
        value = super().quantile(level)
        # A search runs out of range if the cdf stalls short of the level, but also under a very
        # heavy tail. Only that tail's cdf is still rising.
        ran_out = pt.abs(value) >= (LARGEST_COUNT - 1 if self.discrete else np.exp(LOG_RANGE - 1))
        nearer = pt.sign(value) * pt.sqrt(pt.abs(value))
        stalled = ran_out & pt.eq(self.log_cdf(value), self.log_cdf(nearer))
        rule = "a margin's cdf must run from 0 to 1 to be drawn from. Check its logcdf"
        return check_parameters(value, ~stalled, msg=rule, can_be_replaced_by_ninf=False)


class Interior(NamedTuple):
    """Of the points found inside the support: the nearest to the median, and the outermost."""

    found: TensorVariable
    centre: TensorVariable
    log_cdf: TensorVariable
    lowest: TensorVariable
    highest: TensorVariable

    def surrounds(self, value: TensorVariable) -> TensorVariable:
        return (value > self.lowest) & (value < self.highest)


def find_interior(margin: FormulaMargin) -> Interior:
    landmarks = pt.stack(broadcast_together(_landmarks(margin)))[:, None]
    relative, absolute = (
        steps.reshape(-1, *[1] * (landmarks.ndim - 2))
        for steps in (_RELATIVE_STEPS, _ABSOLUTE_STEPS)
    )
    points = landmarks + relative * pt.abs(landmarks) + absolute
    points = pt.floor(points) if margin.discrete else points
    log_cdf = margin.log_cdf(points)
    inside = is_inside(margin.logp(points), log_cdf, margin.discrete)
    axes = (0, 1)
    # The log of the smaller tail is largest at the median.
    balance = pt.switch(inside, pt.minimum(log_cdf, pt.log1p(1e-15 - pt.exp(log_cdf))), -np.inf)
    best = inside & (balance >= balance.max(axes) - 1e-9)

    def largest(values: TensorVariable, where: TensorVariable) -> TensorVariable:
        return stop_gradient(pt.switch(where, values, -np.inf).max(axes))

    highest = largest(points, inside)
    return Interior(
        highest > -np.inf,
        largest(points, best),
        largest(log_cdf, best),
        -largest(-points, inside),
        highest,
    )


def is_inside(logp: TensorVariable, log_cdf: TensorVariable, discrete: bool) -> TensorVariable:
    """Whether both formulas make sense. It takes arrays too."""
    below_one = log_cdf <= 0 if discrete else log_cdf < 0
    return (logp > -np.inf) & (log_cdf > -np.inf) & below_one


def _in_hole(
    margin: FormulaMargin, value: TensorVariable, log_cdf: TensorVariable, interior: Interior
) -> TensorVariable:
    """Whether a value that has no density lies between two parts of the support.

    There the cdf is flat, and right. Past an end, an even power may fold it back into (0, 1).
    """
    step = 1.0 if margin.discrete else 1e-6 * pt.abs(value - interior.centre)
    flat = pt.eq(margin.log_cdf(value - step), log_cdf)
    flat |= pt.eq(margin.log_cdf(value + step), log_cdf)
    ordered = pt.sign(value - interior.centre) * (log_cdf - interior.log_cdf) >= 0
    return stop_gradient((flat & ordered) | interior.surrounds(value))


def _landmarks(margin: FormulaMargin) -> list[TensorVariable]:
    """Return zero, the parameters, the support point, and what the cdf combines with the value."""
    found = [as_float(0.0), *(tensor for tensor, core_ndim in margin._leaves() if not core_ndim)]
    found += _support_points(margin, like=broadcast_together(found)[0])
    value = pt.tensor(dtype=margin.dtype, shape=(1,) * margin.batch_ndim)
    dependent = {value}
    for node in toposort([margin.log_cdf(value)], blockers=margin.parameters):
        if dependent.intersection(node.inputs):
            dependent.update(node.outputs)
        if value in node.inputs and isinstance(node.op, Elemwise):
            others = [t for t in node.inputs if t not in dependent and t.dtype != "bool"]
            found += [-t for t in others] if node.op == pt.add else others
    return [pt.atleast_Nd(as_float(t), n=margin.batch_ndim) for t in dict.fromkeys(found)]


def _support_points(margin: FormulaMargin, like: TensorVariable) -> list[TensorVariable]:
    """Return the distribution's own support point, if it has one."""
    inputs = margin.inputs
    inputs[margin.first_parameter - 1] = pt.as_tensor(tuple(like.shape), dtype="int64", ndim=1)
    found, derived = [], private.support_point.dispatch(CustomSymbolicDistRV)
    # PyMC's default needs a real random variable, and not every distribution has a support point.
    with suppress(AttributeError, NotImplementedError, TypeError, ValueError):
        if isinstance(margin.op, CustomSymbolicDistRV):
            centre, stand_ins = one_entry(
                margin.op, lambda variable, _: at_support_points(variable), like, margin.parameters
            )
            originals = dict(zip(stand_ins[1:], margin.parameters, strict=True))
            found.append(vectorize_graph(centre, originals))
        if private.support_point.dispatch(type(margin.op)) is not derived:
            found.append(pt.as_tensor(private.support_point(margin.op, like, *inputs)))
    return found


def _refused_unless(level: Coordinate, sound: TensorVariable, message: str) -> Coordinate:
    """Raise an error where a level is not sound; to a sampler, make every event impossible."""
    log_u, log_x = (check_parameters(t, sound, msg=message) for t in (-level.x, level.log_x))
    return Coordinate(-log_u, log_x)


def _count_rule(margin: FormulaMargin, value: TensorVariable, direction: TensorVariable) -> Rule:
    """Take the next counts, and let the last stand for a geometric series."""
    steps = pt.shape_padright(pt.arange(COUNTS, dtype="float64"), value.ndim)
    offsets = direction * steps + (direction > 0)
    before, last = (margin.logp(value + offsets[i]) for i in (-2, -1))
    remainder = pt.switch(last < before, -pt.log(-pt.expm1(last - before)), 0.0)
    log_weights = pt.switch(pt.eq(steps, COUNTS - 1), remainder, 0.0)
    return offsets, log_weights, margin.logp(value + offsets[0]) > IMPOSSIBLE


def _pareto_rule(margin: FormulaMargin, value: TensorVariable, direction: TensorVariable) -> Rule:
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
    applies = (length > 0) & (growth < 0.8) & (growth > -20)

    nodes, weights = np.polynomial.laguerre.laggauss(NODES)
    t, log_weights = (pt.shape_padright(v, value.ndim) for v in (nodes, np.log(weights) + nodes))
    offsets = direction * scale * t * pt.exp(log_exprel(index * t))
    return offsets, log_weights + pt.log(scale) + index * t, applies

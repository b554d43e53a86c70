"""Where the support lies, for a distribution known only by its ``logp`` and ``logcdf``.

Outside its support a textbook formula gives NaN, or a number of no meaning. The side on which a
value left the support is told from a point inside it.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import Elemwise

from pymc_liebscher.core.point import Coordinate, broadcast_together
from pymc_liebscher.numerics.logspace import as_float
from pymc_liebscher.numerics.stop_gradient import stop_gradient

if TYPE_CHECKING:
    from pymc_liebscher.margins.pymc_margin import FormulaMargin

NOT_FOUND = (
    "no value was found at which the margin's logp is finite and its logcdf is finite and "
    "negative, so a value outside its support cannot be placed below or above it. Check that "
    "logcdf returns the log of the cdf, and that both formulas hold at these parameters (one that "
    "divides by a shape fails at 0, where pml.GenExtreme and pml.GenPareto do not). If they are "
    "right, give pm.CustomDist.dist a support_point function that returns a value near the median"
)
# A support nearly always holds a landmark, or begins at one. These are steps away from it.
_RELATIVE_STEPS = np.array([0, 1e-6, -1e-6, 0.3, -0.3, 0, 0, 0])
_ABSOLUTE_STEPS = np.array([0, 1e-9, -1e-9, 1e-3, -1e-3, 1, -1, 1e3])


class Interior(NamedTuple):
    """Of the points found inside the support: the nearest to the median, and the outermost."""

    found: TensorVariable
    centre: TensorVariable
    log_cdf: TensorVariable
    lowest: TensorVariable
    highest: TensorVariable


def find_interior(margin: "FormulaMargin") -> Interior:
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


def in_gap(
    margin: "FormulaMargin", value: TensorVariable, log_cdf: TensorVariable, interior: Interior
) -> TensorVariable:
    """Whether the cdf is to be believed at a value that has no density.

    In a gap of the support it is level. Past an end, an even power may fold it back into (0, 1).
    """
    step = 1.0 if margin.discrete else 1e-6 * pt.abs(value - interior.centre)
    level = pt.eq(margin.log_cdf(value - step), log_cdf)
    level |= pt.eq(margin.log_cdf(value + step), log_cdf)
    ordered = pt.sign(value - interior.centre) * (log_cdf - interior.log_cdf) >= 0
    return stop_gradient(
        (level & ordered) | ((value > interior.lowest) & (value < interior.highest))
    )


def refused_unless(level: Coordinate, sound: TensorVariable, message: str) -> Coordinate:
    """Raise an error where a level is not sound; to a sampler, make every event impossible."""
    log_u, log_x = (check_parameters(t, sound, msg=message) for t in (-level.x, level.log_x))
    return Coordinate(-log_u, log_x)


def _landmarks(margin: "FormulaMargin") -> list[TensorVariable]:
    """Zero, the parameters, the support point, and whatever the formulas set against the value."""
    found = [as_float(0.0), *(tensor for tensor, core_ndim in margin._leaves() if not core_ndim)]
    value = pt.tensor(dtype=margin.dtype, shape=(1,) * margin.batch_ndim)
    dependent = {value}
    for node in toposort([margin.log_cdf(value)], blockers=margin.parameters):
        if dependent.intersection(node.inputs):
            dependent.update(node.outputs)
        if value in node.inputs and isinstance(node.op, Elemwise):
            others = [t for t in node.inputs if t not in dependent and t.dtype != "bool"]
            found += [-t for t in others] if node.op == pt.add else others
    found += margin.support_points()
    return [pt.atleast_Nd(as_float(t), n=margin.batch_ndim) for t in dict.fromkeys(found)]

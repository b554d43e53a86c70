"""Deterministic integrals over the unit interval and the unit square, split along ridges.

Axes of nodes lie to the left of the parameters' batch axes.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.compiler import rowwise
from pymc_liebscher.core.compiled import log_prob
from pymc_liebscher.core.copula import AT, BELOW, Copula
from pymc_liebscher.core.geometry import Ridge
from pymc_liebscher.core.point import Coordinate, Point
from pymc_liebscher.numerics.alarm import WarnIfNaN
from pymc_liebscher.numerics.logspace import NEARLY_ONE, TINY
from pymc_liebscher.numerics.quadrature import unit_rule

# Up to this many copulas are integrated in one pass. More take a loop, which bounds the memory.
SMALL_BATCH = 64
# A rule that checks itself gives NaN if its estimate of the error is larger.
TOLERANCE = 1e-4
_FAILED = (
    "The quadrature for a measure of this copula could not reach an error of 1e-4, and gave NaN. "
    "The copula may have a singular curve or a very sharp ridge. Estimate the measure from draws, "
    "as in pml.empirical_kendall_tau(pm.draw(copula, 100_000))."
)
_OUTER_NODES, _OUTER_NODES_IF_CROSSING, _PANEL_NODES = 20, 64, 22


def split_rule(cuts: TensorVariable | None, count: int, ndim: int) -> tuple[TensorVariable, ...]:
    """Return nodes and weights for (0, 1) with ``count`` nodes between each two cuts.

    The cuts run along the first axis in any order, and have ``ndim`` further axes. The results
    have the same layout.
    """
    nodes, weights = unit_rule(count, ndim)
    if cuts is None:
        return pt.constant(nodes), pt.constant(weights)
    if cuts.type.shape[0] == 1:
        # Linear in the one cut, so the graph is a single elementwise loop.
        def blend(at_zero: list[np.ndarray], at_one: list[np.ndarray]) -> TensorVariable:
            start = np.concatenate(at_zero)
            return start + (np.concatenate(at_one) - start) * cuts

        nothing = np.zeros_like(nodes)
        return (
            blend([nothing, nodes], [nodes, nothing + 1]),
            blend([nothing, weights], [weights, nothing]),
        )
    cuts = pt.sort(cuts, axis=0)
    zero = pt.zeros_like(cuts[:1])
    edges = pt.concatenate([zero, cuts, zero + 1])
    panels = cuts.type.shape[0] + 1
    panel, node = np.divmod(np.arange(panels * count), count)
    width = (edges[1:] - edges[:-1])[panel]
    return edges[panel] + width * nodes[node], width * weights[node]


def join_cuts(cuts: Sequence[TensorVariable]) -> TensorVariable | None:
    """Join along the first axis, whose lengths must be static, and broadcast the others."""
    if len(cuts) < 2:
        return cuts[0] if cuts else None
    zeros = pt.add(*(pt.zeros_like(cut[0]) for cut in cuts))
    joined = pt.concatenate([cut + zeros for cut in cuts])
    return pt.specify_shape(joined, (sum(cut.type.shape[0] for cut in cuts), *zeros.type.shape))


def interior(u: TensorVariable) -> Coordinate:
    """Keep a node off the edges, where a panel of zero width would put it."""
    x = -pt.log(pt.clip(u, TINY, NEARLY_ONE))
    return Coordinate(x, pt.log(x))


def sum_over_nodes(
    term: Callable[..., TensorVariable], copula: Copula, *arrays: TensorVariable | np.ndarray
) -> TensorVariable:
    """Sum ``term(copula, *arrays)`` over the first axis, which the arrays share."""
    tensors = [pt.as_tensor_variable(array) for array in arrays]
    shape = copula.batch_zeros().type.shape
    if None not in shape and math.prod(shape) <= SMALL_BATCH:
        return term(copula, *tensors).sum(axis=0)

    # Given the arrays as sequences, Scan would move the work out of the loop, and save no memory.
    def step(index: TensorVariable, *inner: TensorVariable) -> TensorVariable:
        rows = [tensor[index][None] for tensor in inner[: len(tensors)]]
        return term(copula.with_parameters(inner[len(tensors) :]), *rows)[0]

    terms = pytensor.scan(
        step,
        sequences=[pt.arange(tensors[0].shape[0])],
        non_sequences=[*tensors, *copula.parameters],
        return_updates=False,
    )
    return terms.sum(axis=0)


def integrate_square(
    integrand: Callable[[Copula, Point], TensorVariable], copula: Copula, along: Sequence[Ridge]
) -> TensorVariable:
    """Integrate over v between the given ridges, and then over u."""
    # Where two ridges cross, the outer integrand has a kink. Powers of u never cross.
    crossing = len(along) > 1 and any(ridge.power is None for ridge in along)
    count = _OUTER_NODES_IF_CROSSING if crossing else _OUTER_NODES
    u, weights = unit_rule(count, copula.batch_ndim)
    first = Coordinate.from_u(u[None])
    cuts = join_cuts([pt.exp(-ridge.height(first).x) for ridge in along])

    def inner_integral(
        copula: Copula, x: TensorVariable, weights: TensorVariable, *cuts: TensorVariable
    ) -> TensorVariable:
        v, widths = split_rule(cuts[0].swapaxes(0, 1) if cuts else None, _PANEL_NODES, x.ndim)
        point = Point((Coordinate(x, pt.log(x)), interior(v)))
        total = (weights * widths * rowwise(integrand, copula, point)).sum(axis=0)
        if not any(ridge.searched for ridge in along):
            return total
        # Searched ridges may have missed something, so test the rule: dC/dv integrates to u.
        known = (widths * pt.exp(log_prob(copula, point, (BELOW, AT)))).sum(axis=0)
        return pt.stack([total, pt.abs(known - pt.exp(-x)) * weights], axis=1)

    by_node = [] if cuts is None else [cuts.swapaxes(0, 1)]
    result = sum_over_nodes(inner_integral, copula, -np.log(u), weights, *by_node)
    if not any(ridge.searched for ridge in along):
        return result
    # Tau is 4 times the integral, so its error is too. The factor 5 leaves a margin.
    return nan_if_inexact(result[0], error=5 * result[1])


def nan_if_inexact(value: TensorVariable, error: TensorVariable) -> TensorVariable:
    return WarnIfNaN(_FAILED)(pt.switch(error <= TOLERANCE, value, np.nan))

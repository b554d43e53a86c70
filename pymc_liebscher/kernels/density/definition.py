"""The kernel's inputs and outputs, and the graph that defines them."""

from collections.abc import Sequence

import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.liebscher import Liebscher
from pymc_liebscher.families.ali_mikhail_haq import AliMikhailHaq
from pymc_liebscher.families.clayton import Clayton
from pymc_liebscher.families.frank import Frank
from pymc_liebscher.families.galambos import Galambos
from pymc_liebscher.families.gaussian import Gaussian
from pymc_liebscher.families.gumbel import Gumbel
from pymc_liebscher.families.gumbel_barnett import GumbelBarnett
from pymc_liebscher.families.husler_reiss import HuslerReiss
from pymc_liebscher.families.independence import Independence
from pymc_liebscher.families.joe import Joe
from pymc_liebscher.families.point import Coordinate, Point, stack_last
from pymc_liebscher.numerics.graphs import elementwise_slope

FAMILY_CLASSES: dict[str, type] = {
    family.__name__: family
    for family in (
        AliMikhailHaq,
        Clayton,
        Frank,
        Galambos,
        Gaussian,
        Gumbel,
        GumbelBarnett,
        HuslerReiss,
        Joe,
    )
}

# Positions of the inputs, a pair for the two coordinates. A plain family has no SHAPE and REST.
THETA, LOG_X, X, SHAPE, REST = 0, (1, 2), (3, 4), (5, 6), (7, 8)
# X = exp(LOG_X) and REST = 1 - SHAPE only add precision. Derivatives by LOG_X and SHAPE are total,
# so that kernel and graph agree on them, however each divides its work between the two forms.
DIFFERENTIABLE = (THETA, *LOG_X, *SHAPE)


def graph_value(family: str, inputs: Sequence[TensorVariable]) -> TensorVariable:
    copula = FAMILY_CLASSES[family](inputs[THETA])
    if len(inputs) > SHAPE[0]:
        columns = [stack_last(inputs[i] for i in pair) for pair in (SHAPE, REST)]
        copula = Liebscher([copula, Independence()], stack_last(columns))
    pairs = zip(X, LOG_X, strict=True)
    return copula.log_density(Point(Coordinate(inputs[x], inputs[log_x]) for x, log_x in pairs))


def graph_derivatives(
    family: str, inputs: Sequence[TensorVariable], orders: Sequence[tuple[int, ...]]
) -> list[TensorVariable]:
    """Differentiate the log-density of each row, once by each input named in an order."""
    rows = [pt.dvector() for _ in inputs]

    def total_slope(value: TensorVariable, i: int) -> TensorVariable:
        slope = elementwise_slope(value, rows[i])
        if i in LOG_X:
            x = rows[X[LOG_X.index(i)]]
            return slope + x * elementwise_slope(value, x)
        if i in SHAPE:
            return slope - elementwise_slope(value, rows[REST[SHAPE.index(i)]])
        return slope

    known: dict[tuple[int, ...], TensorVariable] = {(): graph_value(family, rows)}
    for order in orders:
        for depth, i in enumerate(order):
            if order[: depth + 1] not in known:
                known[order[: depth + 1]] = total_slope(known[order[:depth]], i)
    broadcast = dict(zip(rows, pt.broadcast_arrays(*inputs), strict=True))
    return graph_replace([known[order] for order in orders], broadcast, strict=False)

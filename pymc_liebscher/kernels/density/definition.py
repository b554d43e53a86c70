"""The kernel's inputs and outputs, and the graph that defines them."""

from collections.abc import Mapping, Sequence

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


def _total_slopes(value: TensorVariable, rows: list[TensorVariable]) -> dict[int, TensorVariable]:
    partials = pt.grad(
        None, rows, known_grads={value: value.ones_like()}, disconnected_inputs="ignore"
    )
    slopes = {THETA: partials[THETA]}
    for x, log_x, shape, rest in zip(X, LOG_X, SHAPE, REST, strict=True):
        slopes[log_x] = partials[log_x] + rows[x] * partials[x]
        if len(rows) > shape:
            slopes[shape] = partials[shape] - partials[rest]
    return slopes


def graph_derivatives(
    family: str,
    inputs: Sequence[TensorVariable],
    weights: Mapping[int, TensorVariable] | None = None,
) -> dict[int, TensorVariable]:
    """Return the derivatives of each row's log-density, by the position of the input.

    Given ``weights``, differentiate instead that weighted sum of the first derivatives.
    """
    rows = [pt.dvector() for _ in inputs]
    given = dict(zip(rows, pt.broadcast_arrays(*inputs), strict=True))
    slopes = _total_slopes(graph_value(family, rows), rows)
    if weights:
        slopes = _total_slopes(sum(weight * slopes[i] for i, weight in weights.items()), rows)
    return dict(zip(slopes, graph_replace([*slopes.values()], given, strict=False), strict=True))

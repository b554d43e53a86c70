"""Elementwise root finding as a PyTensor graph."""

from collections.abc import Callable

import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from pymc_liebscher.numerics.graphs import free_tensors
from pymc_liebscher.numerics.logspace import as_float


def solve_increasing(
    function: Callable[[TensorVariable], TensorVariable],
    lower: TensorVariable,
    upper: TensorVariable | float,
    steps: int = 56,
) -> TensorVariable:
    """Find by bisection where an increasing function reaches zero. There is no gradient.

    ``lower`` must have the shape of the result. The result is the upper end of the last bracket,
    so the function is not negative there, also where it jumps.
    """
    lower, upper = pt.broadcast_arrays(as_float(lower), as_float(upper))
    trial = lower.type()
    residual = function(trial)
    # Scan would pull everything upstream into the loop, random draws included.
    surroundings = [v for v in free_tensors([residual], trial) if not isinstance(v, Constant)]

    def halve(
        low: TensorVariable, high: TensorVariable, *_: TensorVariable
    ) -> list[TensorVariable]:
        middle = (low + high) / 2
        short = graph_replace(residual, {trial: middle}) < 0
        bracket = pt.switch(short, middle, low), pt.switch(short, high, middle)
        return [pt.specify_shape(end, low.type.shape) for end in bracket]

    _, highs = pytensor.scan(
        halve,
        outputs_info=[lower, upper],
        non_sequences=surroundings,
        n_steps=steps,
        return_updates=False,
    )
    return highs[-1]

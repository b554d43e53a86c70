"""Many roots at once: by bisection in a PyTensor graph, or by secants in NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from pymc_liebscher.numerics.alarm import without_alarms
from pymc_liebscher.numerics.graphs import free_tensors
from pymc_liebscher.numerics.logspace import as_float


def solve_increasing(
    function: Callable[[TensorVariable], TensorVariable],
    lower: TensorVariable,
    upper: TensorVariable | float,
    steps: int = 56,
    centre: TensorVariable | None = None,
) -> TensorVariable:
    """Find by bisection where an increasing function reaches zero. There is no gradient.

    ``lower`` must have the shape of the result. The result is the upper end of the last bracket,
    so the function is not negative there, also where it jumps.

    A function with a ``WarnIfNaN`` may be NaN far from ``centre``, by default the middle, and the
    search then moves toward the centre. If the root lies in that region, it gives NaN and warns.
    """
    lower, upper = pt.broadcast_arrays(as_float(lower), as_float(upper))
    trial = lower.type()
    residual, alarms = without_alarms(function(trial), trial)
    # Scan would pull everything upstream into the loop, random draws included.
    surroundings = [v for v in free_tensors([residual], trial) if not isinstance(v, Constant)]
    centre = (lower + upper) / 2 if centre is None else centre
    # The loop carries both ends of the bracket and, if NaN may arise, the function's values there.
    start = [lower, upper, *[pt.zeros_like(lower)] * (2 if alarms else 0)]

    def halve(low: TensorVariable, high: TensorVariable, *rest: Any) -> list[TensorVariable]:
        middle = (low + high) / 2
        value = graph_replace(residual, {trial: middle})
        short = pt.switch(pt.isnan(value), middle < centre, value < 0) if alarms else value < 0
        state = [pt.switch(short, middle, low), pt.switch(short, high, middle)]
        if alarms:
            state += [pt.switch(short, value, rest[0]), pt.switch(short, rest[1], value)]
        return [pt.specify_shape(tensor, lower.type.shape) for tensor in state]

    fixed = list(dict.fromkeys([*surroundings, *[centre] * bool(alarms)]))
    histories = pytensor.scan(
        halve, outputs_info=start, non_sequences=fixed, n_steps=steps, return_updates=False
    )
    _, high, *values = (history[-1] for history in histories)
    for alarm in alarms:
        high = alarm(pt.switch(pt.isnan(values[0]) | pt.isnan(values[1]), np.nan, high))
    return high


def find_roots(
    excess: Callable[[tuple[np.ndarray, ...], np.ndarray], np.ndarray],
    start: np.ndarray,
    low: Any,
    high: Any,
    *,
    slope: Any = 1.0,
    longest_step: float = np.inf,
    tolerance: float = 1e-9,
) -> np.ndarray:
    """Find where increasing functions reach zero, or jump past it, by secants within a bracket.

    ``excess(index, trial)`` gets the unsolved entries only, with their index in ``start``. Without
    a root, the result is an end of the bracket. SciPy's ``elementwise.find_root`` takes no first
    guess or slope, and so needs up to twice the time for a contour.
    """
    roots = np.empty(start.size)
    trial, low, high, slope = (np.ravel(a) for a in np.broadcast_arrays(start, low, high, slope))
    width = 1e-13 * (high - low) + 4 * np.spacing(np.maximum(abs(low), abs(high)))
    active, last, older = np.arange(start.size), high - low, 2 * (high - low)
    value = excess(np.unravel_index(active, start.shape), trial)
    while True:
        low, high = np.where(value < 0, trial, low), np.where(value < 0, high, trial)
        found = abs(value) < tolerance
        roots[active] = np.where(found, trial, high)
        if not (going := np.flatnonzero(~found & (high - low > width))).size:
            return roots.reshape(start.shape)
        active, trial, value, low, high, slope, width, last, older = (
            a[going] for a in (active, trial, value, low, high, slope, width, last, older)
        )
        with np.errstate(all="ignore"):
            step = -value / slope
        # As in Brent's method, secants must halve their step every other time.
        trusted = (low < trial + step) & (trial + step < high) & (abs(step) <= older / 2)
        step = np.where(trusted, step, (low + high) / 2 - trial).clip(-longest_step, longest_step)
        trial, previous, older, last = trial + step, value, last, abs(step)
        value = excess(np.unravel_index(active, start.shape), trial)
        with np.errstate(all="ignore"):
            slope = (value - previous) / step

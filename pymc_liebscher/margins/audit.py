"""A trial of a margin's own ``logp`` and ``logcdf`` on numbers, when the model is defined."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pytensor.tensor as pt

from pymc_liebscher.margins.base import Margin
from pymc_liebscher.margins.custom_dist import at_support_points
from pymc_liebscher.margins.formula_margin import NOT_FOUND, FormulaMargin, find_interior, is_inside
from pymc_liebscher.numerics.evaluation import current_value, evaluate, numpy_function

_DISTANCES = np.concatenate([np.geomspace(1e-15, 1e15, 900), np.geomspace(1e16, 1e300, 40)])
_GUARD = (
    "Correct the formula, and guard it with pt.switch so that logp is -inf outside the support."
)

# Gives logp and logcdf.
Evaluator = Callable[[np.ndarray], list[np.ndarray]]


def audit(margin: Margin, argument: str) -> None:
    """Refuse formulas that are not those of a distribution. One sound trial is enough."""
    if not isinstance(margin, FormulaMargin):
        for part in margin._children():
            if isinstance(part, Margin):
                audit(part, argument)
        return
    faults, no_interior = [], ""
    for trial in _trials(margin):
        interior = find_interior(trial)
        valid = [pt.all(condition) for condition, _ in trial.constraints()]
        centre, found, *holds = evaluate([interior.centre, interior.found, *valid])
        if not all(holds):
            continue
        values = ", ".join(str(parameter.data.round(6)) for parameter in trial.parameters)
        where = f"{argument}, with parameters ({values})"
        if not found:
            no_interior = no_interior or f"For {where}, {NOT_FOUND}."
            continue
        value = pt.dvector()
        formulas = numpy_function([value], [trial.logp(value), trial.log_cdf(value)])
        points = centre + np.concatenate([-_DISTANCES, [0], _DISTANCES])
        points = np.unique(np.floor(points[abs(points) < 2**52]) if trial.discrete else points)
        with np.errstate(all="ignore"):
            if fault := _find_fault(formulas, points, trial.discrete):
                faults.append(f"{where}, is not a distribution: {fault} {_GUARD}")
                continue
            if mismatch := _find_mismatch(formulas, points, trial.discrete):
                warnings.warn(f"In {where}, {mismatch}", stacklevel=2)
        return
    if faults:
        raise ValueError(faults[0])
    if no_interior and all(current_value(tensor) is not None for tensor in margin.parameters):
        raise ValueError(no_interior)
    if no_interior:
        # The posterior may lie elsewhere.
        warnings.warn(no_interior, stacklevel=2)


def _trials(margin: FormulaMargin) -> Iterator[FormulaMargin]:
    """Yield the margin of the first row, at the centre of the priors and to either side of it."""
    for nudge in (0.0, 0.03, -0.03):
        try:
            values = [current_value(at_support_points(t, nudge)) for t in margin.parameters]
        except NotImplementedError:
            return
        arrays = [value for value in values if value is not None and value.size]
        if len(arrays) < len(values):
            return
        trial = margin.with_parameters([pt.constant(array) for array in arrays])
        yield trial.map_tensors(lambda t, n: pt.constant(np.array(t.data[(0,) * (t.ndim - n)])))


def _find_fault(formulas: Evaluator, points: np.ndarray, discrete: bool) -> str | None:
    """Describe a cdf that falls, or that breaks off before it has ended."""
    logp, log_cdf = formulas(points)
    inside = np.flatnonzero(is_inside(logp, log_cdf, discrete))
    x, cdf = points[inside], np.exp(log_cdf[inside])
    if (falls := np.maximum.accumulate(cdf) - cdf > 1e-7).any():
        i = np.argmax(falls)
        j = np.argmax(cdf[:i])
        return f"its cdf falls from {cdf[j]:.8g} at {x[j]:.8g} to {cdf[i]:.8g} at {x[i]:.8g}."
    for side in (-1, 1):
        # Each place where the formulas stop making sense must be an end of the cdf, or a hole.
        edges = [i for i in inside if 0 <= i + side < len(points) and i + side not in inside]
        for i in edges:
            last, beyond = _edge(formulas, points[i], points[i + side], discrete)
            (density, _), (level, next_level) = np.exp(formulas(np.array([last, beyond])))
            rest = 1 - level if side > 0 else level - discrete * density
            # Next to a pole of the density, much probability lies within one rounding error.
            unresolved = 0 if discrete else 1e4 * density * abs(beyond - last)
            broken = not next_level <= 1 + 1e-9 or (side > 0 and next_level == 0)
            if broken and rest > 1e-4 + unresolved:
                return (
                    f"its logcdf is {np.log(next_level):g} just {'above' if side > 0 else 'below'} "
                    f"{last:.6g}, where the cdf is {level:.4g} and so has not ended."
                )
    return None


def _edge(formulas: Evaluator, last: float, beyond: float, discrete: bool) -> tuple[float, float]:
    """Narrow the step from a point inside the support to one outside."""
    for _ in range(7):
        points = np.linspace(last, beyond, 200)
        points = np.round(points) if discrete else points
        logp, log_cdf = formulas(points)
        first_outside = max(1, int(np.argmin(is_inside(logp, log_cdf, discrete))))
        last, beyond = points[first_outside - 1 : first_outside + 1]
    return last, beyond


def _find_mismatch(formulas: Evaluator, points: np.ndarray, discrete: bool) -> str | None:
    """Compare the density with the slope of the cdf, in the body of the distribution."""
    logp, log_cdf = formulas(points)
    body = is_inside(logp, log_cdf, discrete) & (abs(np.exp(log_cdf) - 0.5) < 0.48)
    # One point for each percent, since they crowd round the centre.
    _, spread = np.unique(np.exp(log_cdf[body]).round(2), return_index=True)
    x, density = points[body][spread], np.exp(logp[body][spread])
    step = 1e-5 * np.ptp(x) if len(x) else 0.0
    low, high = (x - 1, x) if discrete else (x - step, x + step)
    slope = (np.exp(formulas(high)[1]) - np.exp(formulas(low)[1])) / (high - low)
    differs = abs(slope / density - 1) > 0.02
    if differs.sum() <= len(x) / 2:
        return None
    i = np.flatnonzero(differs)[differs.sum() // 2]
    return (
        f"logp and logcdf are not those of one distribution: at {x[i]:.6g} the density is "
        f"{density[i]:.4g}, but the cdf rises by {slope[i]:.4g} a unit. The fit and its "
        "predictions need both to be right, with every constant."
    )

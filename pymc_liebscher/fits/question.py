"""A formula of a fit, at every posterior draw and every point asked about."""

import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.events import Event, Span, log_probability
from pymc_liebscher.core.levels import IMPOSSIBLE, is_one, is_zero, zero
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.fits.arguments import Arguments, Columns, Given, Range
from pymc_liebscher.joint.likelihood import group_rows
from pymc_liebscher.joint.sklar import Kind, Pattern, Sklar
from pymc_liebscher.margins.base import Margin
from pymc_liebscher.numerics.evaluation import numpy_function
from pymc_liebscher.progress import in_chunks

# Combinations of a draw and a point that are evaluated at once.
CHUNK = 20_000


class Case(NamedTuple):
    """What a formula is given. Each tensor has one row for each combination of draw and point."""

    sklar: Sklar
    given: Event
    arguments: list[TensorVariable]
    uniforms: TensorVariable


Formula = Callable[[Case], list[TensorVariable]]


class Question(Arguments):
    """Reads the values of a question about a fit, and answers it."""

    def answer(
        self,
        formula: Formula,
        given: Given,
        arguments: Sequence[xr.DataArray] = (),
        *,
        censored: Columns | None = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> list[xr.DataArray]:
        """Return each of the formula's outputs, with the dimensions of all its inputs."""
        fit, d = self.fit, self.fit.sklar.d
        ranges = {j: entry for j, entry in given.items() if isinstance(entry, Range)}
        nothing = xr.DataArray(np.nan)
        table = [
            entry if isinstance(entry := given.get(j), xr.DataArray) else nothing for j in range(d)
        ]
        table += [(censored or {}).get(j, xr.DataArray(0)) for j in range(d)]
        table += [
            *arguments,
            *(end for entry in ranges.values() for end in (entry.lower, entry.upper)),
        ]
        draws = xr.DataArray(np.zeros(fit.sizes), coords=fit.coords)
        template, _, *inputs = _broadcast([draws, self.rows, *table])
        arrays, batch = [array.values for array in inputs], fit.batch_shape
        parameters = [
            np.broadcast_to(v, (len(v), *batch, *v.shape[1 + len(batch) :]))
            for v in fit.aligned(len(batch))
        ]
        evaluate = _Evaluator(fit.sklar, parameters, formula, len(arguments), ranges)
        rng = np.random.default_rng(random_seed)

        def chunk(cases: np.ndarray) -> np.ndarray:
            index = np.unravel_index(cases, template.shape)
            rows = index[2 : 2 + self.rows.ndim] or (0,) * len(batch)
            place = (np.ravel_multi_index(index[:2], fit.sizes), *rows)
            entries = [*(array[index] for array in arrays), rng.random((len(cases), d))]
            return evaluate([v[place] for v in parameters], np.column_stack(entries))

        flat = in_chunks(chunk, template.size, CHUNK, fit.progressbar)
        possible, *results = (template.copy(data=v.reshape(template.shape)) for v in flat)
        if not possible.all():
            _report_impossible(possible)
            results = [result.where(possible) for result in results]
        return [result.assign_attrs(fit.attrs()) for result in results]


def _report_impossible(possible: xr.DataArray) -> None:
    cause = (
        "they lie outside a margin's support or on its edge, or are not whole numbers for a "
        "discrete margin"
    )
    if not possible.any(("chain", "draw")).all():
        raise ValueError(f"Some values conditioned on are impossible at every draw: {cause}.")
    warnings.warn(
        f"The values conditioned on are impossible in {1 - float(possible.mean()):.2%} of the "
        f"cases: {cause}. The answer is NaN there; summarise it with skipna=True.",
        stacklevel=4,
    )


class _Evaluator:
    """Runs a formula on flat arrays, with one function for each pattern of given entries."""

    def __init__(
        self,
        sklar: Sklar,
        parameters: list[np.ndarray],
        formula: Formula,
        arguments: int,
        ranges: dict[int, Range],
    ) -> None:
        stand_ins = [
            pt.tensor(dtype=str(values.dtype), shape=(None, *values.shape[values.ndim - n :]))
            for values, n in zip(parameters, sklar.parameter_ndims, strict=True)
        ]
        d, table = sklar.d, pt.dmatrix()
        self.sklar, self.formula = sklar.with_parameters(stand_ins), formula
        self.inputs = [*stand_ins, table]
        self.values, self.uniforms = table[:, :d], table[:, -d:]
        others = (table[:, 2 * d + i] for i in range(arguments + 2 * len(ranges)))
        self.arguments = [next(others) for _ in range(arguments)]
        self.spans = {
            j: _span(self.sklar.margins[j], entry, next(others), next(others))
            for j, entry in ranges.items()
        }
        self.kinds = numpy_function(self.inputs, self.sklar.kinds(self.values, table[:, d : 2 * d]))
        self.function = cache(self._build)

    def _build(self, pattern: Pattern) -> Callable:
        given: Event = {j: span for j, span in self.spans.items() if span.lower or span.upper}
        for j, kind in enumerate(pattern):
            if kind is not Kind.MISSING:
                given[j] = self.sklar.entry(j, self.values[:, j], kind)
        possible = pt.ones_like(self.uniforms[:, 0], dtype=bool)
        for j, entry in given.items():
            if isinstance(entry, Coordinate):
                possible &= ~(is_zero(entry) | is_one(entry))
            else:
                possible &= log_probability(self.sklar.copula, {j: entry}) > IMPOSSIBLE
        outputs = self.formula(Case(self.sklar, given, self.arguments, self.uniforms))
        return numpy_function(self.inputs, pt.stack(pt.broadcast_arrays(possible, *outputs)))

    def __call__(self, parameters: list[np.ndarray], table: np.ndarray) -> np.ndarray:
        patterns, labels = group_rows(self.kinds(*parameters, table).astype(int))
        groups = [np.flatnonzero(labels == label) for label in range(len(patterns))]
        results = [
            self.function(pattern)(*(values[rows] for values in (*parameters, table)))
            for pattern, rows in zip(patterns, groups, strict=True)
        ]
        return np.concatenate(results, axis=1)[:, np.argsort(np.concatenate(groups))]


def _span(margin: Margin, known: Range, lower: TensorVariable, upper: TensorVariable) -> Span:
    def level(
        ends: xr.DataArray, end: TensorVariable, cdf: Callable, limit: Coordinate
    ) -> Coordinate | None:
        if np.isinf(ends).all():
            return None
        harmless = ends.values[np.isfinite(ends.values)][0]
        return limit.where(pt.isinf(end), cdf(pt.switch(pt.isinf(end), harmless, end)))

    from_lower = margin.before if known.closed in ("left", "both") else margin.tails
    to_upper = margin.tails if known.closed in ("right", "both") else margin.before
    return Span(
        level(known.lower, lower, from_lower, zero()),
        level(known.upper, upper, to_upper, Coordinate.one()),
    )


def _broadcast(arrays: list[xr.DataArray]) -> tuple[xr.DataArray, ...]:
    try:
        aligned = xr.align(*arrays, join="exact")
    except ValueError as error:
        raise ValueError(
            "The values do not line up: vectors must have one length and one index. For all "
            f"combinations, give DataArrays with different dimensions. ({error})"
        ) from None
    if any(array.size == 0 for array in aligned):
        raise ValueError("One of the values is empty. Give at least one number.")
    return xr.broadcast(*aligned)

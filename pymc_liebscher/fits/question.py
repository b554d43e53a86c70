"""A formula of a fit, at every posterior draw and every point asked about."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import Copula
from pymc_liebscher.core.events import Event, Span, log_probability
from pymc_liebscher.core.levels import IMPOSSIBLE, is_one, is_zero, zero
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.fits.arguments import Arguments, Columns, Given, Range
from pymc_liebscher.fits.draws import Evaluator
from pymc_liebscher.joint.likelihood import group_rows
from pymc_liebscher.joint.sklar import Kind, Pattern, Sklar
from pymc_liebscher.margins.base import Margin
from pymc_liebscher.progress import in_chunks

_CASES_PER_CHUNK = 20_000


class Case(NamedTuple):
    """What a formula is given. Each tensor has a row for each case: a point at one draw."""

    sklar: Sklar
    given: Event
    arguments: Sequence[TensorVariable]
    uniforms: TensorVariable


class Question(Arguments):
    """Reads the values of a question about a fit, and answers it."""

    def answer(
        self,
        formula: Callable[[Case], list[TensorVariable]],
        given: Given,
        arguments: Sequence[xr.DataArray] = (),
        *,
        censored: Columns | None = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> list[xr.DataArray]:
        """Return each of the formula's outputs, with the dimensions of all its inputs."""
        fit, d = self.fit, self.fit.sklar.d
        ranges = {j: entry for j, entry in given.items() if isinstance(entry, Range)}
        points = {j: entry for j, entry in given.items() if isinstance(entry, xr.DataArray)}
        inputs = [points.get(j, xr.DataArray(np.nan)) for j in range(d)]
        inputs += [(censored or {}).get(j, xr.DataArray(0)) for j in range(d)]
        inputs += [*arguments, *(end for r in ranges.values() for end in (r.lower, r.upper))]
        draws = xr.DataArray(np.zeros(fit.sizes), coords=fit.coords)
        template, _, *labelled = _broadcast([draws, self.rows, *inputs])
        arrays, batch = [array.values for array in labelled], fit.batch_shape
        parameters = [
            np.broadcast_to(v, (len(v), *batch, *v.shape[1 + len(batch) :]))
            for v in fit.aligned(len(batch))
        ]
        evaluator, rng = Evaluator(fit.sklar, parameters), np.random.default_rng(random_seed)

        def with_pattern(
            pattern: Pattern, sklar: Sklar, values: Any, uniforms: Any, *others: Any
        ) -> TensorVariable:
            event = _event(sklar, pattern, values, ranges, others[len(arguments) :])
            outputs = formula(Case(sklar, event, others[: len(arguments)], uniforms))
            possible = _is_possible(sklar.copula, event)
            return pt.stack(pt.broadcast_arrays(values[:, 0], possible, *outputs)[1:])

        def chunk(cases: np.ndarray) -> np.ndarray:
            index = np.unravel_index(cases, template.shape)
            rows = index[2 : 2 + self.rows.ndim] or [np.zeros_like(cases)] * len(batch)
            places = np.array([np.ravel_multi_index(index[:2], fit.sizes), *rows])
            table = np.column_stack([array[index] for array in arrays])
            values, codes, others = np.split(table, [d, 2 * d], axis=1)
            kinds = evaluator("kinds", Sklar.kinds, tuple(places), values, codes)
            columns = [values, rng.random(values.shape), *others.T]
            # Each pattern of exact, discrete, censored and missing entries has its own formula.
            patterns, labels = group_rows(kinds.astype(int))
            results = []
            for label, pattern in enumerate(patterns):
                own = np.flatnonzero(labels == label)
                build, selected = partial(with_pattern, pattern), (c[own] for c in columns)
                results.append(evaluator(pattern, build, tuple(places[:, own]), *selected))
            return np.hstack(results)[:, np.argsort(np.argsort(labels, stable=True))]

        flat = in_chunks(chunk, template.size, _CASES_PER_CHUNK, fit.progressbar)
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


def _event(
    sklar: Sklar, pattern: Pattern, values: TensorVariable, ranges: dict[int, Range], ends: Sequence
) -> Event:
    """Return what is given, on the copula's scale. ``ends`` has two tensors for each range."""
    event: Event = {}
    for j, lower, upper in zip(ranges, ends[::2], ends[1::2], strict=True):
        span = _span(sklar.margins[j], ranges[j], lower, upper)
        if span.lower or span.upper:
            event[j] = span
    for j, kind in enumerate(pattern):
        if kind is not Kind.MISSING:
            event[j] = sklar.entry(j, values[:, j], kind)
    return event


def _is_possible(copula: Copula, event: Event) -> TensorVariable:
    possible = pt.constant(np.array(True))
    for j, entry in event.items():
        if isinstance(entry, Coordinate):
            possible &= ~(is_zero(entry) | is_one(entry))
        else:
            possible &= log_probability(copula, {j: entry}) > IMPOSSIBLE
    return possible


def _span(margin: Margin, known: Range, lower: TensorVariable, upper: TensorVariable) -> Span:
    def level(
        ends: xr.DataArray, end: TensorVariable, cdf: Callable, limit: Coordinate
    ) -> Coordinate | None:
        if np.isinf(ends).all():
            return None
        # An empirical margin refuses infinite values, so a finite end stands in for them.
        finite = ends.values[np.isfinite(ends.values)][0]
        return limit.where(pt.isinf(end), cdf(pt.switch(pt.isinf(end), finite, end)))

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

"""The log-likelihood of rows with exact, censored, discrete and missing entries.

Rows are grouped by their pattern of kinds, and each pattern has a formula of its own.
"""

import itertools
import math

import numpy as np
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from pymc_liebscher.compiler import rowwise
from pymc_liebscher.core.compiled import log_prob_table
from pymc_liebscher.core.copula import Copula
from pymc_liebscher.core.events import Event, Span, log_probability
from pymc_liebscher.core.levels import IMPOSSIBLE, is_one, is_zero
from pymc_liebscher.core.point import Coordinate, Point
from pymc_liebscher.joint.sklar import Kind, Pattern, Sklar
from pymc_liebscher.numerics.evaluation import current_value, evaluate
from pymc_liebscher.numerics.graphs import is_constant
from pymc_liebscher.numerics.logspace import as_float, rarely_impossible, restore_infinity
from pymc_liebscher.numerics.stop_gradient import stop_gradient_where

# When the data are not known as the graph is built, every row goes through every pattern.
MAX_SYMBOLIC_PATTERNS = 16
MAX_SYMBOLIC_GAPS_D = 3
# A table of all mixed derivatives has 2**d entries a row. It pays if it serves a few patterns.
MAX_TABLE_D = 8
MIN_POOLED = 3
_TABULATED = {Kind.EXACT, Kind.SMALLER, Kind.MISSING}

_check_covered = CheckAndRaise(
    ValueError,
    "A row has gaps or censoring that this graph was not built for. Give the data as an array "
    "rather than a symbolic variable, or compile again after `pm.set_data`.",
)


def log_likelihood(sklar: Sklar, value: TensorVariable, censored: TensorVariable) -> TensorVariable:
    """Return one log-likelihood for each row of ``value``, which has shape (..., d)."""
    value = as_float(value)
    kinds = sklar.kinds(value, censored)
    known = current_value(kinds)
    if known is None:
        return _by_masks(sklar, value, kinds, _possible_patterns(sklar, censored))
    if not is_constant(kinds) or known.size == 0:
        patterns = group_rows(known)[0] or [(Kind.MISSING,) * sklar.d]
        return _by_masks(sklar, value, kinds, patterns)
    return _by_groups(sklar, value, known)


def group_rows(kinds: np.ndarray) -> tuple[list[Pattern], np.ndarray]:
    """Return the distinct patterns, and for each row the number of its own."""
    rows = kinds.reshape(-1, kinds.shape[-1])
    if len(rows) and (rows == rows[0]).all():
        distinct, labels = rows[:1], np.zeros(len(rows), dtype=int)
    else:
        distinct, labels = np.unique(rows, axis=0, return_inverse=True)
    return [tuple(map(Kind, row)) for row in distinct], labels.reshape(kinds.shape[:-1])


def _one_pattern(
    sklar: Sklar, value: TensorVariable, pattern: Pattern, skipped: TensorVariable | None = None
) -> TensorVariable:
    """Return the log-likelihood of rows that share a pattern; ``skipped`` rows get nonsense."""
    columns = [value[..., j] for j in range(sklar.d)]
    # Above two dimensions, the corners of an interval become extra rows, which `rowwise` cannot do.
    if sklar.d == 2 or (sklar.d <= MAX_TABLE_D and set(pattern) <= _TABULATED):
        return rowwise(_one_row, sklar, columns, pattern, skipped)
    return _one_row(sklar, columns, pattern, skipped)


def _one_row(
    sklar: Sklar, columns: list[TensorVariable], pattern: Pattern, skipped: TensorVariable | None
) -> TensorVariable:
    event: Event = {}
    margins = pt.zeros_like(columns[0])
    for j, kind in enumerate(pattern):
        if kind is Kind.MISSING:
            continue
        event[j] = sklar.entry(j, columns[j], kind)
        if skipped is not None:
            event[j] = _with_finite_stand_in(event[j], skipped)
        if kind is Kind.EXACT:
            margins = margins + sklar.margins[j].log_density(columns[j])
        elif kind is Kind.ATOM:
            margins = margins - sklar.margins[j].log_cell_size(columns[j])
    total = margins + log_probability(sklar.copula, event)
    impossible = margins < IMPOSSIBLE
    for entry in event.values() if len(event) > 1 else ():
        if isinstance(entry, Coordinate):
            # A copula has no density on the boundary.
            impossible = impossible | is_zero(entry) | is_one(entry)
    if len(event) <= 2:
        return rarely_impossible(total, impossible)
    return restore_infinity(pt.switch(impossible, -np.inf, total))


def _by_groups(sklar: Sklar, value: TensorVariable, kinds: np.ndarray) -> TensorVariable:
    """For fixed data: give each pattern's formula its own rows only."""
    patterns, labels = group_rows(kinds)
    per_row = sklar.varies_by_row
    all_exact = all(kind is Kind.EXACT for kind in patterns[0])
    if len(patterns) == 1 and (all_exact or per_row):
        result = _one_pattern(sklar, value, patterns[0])
        return result if result.type.shape == labels.shape else result + np.zeros(labels.shape)

    batch = pt.zeros(labels.shape) + sklar.batch_zeros()
    if batch.ndim > labels.ndim or any(
        length == 1 and not stretches
        for length, stretches in zip(labels.shape, batch.broadcastable, strict=False)
    ):
        # The data are broadcast against the parameters, so they have fewer rows than the result.
        return _by_masks(sklar, value, pt.constant(kinds), patterns)

    def flatten(tensor: TensorVariable, core_ndim: int) -> TensorVariable:
        batch_axes = tuple(range(tensor.ndim - core_ndim))
        if all(tensor.broadcastable[axis] for axis in batch_axes):
            return tensor.squeeze(batch_axes) if batch_axes else tensor
        core = tuple(tensor.shape)[len(batch_axes) :]
        return pt.broadcast_to(tensor, (*labels.shape, *core)).reshape((labels.size, *core))

    def subset(rows: np.ndarray) -> Sklar:
        return flat.map_tensors(lambda t, core_ndim: t[rows] if t.ndim > core_ndim else t)

    flat, flat_value = sklar.map_tensors(flatten), flatten(value, 1)
    flat_value = pt.broadcast_to(flat_value, (labels.size, sklar.d))
    numbers = evaluate(flat_value) if is_constant(value) and not per_row else None
    pooled = _pooled(flat.copula, patterns)
    groups = [[label] for label in range(len(patterns)) if label not in pooled]
    results, positions, done = [], np.empty(labels.size, dtype=int), 0
    for group in [*groups, pooled] if pooled else groups:
        members = rows = np.flatnonzero(np.isin(labels, group))
        pattern, repeats = patterns[group[0]], np.arange(len(rows))
        if group is pooled:
            of_rows = kinds.reshape(-1, sklar.d)[rows]
            results.append(_by_table(subset(rows), flat_value[rows], of_rows))
        else:
            if numbers is not None and Kind.EXACT not in pattern:
                # Counts and ties repeat, so their costly formula is given each distinct row once.
                cells = np.nan_to_num(numbers[rows])
                _, first, repeats = np.unique(cells, return_index=True, return_inverse=True, axis=0)
                rows = rows[first]
            results.append(_one_pattern(subset(rows), flat_value[rows], pattern))
        positions[members] = done + repeats.ravel()
        done += len(rows)
    return pt.concatenate(results)[positions].reshape(labels.shape)


def _pooled(copula: Copula, patterns: list[Pattern]) -> list[int]:
    """Return the numbers of the patterns that ``_by_table`` should serve together."""
    if copula.has_cdf:
        pooled = [label for label, p in enumerate(patterns) if {Kind.EXACT} != set(p) <= _TABULATED]
        return pooled if 2 < copula.d <= MAX_TABLE_D and len(pooled) >= MIN_POOLED else []
    row = np.full((1, copula.d), 0.5)
    if copula.log_density_with_gaps(Point.from_u(row, copula.d), row > 0) is None:
        return []
    return [label for label, p in enumerate(patterns) if set(p) <= {Kind.EXACT, Kind.MISSING}]


def _by_table(sklar: Sklar, value: TensorVariable, kinds: np.ndarray) -> TensorVariable:
    """Serve many patterns with one graph: compute every mixed derivative, and pick each row's."""
    exact, missing = kinds == Kind.EXACT, kinds == Kind.MISSING
    value = pt.switch(missing, 1.0, value)
    levels, margins = [], pt.zeros(len(kinds))
    for j, margin in enumerate(sklar.margins):
        level = margin.without_gradient(missing[:, j]).before(value[:, j])
        levels.append(Coordinate.one().where(missing[:, j], level))
        if exact[:, j].any():
            log_density = margin.without_gradient(~exact[:, j]).log_density(value[:, j])
            margins = margins + pt.switch(exact[:, j], log_density, 0.0)
    point = Point(levels)
    if sklar.copula.has_cdf:
        table = log_prob_table(sklar.copula, point)
        picked = table[exact @ 2 ** np.arange(sklar.d), np.arange(len(kinds))]
    else:
        picked = sklar.copula.log_density_with_gaps(point, exact)
    on_boundary = is_zero(point.stacked) | (is_one(point.stacked) & exact)
    impossible = (margins < IMPOSSIBLE) | on_boundary.any(axis=-1)
    return restore_infinity(pt.switch(impossible, -np.inf, margins + picked))


def _by_masks(
    sklar: Sklar, value: TensorVariable, kinds: TensorVariable, patterns: list[Pattern]
) -> TensorVariable:
    """For data that may change: put every row through every pattern's formula, and pick."""
    matches = [pt.all(pt.eq(kinds, np.array(pattern)), axis=-1) for pattern in patterns]
    if len(patterns) == 1:
        result = _one_pattern(sklar, value, patterns[0]) + pt.zeros_like(matches[0])
        return _check_covered(result, pt.all(matches[0]))
    value = pt.switch(pt.isnan(value), 1.0, value)
    result = pt.zeros(())
    for pattern, match in zip(patterns, matches, strict=True):
        margins = [margin.without_gradient(~match) for margin in sklar.margins]
        guarded = Sklar(sklar.copula, margins, on_data_scale=sklar.on_data_scale)
        term = _one_pattern(guarded, stop_gradient_where(value, ~match[..., None]), pattern, ~match)
        result = pt.switch(match, term, result)
    return _check_covered(result, pt.all(pt.any(pt.stack(matches), axis=0)))


def _with_finite_stand_in(entry: Coordinate | Span, where: TensorVariable) -> Coordinate | Span:
    def replaced(level: Coordinate | None, u: float) -> Coordinate | None:
        return None if level is None else Coordinate.from_u(u).where(where, level)

    if isinstance(entry, Span):
        return Span(replaced(entry.lower, 0.25), replaced(entry.upper, 0.75))
    return Coordinate.from_u(0.5).where(where, entry)


def _possible_patterns(sklar: Sklar, censored: TensorVariable) -> list[Pattern]:
    codes = current_value(censored)
    options = []
    for j, margin in enumerate(sklar.margins):
        atom = current_value(margin.is_atom(pt.dscalar()))
        kinds = {Kind.ATOM, Kind.EXACT} if atom is None else {Kind.ATOM if atom else Kind.EXACT}
        present = (-1, 1) if codes is None else np.unique(codes[..., j])
        options.append(sorted(kinds | {Kind(code) for code in present if code}))
    with_gaps = [[*kinds, Kind.MISSING] for kinds in options]
    for candidate in [with_gaps, options] if sklar.d <= MAX_SYMBOLIC_GAPS_D else [options]:
        if math.prod(map(len, candidate)) <= MAX_SYMBOLIC_PATTERNS:
            return list(itertools.product(*candidate))
    raise ValueError(
        "The value is symbolic, and its rows could be censored or discrete in more than "
        f"{MAX_SYMBOLIC_PATTERNS} ways. Give the value and `censored` as arrays or as `pm.Data`."
    )

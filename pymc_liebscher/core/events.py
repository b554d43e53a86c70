"""The probability that each coordinate of a copula lies at a point or within an interval."""

import itertools
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from pymc_liebscher.compiler import rowwise
from pymc_liebscher.core.compiled import log_density, log_prob
from pymc_liebscher.core.copula import ABOVE, AT, BELOW, Copula, Side
from pymc_liebscher.core.levels import is_one, is_zero, log_between, weighted_mean
from pymc_liebscher.core.point import Coordinate, Point
from pymc_liebscher.numerics.logspace import LOG_ZERO, TINY, log_subtract, log_sum
from pymc_liebscher.numerics.marks import shortcut

# Each interval doubles the work.
MAX_INTERVALS = 8
# A difference that is these shares of its terms has about five and about ten digits left.
_CANCELLED, _AMPLE = 1e-11, 1e-5


@dataclass(frozen=True, eq=False)
class Span:
    """The interval (lower, upper]. One end may be None, for 0 or 1."""

    lower: Coordinate | None
    upper: Coordinate | None


# By column. A Coordinate is an exact value; a column that is absent is integrated out.
Event = dict[int, Coordinate | Span]


def log_probability(copula: Copula, event: Event) -> TensorVariable:
    """Return the log-probability of an event, which is a density in its exact coordinates."""
    columns = sorted(event)
    entries = [event[j] for j in columns]
    if len(entries) < 2:
        spans = [entry for entry in entries if isinstance(entry, Span)]
        return _log_width(spans[0]) if spans else pt.zeros(())
    if len(columns) < copula.d:
        copula = copula.margin(columns)
    exact = Point(entry for entry in entries if isinstance(entry, Coordinate))
    if len(exact) == len(entries):
        return log_density(copula, exact)
    if copula.d == 2:
        return rowwise(_in_the_plane, copula, entries)
    # In more dimensions only the cdf is known, so every lower bound takes a difference.
    return _by_differences(copula, _closed(entries))


def _closed(entries: list[Coordinate | Span]) -> list[Coordinate | Span]:
    return [
        Span(entry.lower, entry.upper or Coordinate.one()) if isinstance(entry, Span) else entry
        for entry in entries
    ]


def _in_the_plane(copula: Copula, entries: list[Coordinate | Span]) -> TensorVariable:
    """Differences of the cdf are the cheapest, and serve wherever they keep enough digits."""
    careful, closed = _by_differences(copula, entries), _closed(entries)
    count = sum(map(_has_two_ends, closed))
    if not count:
        return careful
    corners = _corners(copula, closed, tuple(_sides(entry)[0] for entry in closed))
    largest = corners[(0,) * count]
    share = reduce(lambda terms, _: terms[0] - terms[1], range(count), pt.exp(corners - largest))
    rounding = 1 - largest + sum(entry.x for entry in entries if isinstance(entry, Coordinate))
    # The careful way cancels in a narrow cell too, so fewer digits are asked for there.
    spans = [entry for entry in entries if isinstance(entry, Span)]
    widths = [pt.minimum(s.lower.x - s.upper.x, 1.0) for s in spans if s.lower and s.upper]
    least = pt.maximum(reduce(pt.mul, widths, np.float64(_AMPLE)), 10 * _CANCELLED)
    return shortcut(careful, largest + pt.log(share), share > least * rounding)


def _by_differences(copula: Copula, entries: list[Coordinate | Span]) -> TensorVariable:
    count = sum(map(_has_two_ends, entries))
    check_interval_count(count)
    corners = _best_corners(copula, entries, count)
    difference = reduce(lambda terms, _: log_subtract(terms[0], terms[1]), range(count), corners)
    if not (count and copula.has_density):
        return difference
    largest, smallest = corners[(0,) * count], corners[(1,) * count]
    # The rounding error of a term near 1 shrinks with its logarithm.
    noise = largest + pt.log(pt.clip(-smallest, TINY, 1.0) + pt.abs(largest))
    cancelled = disconnected_grad(difference < noise + np.log(_CANCELLED))
    return pt.switch(cancelled, _quadrature(copula, entries, count), difference)


def check_interval_count(count: int) -> None:
    if count > MAX_INTERVALS:
        raise ValueError(
            f"A row has {count} entries that are discrete, tied, right-censored or exceeded, and "
            f"the limit is {MAX_INTERVALS}, as each doubles the work. Use fewer such columns."
        )


def _log_width(span: Span) -> TensorVariable:
    if span.lower is None:
        assert span.upper is not None
        return -span.upper.x
    return span.lower.log_rest if span.upper is None else log_between(span.lower, span.upper)


def _sides(entry: Coordinate | Span) -> list[Side]:
    if isinstance(entry, Coordinate):
        return [AT]
    return [side for side, end in [(BELOW, entry.upper), (ABOVE, entry.lower)] if end is not None]


def _best_corners(copula: Copula, entries: list[Coordinate | Span], count: int) -> TensorVariable:
    """In the plane, take the differences towards the corner where their largest term is least.

    Which corner that is depends on the copula: under strong dependence a middling value can lie
    far in a tail of its conditional law.
    """
    options = itertools.product(*map(_sides, entries))
    best = _corners(copula, entries, next(options))
    for sides in options if copula.d == 2 else ():
        other, first = _corners(copula, entries, sides), (0,) * count
        best = pt.switch(disconnected_grad(other[first] < best[first]), other, best)
    return best


def _corners(
    copula: Copula, entries: list[Coordinate | Span], sides: tuple[Side, ...]
) -> TensorVariable:
    """Return ``log_prob`` with a leading axis for each interval, its larger term first."""
    ndim = _batch_ndim(copula, entries) + sum(map(_has_two_ends, entries))
    levels, empty = [], pt.constant(np.array(False))
    for entry, side in zip(entries, sides, strict=True):
        if isinstance(entry, Coordinate):
            levels.append(entry)
            continue
        if len(ends := _levels(entry)) == 2:
            ndim -= 1
            ends = [_stack(ends if side is BELOW else ends[::-1], ndim)]
        impossible = is_zero(ends[0]) if side is BELOW else is_one(ends[0])
        levels.append(Coordinate.from_u(0.5).where(impossible, ends[0]))
        empty = empty | impossible
    return pt.switch(empty, LOG_ZERO, log_prob(copula, Point(levels), sides))


def _quadrature(copula: Copula, entries: list[Coordinate | Span], count: int) -> TensorVariable:
    """Integrate the density. Differences cancel only in narrow cells, so a few nodes serve."""
    nodes, weights = np.polynomial.legendre.leggauss({1: 8, 2: 4}.get(count, 2))
    ndim = _batch_ndim(copula, entries) + count
    inner, log_weight = list(entries), pt.zeros(())
    for j, entry in enumerate(entries):
        if isinstance(entry, Span) and _has_two_ends(entry):
            ndim -= 1
            shape = (-1,) + (1,) * ndim
            shares = [np.log((1 + sign * nodes) / 2).reshape(shape) for sign in (-1, 1)]
            level = weighted_mean(shares, _levels(entry)[::-1])
            inner[j] = Coordinate.from_u(0.5).where(is_zero(level) | is_one(level), level)
            log_weight = log_weight + np.log(weights / 2).reshape(shape) + _log_width(entry)
    sides = tuple(_sides(entry)[0] for entry in inner)
    terms = _corners(copula, inner, sides) + log_weight
    return reduce(lambda total, _: log_sum(total, axis=0), range(count), terms)


def _levels(entry: Coordinate | Span) -> list[Coordinate]:
    """Return an exact value, or the ends that an interval has, the upper one first."""
    levels = (entry.upper, entry.lower) if isinstance(entry, Span) else (entry,)
    return [level for level in levels if level is not None]


def _has_two_ends(entry: Coordinate | Span) -> bool:
    return len(_levels(entry)) == 2


def _batch_ndim(copula: Copula, entries: list[Coordinate | Span]) -> int:
    return max(copula.batch_ndim, *(level.x.ndim for entry in entries for level in _levels(entry)))


def _stack(levels: list[Coordinate], ndim: int) -> Coordinate:
    """Join levels along a new axis, with ``ndim`` axes to its right."""

    def join(tensors: list[TensorVariable]) -> TensorVariable:
        return pt.stack([pt.atleast_Nd(tensor, n=ndim) for tensor in pt.broadcast_arrays(*tensors)])

    return Coordinate(join([c.x for c in levels]), join([c.log_x for c in levels]))

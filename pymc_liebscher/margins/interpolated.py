"""The interpolated empirical cdf as a margin, with an optional tail above a threshold."""

import copy
import zlib
from typing import ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from scipy.special import ndtr, ndtri

from pymc_liebscher.core.levels import zero
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.data.columns import Coding
from pymc_liebscher.data.positions import cell_ends, choose_knots
from pymc_liebscher.margins.base import Margin
from pymc_liebscher.numerics.logspace import as_float

REMEDY = (
    "An empirical margin is never extrapolated. Give that column a distribution in `margins`, "
    "such as pml.GenExtreme.dist(mu, sigma, xi) for annual maxima. A Pareto tail, as in "
    "pml.Empirical.dist(values, threshold, sigma, xi), extends the upper end only."
)
_KNOT_RATIO = 0.15
_HEAVY_TIE = 0.2
# An end value that is tied this often, or in this share of the rows, is taken for a true bound.
_BOUND_COUNT, _BOUND_SHARE = 10, 0.1


class Interpolated(Margin):
    """The cdf runs from a value to its position among the order statistics, and on to a level.

    Each of the distinct ``values`` has the positions from ``lower`` to ``upper``, which differ if
    it is tied. The parameter ``x`` has -log u at the ``knots``, which are some of the positions.
    ``tail`` holds the law above the threshold, if any.
    If ``uncertain``, questions and predictive draws take ``x`` from its sampling law.
    """

    core_ndims: ClassVar = {"x": 1}
    parts = ("tail",)
    empirical = True

    def __init__(
        self,
        column: np.ndarray,
        title: str,
        coding: Coding | None,
        tail: tuple[float, Margin] | None = None,
    ) -> None:
        categorical = coding is not None and coding.categories is not None
        column = np.sort(column[~np.isnan(column)])
        values, starts, sizes = np.unique(column, return_index=True, return_counts=True)
        self.n = n = len(column)
        lower, upper = cell_ends(starts, starts + sizes)
        # Categories and counts have nothing between them.
        if categorical or (len(values) < n and (values == values.round()).all()):
            lower, upper = starts + 0.5, starts + sizes + 0.5
        is_bound = (sizes >= _BOUND_COUNT) | (sizes >= max(3, _BOUND_SHARE * n)) | categorical
        lower[0], upper[-1] = 0 if is_bound[0] else lower[0], n + 1 if is_bound[-1] else upper[-1]
        self.tail: tuple[Margin, ...] = ()
        if tail is not None:
            position = np.mean(column <= tail[0]) * (n + 1)
            values, lower, upper = _cut_at_threshold(values, lower, upper, tail[0], position)
            self.tail = (tail[1],)
        self.values, self.lower, self.upper, self.title = values, lower, upper, title
        self.has_heavy_tie = bool((upper - lower).max() > _HEAVY_TIE * n)
        self.knots = choose_knots(np.union1d(lower, upper), n, _KNOT_RATIO)
        self.x = as_float(np.log((n + 1) / self.knots))
        self.log_density_table = _smooth_log_density(column)
        self.seed, self.uncertain = zlib.crc32(column.tobytes()), False

    def with_uncertainty(self, salt: int) -> Self:
        clone = copy.copy(self)
        clone.seed, clone.uncertain = self.seed + salt, True
        return clone

    def redrawn(self, random: Randomness, size: Shape) -> Self:
        if not self.uncertain:
            return self
        below, between = self.knots[1:], -np.diff(self.knots)
        # The ratios of neighbouring uniform order statistics are independent.
        ratios = random.draw(pm.Beta, below, between, size=(*size, len(below)))
        clone = copy.copy(self)
        spacings = pt.concatenate([pt.zeros((*size, 1)), -pt.log(ratios)], axis=-1)
        clone.x = pt.specify_shape(spacings.cumsum(axis=-1), (*[None] * len(size), len(self.knots)))
        return clone

    def is_atom(self, value: TensorVariable) -> TensorVariable:
        if not (self.lower < self.upper).any():
            return pt.constant(np.array(False))
        i = self._index(value)
        return pt.eq(_at(self.values, i), value) & _at(self.lower < self.upper, i)

    def tails(self, value: TensorVariable) -> Coordinate:
        return self._cdf(value, self.upper)

    def before(self, value: TensorVariable) -> Coordinate:
        return self._cdf(value, self.lower)

    def log_density(self, value: TensorVariable) -> TensorVariable:
        """Smoothed, as the slope of the cdf is all noise. It serves pictures and weights."""
        inside = (value >= self.values[0]) & (value <= self.values[-1])
        body = pt.switch(inside, _interpolated(value, *self.log_density_table), -np.inf)
        for tail in self.tail:
            above = self._top().log_rest + tail.log_density(value)
            return pt.switch(value > self.values[-1], above, body)
        return body

    @property
    def reach(self) -> tuple[float, float]:
        """The least and the greatest probability that has a quantile."""
        return self.lower[0] / (self.n + 1), 1.0 if self.tail else self.upper[-1] / (self.n + 1)

    def quantile(self, level: Coordinate) -> TensorVariable:
        low, high = self.reach
        beyond = (level.u < low * (1 - 1e-9)) | (level.u > high + 1e-12)
        message = (
            f"The question needs a quantile of {self.title} that lies beyond its data, which "
            f"reach the probabilities {low:.4g} to {high:.6g}. {REMEDY}"
        )
        return CheckAndRaise(ValueError, message)(self.from_uniform(level), ~beyond.any())

    def from_uniform(self, level: Coordinate) -> TensorVariable:
        """A level beyond the data gets their least or their greatest value."""
        # The piecewise linear quantile function is flat within a cell.
        positions = np.column_stack([self.lower, self.upper]).ravel()
        body = _interpolated(self._position(level.x), positions, np.repeat(self.values, 2))
        body = pt.minimum(body, self.values[-1])
        for tail in self.tail:
            log_rest = level.log_rest - self._top().log_rest
            above = Coordinate.from_x(-pt.switch(log_rest < 0, log_rest, -1.0)).reflected
            return pt.switch(log_rest < 0, tail.quantile(above), body)
        return body

    def is_beyond(self, level: Coordinate) -> TensorVariable:
        below = level.x > self._level(as_float(self.lower[0])).x
        return below if self.tail else below | (level.x < self._top().x)

    def _top(self) -> Coordinate:
        return self._level(as_float(self.upper[-1]))

    def _index(self, value: TensorVariable) -> TensorVariable:
        """Return the last of the values that is not above ``value``."""
        return pt.maximum(pt.searchsorted(self.values, value, side="right") - 1, 0)

    def _cdf(self, value: TensorVariable, at_values: np.ndarray) -> Coordinate:
        first, last = self.values[[0, -1]]
        beyond = (value < first) | (value > (np.inf if self.tail else last))
        message = (
            f"A value of {self.title} lies beyond its data, which run from {first:.6g}"
            f"{' up' if self.tail else f' to {last:.6g}'}. {REMEDY}"
        )
        value = CheckAndRaise(ValueError, message)(value, ~beyond.any())
        i = self._index(value)
        past = value - _at(self.values, i)
        slopes = np.append((self.lower[1:] - self.upper[:-1]) / np.diff(self.values), 0.0)
        between = _at(self.upper, i) + past * _at(slopes, i)
        level = self._level(pt.switch(pt.eq(past, 0), _at(at_values, i), between))
        for tail in self.tail:
            log_rest = self._top().log_rest + tail.tails(value).log_rest
            return Coordinate.from_x(-log_rest).reflected.where(value > last, level)
        return level

    def _level(self, position: TensorVariable) -> Coordinate:
        """Interpolate x between the knots, in -log(position)."""
        known = -np.log(self.knots)
        place = _interpolated(-pt.log(position), known, np.arange(len(known)))
        knot = pt.clip(pt.floor(place).astype(int), 0, len(known) - 2)
        start, end = self._at_knot(knot), self._at_knot(knot + 1)
        level = Coordinate.from_x(start + (place - knot) * (end - start))
        return zero().where(pt.eq(position, 0), level)

    def _position(self, x: TensorVariable) -> TensorVariable:
        known = -np.log(self.knots)
        knot = (self.x[..., 1:-1] < x[..., None]).sum(axis=-1)
        start, end = self._at_knot(knot), self._at_knot(knot + 1)
        return pt.exp(-_at(known, knot) - (x - start) / (end - start) * _at(np.diff(known), knot))

    def _at_knot(self, knot: TensorVariable) -> TensorVariable:
        # Offsets into the flat array broadcast against ``knot``, without a copy for each point.
        offsets = pt.arange(0, self.x.size, len(self.knots))
        offsets = offsets.reshape(self.x.shape[:-1], ndim=self.x.ndim - 1)
        return self.x.ravel()[pt.specify_shape(offsets, self.x.type.shape[:-1]) + knot]


def _at(array: np.ndarray, index: TensorVariable) -> TensorVariable:
    return pt.constant(array)[index]


def _interpolated(x: TensorVariable, xs: np.ndarray, ys: np.ndarray) -> TensorVariable:
    """Do as ``np.interp``. Without a compiler, PyTensor's own loops in Python."""
    i, widths = pt.clip(pt.searchsorted(xs, x) - 1, 0, len(xs) - 2), np.diff(xs)
    share = pt.clip((x - _at(xs, i)) / _at(widths + (widths == 0), i), 0, 1)
    return _at(ys, i) + share * _at(np.diff(ys), i)


def _cut_at_threshold(
    values: np.ndarray, lower: np.ndarray, upper: np.ndarray, threshold: float, position: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """End the values at the threshold, which lies at ``position``."""
    kept = values <= threshold
    values, lower, upper = values[kept], lower[kept], upper[kept]
    if values[-1] == threshold:
        return values, lower, np.append(upper[:-1], position)
    upper[-1] = min(upper[-1], position)
    return np.append(values, threshold), np.append(lower, position), np.append(upper, position)


def _smooth_log_density(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Smooth the slope of the quantiles against normal scores, which adapts to skewed data."""
    from scipy.ndimage import gaussian_filter1d

    n = len(column)
    scores, step = np.linspace(ndtri(1 / (n + 1)), ndtri(n / (n + 1)), 201, retstep=True)
    quantiles = np.interp(ndtr(scores) * (n + 1), np.arange(1, n + 1), column)
    slopes = gaussian_filter1d(np.gradient(quantiles, step), n**-0.2 / step)
    values, first = np.unique(quantiles, return_index=True)
    values[[0, -1]] = column[[0, -1]]
    log_density = -(scores**2 + np.log(2 * np.pi)) / 2 - np.log(np.maximum(slopes, 1e-300))
    return values, np.add.reduceat(log_density, first) / np.diff(first, append=len(scores))

"""The fitted law at each posterior draw, as NumPy functions that a search can call many times.

``draws`` holds k positions among all draws. Values have shape (k, m), and points (k, m, d). A score
is a probability on the scale of the standard normal law, on which both tails keep their precision.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from pytensor.tensor import TensorVariable
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from pymc_liebscher.compiler import rowwise
from pymc_liebscher.core.conditional import log_conditional_cdf
from pymc_liebscher.core.copula import Copula
from pymc_liebscher.core.events import log_probability
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.fits.draws import Evaluator
from pymc_liebscher.fits.exceedance import KENDALL_FAILED, level_probability
from pymc_liebscher.fits.fit import Fit
from pymc_liebscher.margins.base import Margin
from pymc_liebscher.measures.kendall import kendall_function
from pymc_liebscher.numerics.roots import find_roots

# Beyond this score a tail probability underflows.
_FARTHEST = 37.0
# Arrays of this size stay in the processor's cache.
_BLOCK = 32_768
# A curve ends where one of the two thresholds has about this much influence on its event.
_CURVE_END = 0.01
_KENDALL = "Kendall function"


class Laws:
    """The chosen columns of a fit. Each is conditioned on those before it."""

    def __init__(self, fit: Fit) -> None:
        self.sklar, self.labels, self.count = fit.sklar, fit.labels, int(np.prod(fit.sizes))
        values = iter(fit.aligned(1))
        copula, *margins = (
            Evaluator(part, [next(values) for _ in part.parameters])
            for part in (self.sklar.copula, *self.sklar.margins)
        )
        self._evaluators = [*margins, copula]

    def _evaluate(
        self, name: str, part: int, formula: Callable, draws: np.ndarray, *arrays: np.ndarray
    ) -> np.ndarray:
        """Evaluate ``formula(tree, *tensors)`` for a margin, or for the copula (part -1)."""
        shape = np.broadcast_shapes((len(draws), 1), *(array.shape for array in arrays))
        result, size = np.empty(shape), max(_BLOCK // shape[1], 1)
        for rows in (slice(start, start + size) for start in range(0, len(draws), size)):
            block = (np.broadcast_to(array, shape)[rows] for array in arrays)
            result[rows] = self._evaluators[part]((name, len(arrays)), formula, draws[rows], *block)
        if np.isnan(result).any():
            owner = "copula" if part < 0 else f"margin of {self.labels[part]!r}"
            raise ValueError(
                KENDALL_FAILED
                if name == _KENDALL
                else f"The {name} of the {owner} is NaN at some draws. Check that its parameters "
                "lie in their range, and that its formula holds far in the tails."
            )
        return result

    def _of_copula(
        self, name: str, formula: Callable, draws: np.ndarray, scores: Sequence[np.ndarray]
    ) -> np.ndarray:
        def on_levels(copula: Copula, *xs: TensorVariable) -> TensorVariable:
            return formula(copula, dict(enumerate(map(Coordinate.from_x, xs))))

        xs = map(_minus_log_u, scores)
        return self._evaluate(name, -1, partial(rowwise, on_levels), draws, *xs)

    def quantile(self, j: int, draws: np.ndarray, score: np.ndarray) -> np.ndarray:
        def formula(margin: Margin, x: TensorVariable) -> TensorVariable:
            return margin.quantile(Coordinate.from_x(x))

        return self._evaluate("quantile", j, formula, draws, _minus_log_u(score))

    def score(self, j: int, draws: np.ndarray, value: np.ndarray) -> np.ndarray:
        return ndtri_exp(-self._evaluate("cdf", j, lambda m, x: m.tails(x).x, draws, value))

    def scores(self, draws: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
        return [self.score(j, draws, points[..., j]) for j in range(points.shape[-1])]

    def _points(self, draws: np.ndarray, scores: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack([self.quantile(j, draws, score) for j, score in enumerate(scores)], -1)

    def log_density(self, draws: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the log-density of the first columns, as many as the points have."""
        terms = [
            self._evaluate("density", j, lambda m, x: m.finite_log_density(x), draws, column)
            for j, column in enumerate(np.moveaxis(points, -1, 0))
        ]
        if len(terms) > 1:
            scores = self.scores(draws, points)
            terms.append(self._of_copula("density", log_probability, draws, scores))
        return np.sum(np.clip(terms, -1e6, 1e6), axis=0)

    def log_next_cdf(self, draws: np.ndarray, scores: Sequence[np.ndarray]) -> np.ndarray:
        """Return the log-cdf of the last of these scores, given the others."""

        def formula(copula: Copula, levels: dict) -> TensorVariable:
            j, level = levels.popitem()
            return log_conditional_cdf(copula, {j: level}, levels)

        return self._of_copula("conditional cdf", formula, draws, scores)

    def next_score(
        self, draws: np.ndarray, earlier: Sequence[np.ndarray], target: np.ndarray
    ) -> np.ndarray:
        """Return the next column's score where its conditional cdf has the score ``target``."""
        # The bisection of ``conditional_level`` has more digits, and takes over twice as long.
        target, *earlier = np.broadcast_arrays(target, *earlier, draws[:, None])[:-1]
        if not earlier:
            return target

        def excess(index: tuple, trial: np.ndarray) -> np.ndarray:
            scores = [*(score[index][:, None] for score in earlier), trial[:, None]]
            return ndtri_exp(self.log_next_cdf(draws[index[0]], scores)[:, 0]) - target[index]

        return _find_scores(excess, target)

    def from_normal(self, draws: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """Map points of the standard normal law to the data's scale: Rosenblatt's inverse."""
        scores: list[np.ndarray] = []
        for target in np.moveaxis(normal, -1, 0):
            scores.append(self.next_score(draws, scores, target))
        return self._points(draws, scores)

    def _exceedance(self, draws: np.ndarray, kind: str, scores: Sequence[np.ndarray]) -> np.ndarray:
        formula = partial(level_probability, kind=kind, given={})
        return self._of_copula(f'"{kind}" probability', formula, draws, scores)

    def exceedance(self, draws: np.ndarray, kind: str, points: np.ndarray) -> np.ndarray:
        return self._exceedance(draws, kind, self.scores(draws, points))

    def curve(
        self, draws: np.ndarray, kind: str, probability: np.ndarray, places: np.ndarray
    ) -> np.ndarray:
        """Return points whose "and" or "or" exceedance has a probability, of shape (k, 1).

        ``places`` run from -1 to 1 as the first column rises, and fix the difference of the scores.
        """
        corner = -ndtri(probability)
        sign, widest = -1 if kind == "and" else 1, self._widest_difference(kind, probability)
        # Strong dependence bends the curve sharply near its middle, so the points crowd there.
        difference = widest * np.sinh(3 * places) / np.sinh(3) + np.zeros((len(draws), 1))
        # The search is for the score nearer the curve's corner. The other lies this far from it.
        offsets = [sign * np.maximum(side * sign * difference, 0) for side in (1, -1)]
        corner = np.broadcast_to(corner, difference.shape)

        def excess(index: tuple, trial: np.ndarray) -> np.ndarray:
            scores = [(trial + offset[index])[:, None] for offset in offsets]
            return -ndtri(self._exceedance(draws[index[0]], kind, scores)[:, 0]) - corner[index]

        nearer = _find_scores(excess, corner)
        return self._points(draws, [nearer + offset for offset in offsets])

    def _widest_difference(self, kind: str, probability: np.ndarray) -> np.ndarray:
        """Return the scores' difference at a curve's ends, which empirical margins may shorten."""
        reaches = np.array([getattr(margin, "reach", (0, 1)) for margin in self.sklar.margins])
        low, rest, corner = reaches[:, 0].max(), 1 - reaches[:, 1].min(), -ndtri(probability)
        # By Frechet's bounds, a difference up to ``known`` stays within the data for any copula.
        if kind == "and":
            wanted = np.maximum(corner, 0) - ndtri(_CURVE_END)
            known = -ndtri(probability + low) - ndtri(low)
        else:
            wanted = -ndtri(_CURVE_END * probability) - corner
            known = ndtri(probability - rest) - ndtri(rest)
        return np.where(known > 0, np.minimum(wanted, known), wanted)

    def kendall_probability(self, draws: np.ndarray, probability: float) -> np.ndarray:
        """Return 1 - t, of shape (k, 1), where C(U, V) exceeds t with this probability."""

        def excess(index: tuple, trial: np.ndarray) -> np.ndarray:
            t = ndtr(trial)[:, None]
            below = self._evaluate(_KENDALL, -1, kendall_function, draws[index[0]], t)
            return ndtri(probability) - ndtri(1 - below[:, 0])

        start = np.full((len(draws), 1), -ndtri(probability) - 0.5)
        return ndtr(-_find_scores(excess, start, tolerance=1e-7))


def _minus_log_u(score: np.ndarray) -> np.ndarray:
    return -log_ndtr(np.clip(score, -_FARTHEST, _FARTHEST))


def _find_scores(excess: Callable, start: np.ndarray, tolerance: float = 1e-9) -> np.ndarray:
    return find_roots(excess, start, -_FARTHEST, _FARTHEST, longest_step=2.0, tolerance=tolerance)

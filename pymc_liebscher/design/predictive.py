"""The posterior predictive law: the mixture of the laws at all draws.

It has the methods of ``Laws`` that contours and curves use, and ignores their ``draws``. Each
search starts from the answers at the single draws, since those enclose the mixture's.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from pymc_liebscher.design.laws import Laws
from pymc_liebscher.design.mesh import Mesh
from pymc_liebscher.numerics.roots import find_roots

# A draw of less weight changes no probability that can be asked for.
_NEGLIGIBLE = 1e-18


class Predictive:
    def __init__(self, laws: Laws) -> None:
        self.laws, self.all = laws, np.arange(laws.count)

    def log_density(self, draws: np.ndarray, points: np.ndarray) -> np.ndarray:
        each = self.laws.log_density(self.all, _in_one_row(points))
        return logsumexp(each, axis=0).reshape(points.shape[:-1]) - np.log(len(each))

    def exceedance(self, draws: np.ndarray, kind: str, points: np.ndarray) -> np.ndarray:
        each = self.laws.exceedance(self.all, kind, _in_one_row(points))
        return each.mean(axis=0).reshape(points.shape[:-1])

    def from_normal(self, draws: np.ndarray, normal: np.ndarray) -> np.ndarray:
        targets = _in_one_row(normal)
        points = np.empty(targets.shape)
        for j in range(normal.shape[-1]):
            points[..., j] = self._next_value(points[..., :j], targets[0, :, j])
        return points.reshape(normal.shape)

    def _next_value(self, known: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return a quantile of the next column. A draw's weight is its density at ``known``."""
        laws, j, shape = self.laws, known.shape[-1], (len(self.all), len(target))
        earlier = laws.scores(self.all, known)
        weights = softmax(laws.log_density(self.all, known) if j else np.zeros(shape), axis=0)
        scores = laws.next_score(self.all, earlier, target)
        # A draw without weight must not widen the search, or ask its margin for a far quantile.
        heaviest = np.take_along_axis(scores, weights.argmax(axis=0)[None], axis=0)
        values = laws.quantile(j, self.all, np.where(weights > _NEGLIGIBLE, scores, heaviest))

        def excess(index: np.ndarray, trial: np.ndarray) -> np.ndarray:
            scores = [*(score[:, index] for score in earlier), laws.score(j, self.all, trial)]
            log_cdf, shares = laws.log_next_cdf(self.all, scores), weights[:, index]
            below, above = ((shares * p).sum(axis=0) for p in (np.exp(log_cdf), -np.expm1(log_cdf)))
            return np.sign(below - above) * -ndtri(np.minimum(below, above)) - target[index]

        return _search(values[..., None], lambda index, trial: excess(index, trial[..., 0]))[:, 0]

    def curve(
        self, draws: np.ndarray, kind: str, probability: np.ndarray, places: np.ndarray
    ) -> np.ndarray:
        def excess(index: np.ndarray, trial: np.ndarray) -> np.ndarray:
            return ndtri(probability.item()) - ndtri(self.exceedance(draws, kind, trial)[0])

        return _search(self.laws.curve(self.all, kind, probability, places), excess)[None]

    def kendall_probability(self, draws: np.ndarray, probability: float) -> np.ndarray:
        """The mixture has no copula in closed form, so its Kendall function is found on a mesh."""
        mesh = Mesh(probability)
        either = self.exceedance(draws, "or", self.from_normal(draws, mesh.nodes))
        rarity = -np.log(np.maximum(either, 1e-300))
        return np.exp(-mesh.level(rarity))[:, None]


Law = Laws | Predictive


def _in_one_row(points: np.ndarray) -> np.ndarray:
    return points.reshape(1, -1, points.shape[-1])


def _search(answers: np.ndarray, excess: Callable) -> np.ndarray:
    """Find roots between the draws' answers, on a path from their least by way of their median."""
    least, middle, largest = np.quantile(answers, [0, 0.5, 1], axis=0)

    def point(index: np.ndarray | slice, place: np.ndarray) -> np.ndarray:
        end = np.where(place[:, None] < 0, least[index], largest[index])
        return middle[index] + abs(place)[:, None] * (end - middle[index])

    def along_path(index: tuple, place: np.ndarray) -> np.ndarray:
        return excess(index[0], point(index[0], place)[None])

    # Where all draws agree there is nothing to search.
    reach = (largest > least).any(axis=-1).astype(float)
    return point(slice(None), find_roots(along_path, np.zeros(len(middle)), -reach, reach))

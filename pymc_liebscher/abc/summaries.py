"""A few summaries that tell parameters apart, learned from simulations near the data.

Raw summaries differ between simulations because the parameters do (signal), and by chance (noise).
Replicates at the same parameters separate the two, with no regard to how components are labelled.
The combinations with the most signal for their noise then predict the copula's cdf on a grid. That
prediction, turned so that its noise is uncorrelated, is the learned summary. Its unit is the root
mean square of a change in the cdf.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from pymc_liebscher.abc.drawing import read_only
from pymc_liebscher.abc.misfit import from_centre, from_neighbours, to_one_side

MAX_SUMMARIES = 12
MAX_PAIRS = MAX_COLUMNS = 100
# The grids of one pair, as in ``add_summaries``, by the most pairs that they serve.
_GRIDS = {
    1: (8, 16, 4, 33),
    3: (6, 12, 3, 17),
    6: (5, 8, 2, 13),
    15: (4, 4, 2, 7),
    45: (3, 0, 0, 0),
}
_COARSEST = (2, 0, 0, 0)
# The variance, in rows squared, that is added to the noise of each raw summary.
RIDGE = 0.02
# A smaller ratio of signal to noise may be chance.
LEAST_SIGNAL = 0.3
# The kernel's width for the prediction's residual, in units of that residual's noise.
_SLACK = 2.0


class Summaries(NamedTuple):
    """What the kernel sees of the raw discrepancies. The default leaves a distance as it is."""

    weights: np.ndarray = np.ones((1, 1))  # (raw, learned)
    noise: np.ndarray = np.zeros(1)  # each one's standard deviation at fixed parameters
    misfit: float = 0.0  # above 1, the data are unlike the simulations
    reach: np.ndarray = np.full(1, np.inf)  # discrepancies on this scale make the kernel negligible

    def variances(self, epsilon: Any, replicates: int) -> Any:
        """Return the Gaussian kernel's variance for each summary.

        The simulations bring noise of their own. With it, the variance is that of the data's
        summary, which makes intervals as wide as they should be, or else epsilon squared.
        """
        maximum = pt.maximum if isinstance(epsilon, pt.TensorVariable) else np.maximum
        return maximum(epsilon, self.noise) ** 2 - self.noise**2 / max(replicates, 2)


def plan_summaries(d: int) -> np.ndarray:
    """Return the pairs of columns with their grids; in many dimensions, near neighbours only."""
    by_lag = ((j, j + lag) for lag in range(1, d) for j in range(d - lag))
    pairs = list(itertools.islice(by_lag, MAX_PAIRS))
    grids = next((grids for most, grids in _GRIDS.items() if len(pairs) <= most), _COARSEST)
    return np.array([(*pair, *grids) for pair in pairs])


def _sizes(plan: np.ndarray) -> tuple[int, int]:
    """Return the nodes along a pair's square grid, and its number of raw summaries."""
    side, angles, radii, blocks = plan[0, 2:]
    return side, side**2 + angles * radii + blocks


def raw_summaries(u: np.ndarray, plan: np.ndarray) -> np.ndarray:
    from pymc_liebscher.kernels.summaries import add_summaries

    # In one order, so that not even rounding depends on that of the rows.
    columns = np.ascontiguousarray(u[np.lexsort(u.T)].T)
    raw = np.zeros(len(plan) * _sizes(plan)[1])
    add_summaries(columns, -np.log(columns), read_only(plan), raw)
    return raw


def cdf_weights(n: int, d: int) -> np.ndarray:
    """Return the weights that add the counts up to each pair's smoothed cdf."""
    plan = plan_summaries(d)
    side, size = _sizes(plan)
    below = np.triu(np.ones((side, side)))
    one_pair = np.pad(np.kron(below, below), [(0, size - side**2), (0, 0)])
    return np.kron(np.eye(len(plan)), one_pair) / (n * side * np.sqrt(len(plan)))


def learn(discrepancies: np.ndarray, cdf: np.ndarray, d: int) -> Summaries:
    """Learn from raw discrepancies of shape (parameters, replicates, raw)."""
    from scipy.linalg import eigh

    count, replicates, width = discrepancies.shape
    means = discrepancies.mean(axis=1)
    errors = (discrepancies - means[:, None]).reshape(-1, width)
    centred = means - means.mean(axis=0)
    noise = errors.T @ errors / (count * (replicates - 1))
    signal = centred.T @ centred / count - noise / replicates
    floored = noise + RIDGE * np.eye(width)
    ratios, directions = eigh(signal, floored)
    broad = cdf @ _leading(cdf.T @ (signal + floored) @ cdf)[1]
    # Data with a density resemble the simulations of a singular copula, but for their clumping.
    plan = plan_summaries(d)
    clumping = discrepancies.reshape(count, replicates, len(plan), -1)[..., -1].mean(axis=-1)
    scores = discrepancies @ directions
    misfit = max(
        from_centre(scores / np.sqrt(1 + np.maximum(ratios, 0))),
        from_centre(discrepancies @ np.divide(*_uncorrelated(broad, signal + floored))),
        from_neighbours(scores),
        to_one_side(clumping) if plan[0, -1] else 0,
    )
    kept = ratios > LEAST_SIGNAL
    if misfit > 1 or not kept.any():
        # A regression says nothing of data outside the simulations; their own cdf still does.
        return Summaries(*_uncorrelated(broad, floored), misfit)
    directions = directions[:, kept]
    predicted = directions / (1 + ratios[kept]) @ (directions.T @ signal @ cdf)
    weights, sizes = _uncorrelated(predicted, floored)
    # The prediction holds near the data only. Its residual, loosely weighed, rejects far samples.
    residual, slack = _uncorrelated(cdf - predicted, floored)
    return Summaries(np.hstack([weights, residual]), np.append(sizes, _SLACK * slack), misfit)


def _uncorrelated(weights: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn summaries so that their noise is uncorrelated; return them and its sizes."""
    variances, turn = _leading(weights.T @ noise @ weights)
    return weights @ turn, np.sqrt(variances)


def _leading(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the largest eigenvalues that are not mere rounding, and their vectors."""
    values, vectors = np.linalg.eigh(covariance)
    count = np.clip((values > 1e-8 * values[-1]).sum(), 1, MAX_SUMMARIES)
    return values[::-1][:count], vectors[:, ::-1][:, :count]

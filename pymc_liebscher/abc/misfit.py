"""Whether the data are unlike the simulations near them.

Each measure takes discrepancies of shape (parameters, replicates, ...), so the data lie at zero. It
is 0 if they are as typical as the median simulation, and 1 at the edge of what simulations reach.
"""

import numpy as np

# With several measures, the edge lies a little beyond the 99th percentile of each.
_BEYOND = 1.25
_NEAREST, _NEIGHBOUR = 100, 10


def _excess(data: float, simulations: np.ndarray) -> float:
    median, far = np.quantile(simulations, [0.5, 0.99])
    return float(max(data - median, 0) / max(far - median, 0.5))


def from_centre(discrepancies: np.ndarray) -> float:
    """Measure the distance from the centre of whitened discrepancies."""
    centre = discrepancies.mean(axis=(0, 1))
    theirs = np.linalg.norm(discrepancies - centre, axis=-1)
    return _excess(np.linalg.norm(centre), theirs) / _BEYOND


def from_neighbours(discrepancies: np.ndarray) -> float:
    """Measure the distance from the nearest parameters, for data in a hollow of the cloud."""
    from scipy.spatial.distance import cdist

    means = discrepancies[:, 1:].mean(axis=1)
    lengths = np.linalg.norm(means, axis=1)
    nearest, k = np.argsort(lengths)[:_NEAREST], min(_NEIGHBOUR, len(discrepancies) - 1)
    theirs = np.sort(cdist(discrepancies[nearest, 0], means), axis=1)[:, k]
    return _excess(lengths[nearest[k]], theirs) / _BEYOND


def to_one_side(discrepancies: np.ndarray) -> float:
    """Measure one summary, whose law may be skewed."""
    return max(_excess(0, discrepancies), _excess(0, -discrepancies))

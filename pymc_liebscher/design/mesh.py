"""Small probabilities of regions in the plane, without simulation.

The standard normal law is cut into rays from its centre, and points along them are mapped to the
data's scale. The mass of a ray beyond radius r is exp(-r**2 / 2), so the probability of a region
follows from where its edge crosses each ray.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtri

from pymc_liebscher.numerics.roots import find_roots

RAYS, RADII = 64, 20
# The share of the probability in question that lies beyond the mesh.
_BEYOND = 1e-3


def circle(count: int) -> np.ndarray:
    """Return unit vectors, anticlockwise from the first axis."""
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


class Mesh:
    """``nodes`` has shape (1, RAYS * RADII, 2). Values at them have a row for each draw."""

    def __init__(self, probability: float) -> None:
        self.probability = probability
        self.radii = np.linspace(0, np.sqrt(-2 * np.log(_BEYOND * probability)), RADII)
        self.nodes = (circle(RAYS)[:, None] * self.radii[:, None]).reshape(1, -1, 2)

    def mass_above(self, values: np.ndarray, level: float = 0.0) -> np.ndarray:
        """Return the probability, at each draw, that a quantity exceeds a level."""
        rows = np.arange(len(values))
        weights, levels = np.ones((len(rows), 1)), np.full(len(rows), level)
        return self._mass_function(values[..., None])(rows, weights, levels)

    def level(self, values: np.ndarray) -> np.ndarray:
        """Return the level, at each draw, that a quantity exceeds with the mesh's probability."""
        return self.levels(values[..., None], np.ones((1, 1)))[:, 0]

    def levels(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Do as ``level`` for each weighted sum of some quantities, which lie on the last axis."""
        mass_above, score = self._mass_function(values), -ndtri(self.probability)
        bound = abs(values).max(axis=1) @ abs(weights).T
        # To first order, the level is the largest value on the circle of radius ``score``.
        ring, share = divmod(max(score, 0) / self.radii[1], 1)
        inner, outer = ((values[:, int(ring) + i :: RADII] @ weights.T).max(axis=1) for i in (0, 1))

        def excess(index: tuple, trial: np.ndarray) -> np.ndarray:
            mass = mass_above(index[0].copy(), weights[index[1]], trial)
            return -ndtri(mass.clip(0, 1)) - score

        with np.errstate(divide="ignore"):
            slope = self.radii[1] / (outer - inner)
        start = inner + share * (outer - inner)
        return find_roots(excess, start, -bound, bound, slope=slope, tolerance=1e-4)

    def _mass_function(self, values: np.ndarray) -> Callable:
        from pymc_liebscher.kernels.rays import mass_above

        rays = np.ascontiguousarray(values).reshape(len(values), RAYS, RADII, -1)
        return partial(mass_above, rays, rays.min(axis=2), rays.max(axis=2), self.radii[1])

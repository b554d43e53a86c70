"""Small probabilities of regions in the plane, without simulation.

The standard normal law is cut into rays from its centre, and points along them are mapped to the
data's scale. The mass of a ray beyond radius r is exp(-r**2 / 2), so the probability of a region
follows from where its edge crosses each ray.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from pymc_liebscher.design.roots import find_roots

if TYPE_CHECKING:
    from pymc_liebscher.design.periods import Law

RAYS, RADII = 64, 20
# The share of the probability in question that lies beyond the mesh.
_BEYOND = 1e-3


def circle(count: int) -> np.ndarray:
    """Return unit vectors, anticlockwise from the first axis."""
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


class Mesh:
    """``points`` has shape (k, RAYS * RADII, 2), and values at them have one axis fewer."""

    def __init__(self, law: "Law", draws: np.ndarray, probability: float) -> None:
        self.probability = probability
        self.radii = np.linspace(0, np.sqrt(-2 * np.log(_BEYOND * probability)), RADII)
        normal = circle(RAYS)[:, None] * self.radii[:, None]
        self.points = law.from_normal(draws, normal.reshape(1, -1, 2))

    def mass_above(self, values: np.ndarray, level: float = 0.0) -> np.ndarray:
        """Return the probability, at each draw, that a quantity exceeds a level."""
        rows = np.arange(len(values))
        weights, levels = np.ones((len(rows), 1)), np.full(len(rows), level)
        return self._mass(_by_ray(values[..., None]), rows, weights, levels)

    def level(self, values: np.ndarray) -> np.ndarray:
        """Return the level, at each draw, that a quantity exceeds with the mesh's probability."""
        return self.levels(values[..., None], np.ones((1, 1)))[:, 0]

    def levels(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Do as ``level`` for each weighted sum of some quantities, which lie on the last axis."""
        rays, score = _by_ray(values), -ndtri(self.probability)
        bound = abs(values).max(axis=1) @ abs(weights).T
        # To first order, the level is the largest value on the circle of radius ``score``.
        ring, share = divmod(max(score, 0) / self.radii[1], 1)
        inner, outer = ((rays[0][:, :, int(ring) + i] @ weights.T).max(axis=1) for i in (0, 1))

        def excess(index: tuple, trial: np.ndarray) -> np.ndarray:
            mass = self._mass(rays, index[0], weights[index[1]], trial)
            return -ndtri(mass.clip(0, 1)) - score

        with np.errstate(divide="ignore"):
            slope = self.radii[1] / (outer - inner)
        start = inner + share * (outer - inner)
        return find_roots(excess, start, -bound, bound, slope=slope, tolerance=1e-4)

    def _mass(self, rays: tuple, *cases: np.ndarray) -> np.ndarray:
        from pymc_liebscher.kernels.rays import mass_above

        return mass_above(*rays, self.radii[1], *map(np.ascontiguousarray, cases))


def _by_ray(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rays = np.ascontiguousarray(values).reshape(len(values), RAYS, RADII, -1)
    return rays, rays.min(axis=2), rays.max(axis=2)

"""The four kinds of environmental contour. Each returns its points and the probability outside."""

import numpy as np
from scipy.special import chdtrc, chdtri, ndtri

from pymc_liebscher.design.mesh import RADII, RAYS, Mesh, circle
from pymc_liebscher.design.periods import Law
from pymc_liebscher.design.roots import find_roots

Outline = tuple[np.ndarray, np.ndarray]

_HALF_PLANES = 360
# A ray ends here if its density does not fall, as at the edge of an exponential law.
_EDGE = 8.0


def directions(count: int, d: int) -> np.ndarray:
    """Spread unit vectors evenly, starting on the first axis: in space, along a golden spiral."""
    if d == 2:
        return circle(count)
    height, angle = np.linspace(1, -1, count), np.pi * (3 - np.sqrt(5)) * np.arange(count)
    width = np.sqrt(1 - height**2)
    return np.column_stack([height, width * np.cos(angle), width * np.sin(angle)])


def iform(law: Law, draws: np.ndarray, probability: float, units: np.ndarray) -> Outline:
    return _sphere(law, draws, -ndtri(probability), units)


def isorm(law: Law, draws: np.ndarray, probability: float, units: np.ndarray) -> Outline:
    return _sphere(law, draws, np.sqrt(chdtri(units.shape[1], probability)), units)


def _sphere(law: Law, draws: np.ndarray, radius: float, units: np.ndarray) -> Outline:
    outside = np.full(len(draws), chdtrc(units.shape[1], radius**2))
    return law.from_normal(draws, radius * units[None]), outside


def direct_sampling(law: Law, draws: np.ndarray, probability: float, units: np.ndarray) -> Outline:
    """Intersect the half-planes whose complements have the probability."""
    from scipy.spatial import ConvexHull

    mesh, normals = Mesh(law, draws, probability), circle(_HALF_PLANES)
    # Units of measurement do not change the region, but even angles need a round one.
    centre, ring = mesh.points[:, :1], np.searchsorted(mesh.radii, -ndtri(probability))
    scale = np.ptp(mesh.points[:, ring::RADII], axis=1, keepdims=True)
    standard = (mesh.points - centre) / scale
    distances = mesh.levels(standard, normals)
    if not (distances > 1e-9).all():
        raise ValueError(
            "The direct-sampling contour has no inside: the return period is too short, or the "
            'columns are perfectly dependent. Raise years or events_per_year, or use "isorm".'
        )
    # Half a step keeps a direction from meeting a whole side at once.
    turn = np.exp(1j * np.pi / _HALF_PLANES)
    facing = units @ np.array([[turn.real, turn.imag], [-turn.imag, turn.real]])
    points, growths = [], []
    for distance, nodes in zip(distances, standard, strict=True):
        # By duality, the sides of this hull are the corners of the intersection.
        hull = ConvexHull(normals / distance[:, None])
        corners = hull.equations[:, :2] / -hull.equations[:, 2:]
        points.append(corners[(facing @ corners.T).argmax(axis=1)])
        # By this factor the polygon would have to grow to reach each node.
        growths.append((hull.points[hull.vertices] @ nodes.T).max(axis=0))
    return centre + scale * np.array(points), mesh.mass_above(np.array(growths), 1.0)


def highest_density(law: Law, draws: np.ndarray, probability: float, units: np.ndarray) -> Outline:
    """Follow rays inward to the density below which the probability lies."""
    mesh = Mesh(law, draws, probability)
    rarity = -law.log_density(draws, mesh.points)
    level = mesh.level(rarity)
    # The least rarity from each radius outward is above the level only beyond the last crossing.
    rays = (rarity - level[:, None]).reshape(-1, RAYS, RADII)
    outward = np.minimum.accumulate(rays[..., ::-1], axis=-1)[..., ::-1]
    filled = np.where(outward < 0, np.minimum(rays, 0), rays)
    outside = mesh.mass_above(filled.reshape(len(draws), -1))

    ring = ((outward < 0).sum(axis=-1, keepdims=True) - 1).clip(0, RADII - 2)
    inner, outer = (np.take_along_axis(rays, ring + i, axis=-1)[..., 0] for i in (0, 1))
    share = np.where(outer > 0, -inner / np.maximum(outer - inner, 1e-300), 1).clip(0, 1)
    guesses = (ring[..., 0] + share) * mesh.radii[1]
    places = np.arange(len(units)) * RAYS / len(units)
    start = np.array([np.interp(places, np.arange(RAYS), row, period=RAYS) for row in guesses])
    points = np.empty((*start.shape, 2))

    def excess(index: tuple, radius: np.ndarray) -> np.ndarray:
        rows, normal = draws[index[0]], (radius[:, None] * units[index[1]])[:, None]
        points[index] = law.from_normal(rows, normal)[:, 0]
        gap = -law.log_density(rows, points[index][:, None])[:, 0] - level[index[0]]
        return np.where(radius < _EDGE, gap, np.maximum(gap, 0))

    find_roots(excess, start, 0.0, _EDGE + 1, slope=start, longest_step=0.5, tolerance=1e-4)
    return points, outside


METHODS = {
    "iform": iform,
    "isorm": isorm,
    "direct_sampling": direct_sampling,
    "highest_density": highest_density,
}

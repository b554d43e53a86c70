"""The four kinds of contour. Each returns a point for each unit vector, and the mass outside."""

import numpy as np
from scipy.special import chdtrc, chdtri, ndtri

from pymc_liebscher.design.mesh import RADII, RAYS, Mesh, circle
from pymc_liebscher.design.predictive import Law
from pymc_liebscher.numerics.roots import find_roots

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

    mesh, normals = Mesh(probability), circle(_HALF_PLANES)
    on_mesh = law.from_normal(draws, mesh.nodes)
    # Evenly spaced half-planes suit a round region, so each column is scaled by its extent.
    centre, ring = on_mesh[:, :1], np.searchsorted(mesh.radii, -ndtri(probability))
    scale = np.ptp(on_mesh[:, ring::RADII], axis=1, keepdims=True)
    standard = (on_mesh - centre) / scale
    distances = mesh.levels(standard, normals)
    if not (distances > 1e-9).all():
        raise ValueError(
            "The direct-sampling contour has no inside: the return period is too short, or the "
            'columns are perfectly dependent. Raise years or events_per_year, or use "isorm".'
        )
    # Each direction picks the corner farthest along it. A slight turn keeps two from tying.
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
    """Find the density below which the probability lies, and where each ray last falls to it."""
    mesh = Mesh(probability)
    rarity = -law.log_density(draws, law.from_normal(draws, mesh.nodes))
    level = mesh.level(rarity)
    # Holes are filled: a node counts as inside if any node farther out on its ray is.
    rays = (rarity - level[:, None]).reshape(-1, RAYS, RADII)
    outward = np.minimum.accumulate(rays[..., ::-1], axis=-1)[..., ::-1]
    filled = np.where(outward < 0, np.minimum(rays, 0), rays)
    outside = mesh.mass_above(filled.reshape(len(draws), -1))

    # The mesh's last crossings give a first guess of the radius in each direction.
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
        above = -law.log_density(rows, points[index][:, None])[:, 0] - level[index[0]]
        return np.where(radius < _EDGE, above, np.maximum(above, 0))

    # The search leaves each ray's last trial in ``points``.
    find_roots(excess, start, 0.0, _EDGE + 1, slope=start, longest_step=0.5, tolerance=1e-4)
    return points, outside


METHODS = {method.__name__: method for method in (iform, isorm, direct_sampling, highest_density)}

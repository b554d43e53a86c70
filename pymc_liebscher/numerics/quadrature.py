"""A rule for integrals over the unit interval."""

from functools import lru_cache

import numpy as np


@lru_cache(maxsize=64)
def unit_rule(count: int, ndim: int) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights for (0, 1), with ``ndim`` trailing axes of length 1."""
    # Gauss-Legendre after s = t**2 / (t**2 + (1 - t)**2). The nodes crowd toward both ends,
    # where the ridges and the corner singularities are.
    roots, weights = (x.reshape(-1, *[1] * ndim) for x in np.polynomial.legendre.leggauss(count))
    squares = 1 + roots**2
    weights = weights * (1 - roots**2) / squares**2
    return (1 + roots) ** 2 / (2 * squares), weights / weights.sum()

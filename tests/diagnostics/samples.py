"""Samples and sampler results made with NumPy alone."""

import arviz as az
import numpy as np
import xarray as xr
from scipy.special import ndtr


def clayton(rng, size, theta, d=2):
    size = np.atleast_1d(size)
    frailty = rng.gamma(1 / theta, size=(*size, 1))
    return (1 + rng.exponential(size=(*size, d)) / frailty) ** (-1 / theta)


def gaussian(rng, n, rho):
    return ndtr(rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n))


def with_independence(rng, u, shapes):
    """Khoudraji's device."""
    shapes = np.array(shapes)
    return np.maximum(u ** (1 / shapes), rng.random(u.shape) ** (1 / (1 - shapes)))


def khoudraji_clayton(rng, size, theta=10.0, shapes=(0.4, 0.9)):
    return with_independence(rng, clayton(rng, size, theta), shapes)


def marshall_olkin(rng, n, shapes):
    return with_independence(rng, rng.random((n, 1)).repeat(2, axis=1), shapes)


def rounded(u, levels):
    """Round each column to its number of levels; None leaves it as it is."""
    columns = [x if k is None else np.floor(x * k) for x, k in zip(u.T, levels, strict=True)]
    return np.column_stack(columns)


def result(**groups):
    """Return what the samplers of the installed PyMC return."""
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def predictive_result(observed, replicated=None, names=None):
    """Wrap data (n, d) and replicates (chain, draw, n, d) as the variable "u"."""
    coords = {"column": names or range(observed.shape[1])}
    groups = {"observed_data": xr.Dataset({"u": (("row", "column"), observed)}, coords)}
    if replicated is not None:
        dims = ("chain", "draw", "row", "column")
        groups["posterior_predictive"] = xr.Dataset({"u": (dims, replicated)}, coords)
    return result(**groups)

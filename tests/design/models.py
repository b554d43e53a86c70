"""Models whose laws are also written out in SciPy."""

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import stats

import pymc_liebscher as pml

THETA, P, Q = 8.0, 0.6, 0.9
HEIGHT, PERIOD = stats.weibull_min(1.5, scale=2), stats.lognorm(0.2, scale=np.exp(2))
RHOS, SCALES = np.array([0.2, 0.5, 0.8, -0.4]), np.array([1.0, 1.3, 0.8, 1.1])


def sea():
    margins = [pm.Weibull.dist(1.5, 2), pm.LogNormal.dist(2, 0.2)]
    return pml.Joint.dist(pml.KhoudrajiClayton.dist(THETA, P, Q), margins)


def sea_copula(u, v, p=P, q=Q):
    """Return the cdf, its derivative by u, and the density."""
    s = u ** (-p * THETA) + v ** (-q * THETA) - 1
    a, b = u ** (-p * THETA) / s, v ** (-q * THETA) / s
    cdf = u ** (1 - p) * v ** (1 - q) * s ** (-1 / THETA)
    by_u, by_v = 1 - p + p * a, 1 - q + q * b
    return cdf, cdf / u * by_u, cdf / (u * v) * (by_u * by_v + THETA * p * q * a * b)


def sea_density(points):
    x, y = np.moveaxis(points, -1, 0)
    return sea_copula(HEIGHT.cdf(x), PERIOD.cdf(y))[2] * HEIGHT.pdf(x) * PERIOD.pdf(y)


def sea_rows(n):
    rng = np.random.default_rng(0)
    clayton = (1 + rng.exponential(size=(n, 2)) / rng.gamma(1 / THETA, size=(n, 1))) ** (-1 / THETA)
    shapes = np.array([P, Q])
    u, v = np.maximum(clayton ** (1 / shapes), rng.random((n, 2)) ** (1 / (1 - shapes))).T
    return np.column_stack([HEIGHT.ppf(u), PERIOD.ppf(v)])


def normal_fit():
    """Return two chains of two draws, and their model: x has sd ``scale``, y is N(5000, 1000)."""
    rows = np.random.default_rng(0).normal([0, 5000], [1, 1000], (200, 2))
    with pm.Model() as model:
        copula = pml.Gaussian.dist(pm.Uniform("rho", -1, 1))
        margins = [pm.Normal.dist(0, pm.HalfNormal("scale")), pm.Normal.dist(5000, 1000)]
        pml.Joint("pair", copula, margins, observed=pd.DataFrame(rows, columns=["x", "y"]))
    draws = {"rho": RHOS, "scale": SCALES}
    return xr.Dataset({k: (("chain", "draw"), v.reshape(2, 2)) for k, v in draws.items()}), model


def standard(points):
    """Return the normal scores of ``normal_fit``, with the four draws on the first axis."""
    x, y = np.moveaxis(np.asarray(points), -1, 0)
    return np.broadcast_arrays(x / SCALES[:, None], (y - 5000) / 1000)


def normal_density(points):
    (x, y), rho = standard(points), RHOS[:, None]
    return stats.norm.pdf(x) * stats.norm.pdf(y, rho * x, np.sqrt(1 - rho**2)) / SCALES[:, None]


def normal_rows(n):
    """Draw from the mixture of the four laws."""
    x, e = np.random.default_rng(0).normal(size=(2, n // 4, 4))
    y = RHOS * x + np.sqrt(1 - RHOS**2) * e
    return np.column_stack([(SCALES * x).ravel(), 5000 + 1000 * y.ravel()])


def assert_share(events, probability):
    """Allow four standard errors."""
    error = np.sqrt(probability * (1 - probability) / len(events))
    assert np.all(abs(np.mean(events, axis=0) - probability) < 4 * error)

"""Correlations as users give them, and a default prior for a matrix of them."""

from contextlib import suppress
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.utils import MissingInputError
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.ranges import Range
from pymc_liebscher.numerics.evaluation import evaluate
from pymc_liebscher.numerics.graphs import is_constant
from pymc_liebscher.numerics.logspace import as_float

CORRELATION = Range(-1, 1)
# A matrix may miss symmetry and a unit diagonal by rounding, single precision included.
_TOLERANCE = 1e-6
MAX_PRIOR_DIMENSION = 1000


def uniform_correlation(prefix: str, d: int) -> TensorVariable:
    """Return a uniform correlation matrix, from independent partial correlations.

    See Lewandowski, Kurowicka and Joe (2009). ``pm.LKJCorr`` of PyMC 5 would leave the sampler
    to find the positive definite matrices, which it cannot in many dimensions.
    """
    if d > MAX_PRIOR_DIMENSION:
        raise ValueError(
            f"A prior for the correlations of d = {d} variables would have {d * (d - 1) // 2:,} "
            f"parameters, and the limit is d = {MAX_PRIOR_DIMENSION}. Model fewer variables."
        )
    rows, columns = np.tril_indices(d, -1)
    shape = (d - columns) / 2
    partials = 2 * pm.Beta(f"{prefix}partials", shape, shape) - 1
    lower = pt.zeros((d, d), "float64")[rows, columns].set(partials)
    log_rest = pt.log1p(-(lower**2)) / 2
    factor = (lower + np.eye(d)) * pt.exp(pt.cumsum(log_rest, axis=1) - log_rest)
    return pt.specify_shape(pm.Deterministic(f"{prefix}corr", factor @ factor.T), (d,) * 2)


def read_correlation(name: str, rho: Any, corr: Any) -> tuple[TensorVariable, bool]:
    """Return the correlation of a pair, or else a matrix, and whether it is the former."""
    if (rho is None) == (corr is None):
        raise TypeError(f"{name} takes either rho, for two variables, or a matrix as corr=.")
    if corr is None:
        rho = as_float(rho)
        if rho.ndim == 2 and _looks_like_matrix(_example(rho)):
            raise ValueError("rho is one correlation, but this is a matrix. Pass it as corr=.")
        return rho, True
    matrix = _as_matrix(as_float(corr))
    if matrix.type.shape[-1] > 2:
        return matrix, False
    return pt.switch(is_symmetric_with_unit_diagonal(matrix), matrix[..., 0, 1], np.nan), True


def _looks_like_matrix(rho: np.ndarray | None) -> bool:
    return rho is not None and 1 < len(rho) == len(rho.T) and np.allclose(rho.diagonal(), 1)


def _example(tensor: TensorVariable) -> np.ndarray | None:
    """Return the value of a tensor, or a draw from its prior, if it has one."""
    with suppress(MissingInputError, NotImplementedError):
        return np.asarray(evaluate(tensor, random_seed=0))
    return None


def _as_matrix(corr: TensorVariable) -> TensorVariable:
    """``pm.LKJCorr`` gives the upper triangle on PyMC 5, and a Cholesky factor on PyMC 6."""
    value = _example(corr)
    shape = corr.type.shape if value is None else value.shape
    if len(shape) == 1 and shape[0] and (d := (1 + np.sqrt(1 + 8 * shape[0])) / 2) % 1 == 0:
        upper = pt.zeros((int(d),) * 2, "float64")[np.triu_indices(int(d), 1)].set(corr)
        return _as_matrix(upper + upper.T + np.eye(int(d)))
    if len(shape) < 2 or shape[-1] != shape[-2] or (shape[-1] or 0) < 2:
        raise ValueError(
            f"corr must have a known shape (..., d, d) with d >= 2, but it has {shape}. For one "
            "correlation use rho; pt.specify_shape declares the shape of a symbolic input."
        )
    if value is not None and np.tril(value, -1).any() and not np.triu(value, 1).any():
        corr, value = corr @ corr.mT, value @ value.mT
    corr = pt.specify_shape(corr, (*corr.type.shape[:-2], *shape[-2:]))
    if value is None:
        return corr
    if not np.allclose(value.diagonal(axis1=-2, axis2=-1), 1, rtol=0, atol=_TOLERANCE):
        raise ValueError(
            "corr must be a correlation matrix, but its diagonal is not 1. Divide a covariance "
            "by the standard deviations; of pm.LKJCholeskyCov, pass the second result."
        )
    if not np.allclose(value, value.mT, rtol=0, atol=_TOLERANCE):
        raise ValueError("corr must be a correlation matrix, but it is not symmetric, or has NaN.")
    if is_constant(corr) and np.linalg.eigvalsh(value).min() <= 0:
        raise ValueError(
            "corr must be a correlation matrix, but it is not positive definite. Correlations "
            "estimated pair by pair can clash: shrink them toward 0."
        )
    return corr


def is_symmetric_with_unit_diagonal(corr: TensorVariable) -> TensorVariable:
    mirror = pt.switch(np.eye(corr.type.shape[-1], dtype=bool), 1.0, corr.mT)
    return pt.all(pt.abs(corr - mirror) <= _TOLERANCE, axis=(-2, -1))

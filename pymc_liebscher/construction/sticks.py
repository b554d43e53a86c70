"""From the sticks of the iterative construction to exponents, and their order."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.numerics.evaluation import known_value
from pymc_liebscher.numerics.logspace import as_float, safe_log
from pymc_liebscher.numerics.threads import one_at_a_time


def check_shares(tensor: TensorVariable, argument: str) -> np.ndarray | None:
    """Refuse constants outside [0, 1]. Return the values, if they are constants."""
    values = known_value(tensor)
    if values is not None and not np.all((values >= 0) & (values <= 1)):
        raise ValueError(f"{argument} must lie in [0, 1], as shares of a margin do; got {values}.")
    return values


@one_at_a_time()
def stick_breaking(a: Any) -> TensorVariable:
    """Turn sticks in [0, 1] into exponents whose rows sum to 1.

    Stick ``a[j, k - 1]`` is the share of margin j that component k takes from the components
    before it: ``exponents[j, k] = a[j, k - 1] * prod(1 - a[j, k:])``. Component 0 keeps the rest.

    Parameters
    ----------
    a : tensor_like of float, shape (..., d, K - 1)

    Returns
    -------
    TensorVariable, shape (..., d, K)

    Examples
    --------
    >>> stick_breaking([[0.4], [0.8]]).eval().round(2)
    array([[0.6, 0.4],
           [0.2, 0.8]])
    """
    a = as_float(a)
    if a.ndim < 2:
        raise ValueError(
            f"a must have shape (..., d, K - 1), but it has {a.ndim} axes. For K = 2, pass one "
            "column: a[:, None], or shape=(d, 1)."
        )
    check_shares(a, "a")
    one = pt.ones((*tuple(a.shape)[:-1], 1), dtype="float64")
    # The gradient of cumprod is NaN at a stick of 1.
    left = pt.exp(pt.cumsum(safe_log(1 - a)[..., ::-1], axis=-1))[..., ::-1]
    exponents = pt.concatenate([one, a], axis=-1) * pt.concatenate([left, one], axis=-1)
    *rows, sticks = a.type.shape
    return pt.specify_shape(exponents, (*rows, None if sticks is None else sticks + 1))


@one_at_a_time()
def sort_components(exponents: Any) -> TensorVariable:
    """Order the columns by increasing ``exponents[0] / exponents[1]``.

    This ends label switching. It leaves the copula as it is only if all components are the same,
    as in ``ComonotonicLiebscher``. Columns whose first two entries are both zero come last.

    Parameters
    ----------
    exponents : tensor_like of float, shape (..., d, K)

    Returns
    -------
    TensorVariable, shape (..., d, K)
    """
    exponents = as_float(exponents)
    if exponents.ndim < 2 or exponents.type.shape[-2] == 1:
        raise ValueError(
            f"exponents must have shape (..., d, K) with d >= 2, not {exponents.type.shape}. "
            "Give one row per variable and one column per component."
        )
    p, q = exponents[..., 0, :], exponents[..., 1, :]
    key = pt.switch(p + q > 0, pt.arctan2(p, q), 2.0)
    # Counting comparisons is stable, and compiles faster than argsort on every backend.
    position = pt.arange(exponents.shape[-1])
    this, other = key[..., :, None], key[..., None, :]
    rank = ((other < this) | (pt.eq(other, this) & (position < position[:, None]))).sum(axis=-1)
    moves = pt.eq(rank[..., None, :, None], position)
    return pt.specify_shape((exponents[..., None] * moves).sum(axis=-2), exponents.type.shape)

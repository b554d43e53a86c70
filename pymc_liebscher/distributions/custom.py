"""The base class of users' own families."""

import inspect
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.distributions.arguments import take_arguments
from pymc_liebscher.distributions.base import CopulaDistribution
from pymc_liebscher.families.custom import Custom
from pymc_liebscher.numerics.evaluation import evaluate
from pymc_liebscher.numerics.logspace import as_float
from pymc_liebscher.numerics.threads import one_at_a_time


class BivariateFamily(CopulaDistribution):
    """Subclass this to add a family: give ``bounds`` and ``log_cdf``.

    The density and the conditional laws follow by differentiation, and draws by inversion. The
    class is then a distribution, and a component for every construction.

    Attributes
    ----------
    bounds : dict
        The closed range of each scalar parameter, in the order of the arguments.

    Examples
    --------
    >>> class FGM(pml.BivariateFamily):
    ...     bounds = {"theta": (-1, 1)}
    ...
    ...     @staticmethod
    ...     def log_cdf(log_u, log_v, theta):
    ...         return log_u + log_v + pt.log1p(theta * pt.expm1(log_u) * pt.expm1(log_v))
    >>> skewed = pml.Khoudraji.dist(FGM.dist(0.9), [0.5, 0.9])
    """

    bounds: ClassVar[Mapping[str, tuple[float, float]]] = {}

    @staticmethod
    def log_cdf(log_u: TensorVariable, log_v: TensorVariable, *parameters: Any) -> TensorVariable:
        """Return log C(u, v), in elementwise PyTensor operations."""
        raise NotImplementedError(
            "A BivariateFamily needs a static method log_cdf(log_u, log_v, *parameters)."
        )

    @classmethod
    @one_at_a_time()
    def dist(cls, *args: Any, **kwargs: Any) -> TensorVariable:
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        signature = inspect.Signature([inspect.Parameter(name, kind) for name in cls.bounds])
        parameters = list(take_arguments(cls.__name__, signature, args, kwargs).values())
        _refuse_if_no_copula(cls.__name__, cls.log_cdf, tuple(map(tuple, cls.bounds.values())))
        return cls._wrap(Custom(cls.__name__, cls.log_cdf, cls.bounds, parameters), **kwargs)


@lru_cache(maxsize=64)
def _refuse_if_no_copula(name: str, log_cdf: Callable, bounds: tuple) -> None:
    """Check the axioms on a grid, at one typical value of the parameters."""
    typical = [_typical(low, high) for low, high in bounds]
    levels = np.append(np.linspace(0.02, 0.98, 25), 1 - 1e-9)
    log_u, log_v = map(as_float, np.meshgrid(np.log(levels), np.log(levels)))
    cdf = evaluate(pt.exp(log_cdf(log_u, log_v, *map(as_float, typical))))
    if not np.allclose([cdf[-1], cdf[:, -1]], levels, atol=1e-5):
        fault = "its margins are not uniform: C(u, 1) must be u, and C(1, v) must be v"
    elif not np.all(np.diff(np.diff(cdf, axis=0, prepend=0), axis=1, prepend=0) > -1e-9):
        fault = "it gives some rectangles a negative probability"
    else:
        return
    raise ValueError(
        f"{name}.log_cdf is not a copula at the parameters {typical}: {fault}. Check "
        "the bounds, and that the formula takes and returns logarithms."
    )


def _typical(low: float, high: float) -> float:
    if np.isfinite(low) and np.isfinite(high):
        return low + 0.7 * (high - low)
    return low + 1.5 if np.isfinite(low) else min(high - 1.5, 1.5)

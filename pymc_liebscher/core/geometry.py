"""Corners, tails and ridges: what a bivariate copula tells the measures about its shape."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from pytensor.tensor import TensorVariable

from pymc_liebscher.core.point import Coordinate, Point

# For each coordinate, whether the corner is at u = 1.
Corner = tuple[bool, bool]
LOWER, UPPER = (False, False), (True, True)
# None stands for a tail that is zero for all values of the parameters.
Tail: TypeAlias = TensorVariable | None


@dataclass(frozen=True)
class Ridge:
    """A monotone curve v = height(u), along which a copula gathers its mass.

    A quadrature that is split along the ridges stays accurate however strong the dependence.

    ``rising`` is None if that depends on a parameter. ``power`` is r if the curve is v = u ** r.
    A singular curve has ``log_density``, the log of its mass per unit of u at a point on it. A
    ``searched`` ridge is several curves, found numerically. They run along the first axis, which
    must have length 1 in u.
    """

    height: Callable[[Coordinate], Coordinate]
    rising: bool | None = None
    power: TensorVariable | float | None = None
    log_density: Callable[[Point], TensorVariable] | None = None
    searched: bool = False


DIAGONAL = Ridge(lambda u: u, rising=True, power=1.0)


def either_diagonal(positive: TensorVariable) -> Ridge:
    """Return v = u where the dependence is ``positive``, and v = 1 - u elsewhere."""
    return Ridge(lambda u: u.where(positive, u.reflected))


def unknown_tail(subject: str) -> NotImplementedError:
    return NotImplementedError(
        f"This tail dependence is a limit that depends on {subject}, for which no formula is "
        "known. Report it at a finite level instead, such as C(u, u) / u from pm.logcdf."
    )

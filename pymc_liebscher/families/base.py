"""What every copula supplies: probabilities, draws and margins."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from typing import ClassVar, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.families.point import Coordinate, Point
from pymc_liebscher.families.randomness import Randomness, Shape
from pymc_liebscher.numerics.logspace import log_subtract

MAX_ABOVE = 6


class Side(Enum):
    """What an event says of one coordinate U_j, given a level u_j."""

    BELOW = "U <= u"
    AT = "U = u"
    ABOVE = "U > u"


BELOW, AT, ABOVE = Side.BELOW, Side.AT, Side.ABOVE
Sides = tuple[Side, ...]
# A condition on the parameters, with their batch shape, and the rule in words.
Constraint = tuple[TensorVariable, str]


class NoDensityError(NotImplementedError):
    """The copula has a singular part."""


class Parametrised:
    """An immutable tree with tensors at its nodes, which can be listed and exchanged.

    ``core_ndims`` names the attributes that hold tensors, each with its number of trailing axes
    that are not batch axes. ``parts`` names those that hold a tuple of further trees.
    """

    core_ndims: ClassVar[dict[str, int]] = {}
    parts: ClassVar[tuple[str, ...]] = ()

    def _children(self) -> Iterator["Parametrised"]:
        for name in self.parts:
            yield from getattr(self, name)

    def _leaves(self) -> Iterator[tuple[TensorVariable, int]]:
        for name, core_ndim in self.core_ndims.items():
            yield getattr(self, name), core_ndim
        for child in self._children():
            yield from child._leaves()

    @property
    def parameters(self) -> list[TensorVariable]:
        """Every tensor of the tree, in a fixed order."""
        return [tensor for tensor, _ in self._leaves()]

    @property
    def parameter_ndims(self) -> list[int]:
        """The number of core axes of each of ``parameters``."""
        return [core_ndim for _, core_ndim in self._leaves()]

    @property
    def batch_ndim(self) -> int:
        return max((tensor.ndim - core_ndim for tensor, core_ndim in self._leaves()), default=0)

    def with_parameters(self, parameters: Sequence[TensorVariable]) -> Self:
        """Return the same tree around other tensors, given in the order of ``parameters``."""
        return self._refilled(iter(parameters))

    def _refilled(self, parameters: Iterator[TensorVariable]) -> Self:
        clone = copy.copy(self)
        for name in self.core_ndims:
            setattr(clone, name, next(parameters))
        for name in self.parts:
            setattr(clone, name, tuple(part._refilled(parameters) for part in getattr(self, name)))
        return clone

    def map_parameters(self, change: Callable[[TensorVariable, int], TensorVariable]) -> Self:
        """Apply ``change(tensor, core_ndim)`` to every parameter."""
        return self.with_parameters([change(*leaf) for leaf in self._leaves()])

    def constraints(self) -> list[Constraint]:
        """Conditions that valid parameters meet."""
        return [constraint for child in self._children() for constraint in child.constraints()]


class Copula(Parametrised, ABC):
    """The mathematics of one copula, bound to symbolic parameters.

    Batch axes of points and parameters broadcast from the right, so a caller that needs an axis
    of its own (quadrature nodes, say) puts it to the left of ``batch_ndim`` axes.
    """

    d: int

    @property
    def has_density(self) -> bool:
        return True

    @abstractmethod
    def log_prob(self, point: Point, sides: Sides) -> TensorVariable:
        """Return the log-probability that each U_j lies on ``sides[j]`` of ``point[j]``.

        It is a density in the coordinates that are AT. All BELOW is the log-cdf, all AT the
        log-density, and one AT the conditional law of the others. A coordinate at u = 1 and BELOW
        is integrated out. Impossible events get about LOG_ZERO. Parameters are not checked, and
        the result has only the batch axes that it depends on.
        """

    @abstractmethod
    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        """Draw x = -log u, of shape ``(*size, d)``. The parameters must broadcast to ``size``."""

    @abstractmethod
    def margin(self, indices: Sequence[int]) -> "Copula":
        """Return the copula of two or more distinct coordinates, in the order given."""

    def log_cdf(self, point: Point) -> TensorVariable:
        return self.log_prob(point, (BELOW,) * self.d)

    def log_density(self, point: Point) -> TensorVariable:
        return self.log_prob(point, (AT,) * self.d)

    def log_prob_by_differences(self, point: Point, sides: Sides) -> TensorVariable:
        """Reduce an event with ABOVE coordinates to events without, by P(A) - P(A, U <= u).

        The subtraction keeps absolute precision only, and doubles the work per coordinate.
        """
        if sides.count(ABOVE) > MAX_ABOVE:
            raise ValueError(
                f"This event bounds {sides.count(ABOVE)} coordinates from below (flipped, "
                f"right-censored or exceeded), and the limit is {MAX_ABOVE}. Use fewer, or "
                "estimate the probability from draws."
            )
        j = sides.index(ABOVE)
        below = (*sides[:j], BELOW, *sides[j + 1 :])
        unbounded = Point((*point[:j], Coordinate.one(), *point[j + 1 :]))
        return log_subtract(self.log_prob(unbounded, below), self.log_prob(point, below))

    def log_prob_table(self, point: Point, active: Sequence[int]) -> TensorVariable:
        """Return ``log_prob`` for each subset of ``active`` being AT and all else BELOW.

        Subsets run along a new first axis, in the order of ``subset_masks``.
        """
        entries = [
            self.log_prob(point, tuple(AT if at else BELOW for at in mask))
            for mask in subset_masks(active, self.d)
        ]
        ndim = max(point.ndim, self.batch_ndim)
        return pt.stack([pt.atleast_Nd(entry, n=ndim) for entry in pt.broadcast_arrays(*entries)])


def subset_masks(active: Sequence[int], d: int) -> np.ndarray:
    """Return (2**len(active), d) booleans: row s has ``active[i]`` if bit i of s is set."""
    masks = np.zeros((2 ** len(active), d), dtype=bool)
    masks[:, list(active)] = (np.arange(len(masks))[:, None] >> np.arange(len(active))) & 1
    return masks

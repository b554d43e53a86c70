"""What every copula supplies: probabilities, draws and margins."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from enum import Enum
from typing import ClassVar, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.geometry import Corner, Ridge, Tail, unknown_tail
from pymc_liebscher.core.point import Change, Coordinate, Point
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.core.ranges import Range
from pymc_liebscher.core.terms import Terms
from pymc_liebscher.numerics.logspace import as_float, log_subtract
from pymc_liebscher.numerics.positive import Positive
from pymc_liebscher.numerics.roots import solve_increasing

# Each coordinate that is found by subtraction doubles the work.
MAX_ABOVE = 10
# Where a family states no ridges, these quantiles of V given U stand in for them.
_RIDGE_LEVELS = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])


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

    def __init__(
        self,
        message: str = (
            "A copula with a comonotonic part is singular: it has no density, so NUTS and pm.logp "
            'cannot use it. Fit it with pml.Simulator("u", copula, observed=u) and '
            "pm.sample_smc(). Its draws and its logcdf do work."
        ),
    ) -> None:
        super().__init__(message)


def has_rows(tensor: TensorVariable, core_ndim: int) -> bool:
    """Whether a batch axis of a parameter may be longer than 1."""
    return not all(tensor.broadcastable[: tensor.ndim - core_ndim])


class Parametrised:
    """An immutable tree with tensors at its nodes, which can be listed and exchanged.

    ``core_ndims`` names the attributes that hold tensors, each with its number of trailing axes
    that are not batch axes. ``parts`` names those that hold a tuple of further trees. ``ranges``
    has the values that each tensor may take.
    """

    core_ndims: ClassVar[dict[str, int]] = {}
    parts: ClassVar[tuple[str, ...]] = ()
    ranges: ClassVar[dict[str, Range]] = {}

    def _children(self) -> Iterator["Parametrised"]:
        for name in self.parts:
            yield from getattr(self, name)

    def _leaves(self) -> Iterator[tuple[TensorVariable, int]]:
        for child in self._children():
            yield from child._leaves()
        for name, core_ndim in self.core_ndims.items():
            yield getattr(self, name), core_ndim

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

    @property
    def varies_by_row(self) -> bool:
        return any(has_rows(*leaf) for leaf in self._leaves())

    def batch_zeros(self) -> TensorVariable:
        """Return zeros with the batch shape of the parameters."""
        zeros = (pt.zeros_like(t[(..., *[0] * core_ndim)]) for t, core_ndim in self._leaves())
        return sum(zeros, start=as_float(0.0))

    def with_parameters(self, parameters: Sequence[TensorVariable]) -> Self:
        """Return a copy with other tensors, given in the order of ``parameters``."""
        return self._refilled(iter(parameters))

    @property
    def structure(self) -> tuple:
        """Equal for two trees that differ only in the values of their tensors."""
        settings = {
            name: value
            for name, value in vars(self).items()
            if name not in self.core_ndims and name not in self.parts
        }
        cores = [t.type.shape[t.ndim - core_ndim :] for t, core_ndim in self._leaves()]
        return type(self), settings, cores, [child.structure for child in self._children()]

    def _refilled(self, parameters: Iterator[TensorVariable]) -> Self:
        clone = copy.copy(self)
        for name in self.parts:
            setattr(clone, name, tuple(part._refilled(parameters) for part in getattr(self, name)))
        for name in self.core_ndims:
            setattr(clone, name, next(parameters))
        return clone

    def map_tensors(self, change: Change) -> Self:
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
    # Whether it is the product of its margins, whatever its parameters.
    is_independence = False

    @classmethod
    def template(cls, d: int) -> "Copula | None":
        """Return the family in d dimensions with placeholder parameters, or None if it has none."""
        free = {name: pt.dscalar(name) for name in cls.core_ndims}
        if "d" in inspect.signature(cls).parameters:
            return cls(**free, d=d)  # type: ignore[call-arg]
        return cls(**free) if d == 2 else None

    @property
    def has_density(self) -> bool:
        return all(part.has_density for part in self._children() if isinstance(part, Copula))

    @property
    def has_cdf(self) -> bool:
        """If not, ``log_prob`` takes at most two sides that are not AT."""
        return all(part.has_cdf for part in self._children() if isinstance(part, Copula))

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

    def shocks(self) -> TensorVariable | None:
        """Return weights (d, M), if -log U_j is min_m E_m / weights[j, m] for exponential E_m.

        Such a copula is simulated without compiling its ``draw``.
        """
        return None

    def log_cdf(self, point: Point) -> TensorVariable:
        return self.log_prob(point, (BELOW,) * self.d)

    def log_density(self, point: Point) -> TensorVariable:
        return self.log_prob(point, (AT,) * self.d)

    def terms(self, u: Coordinate, v: Coordinate) -> Terms:
        """Return the cdf of a pair that has a density, with its derivatives."""
        cdf, by_u, by_v, by_both = (
            self.log_prob(Point((u, v)), sides)
            for sides in [(BELOW, BELOW), (AT, BELOW), (BELOW, AT), (AT, AT)]
        )
        lift = cdf + u.x + v.x
        logs = by_u - u.x - cdf, by_v - v.x - cdf, by_both - lift
        return Terms(lift, *map(Positive.exp, logs))

    def log_density_with_gaps(self, point: Point, present: np.ndarray) -> TensorVariable | None:
        """Return each row's log-density in the coordinates that are ``present``, of shape (n, d).

        None means that there is no one formula for all rows, and each must take its ``margin``.
        """
        return None

    def log_prob_by_differences(self, point: Point, sides: Sides) -> TensorVariable:
        """Reduce an event with ABOVE coordinates to events without, by P(A) - P(A, U <= u).

        The subtraction keeps absolute precision only.
        """
        above = [j for j, side in enumerate(sides) if side is ABOVE]
        below = tuple(BELOW if side is ABOVE else side for side in sides)
        values = self.log_prob(self.corners(point, above), below)
        for bit in reversed(range(len(above))):
            values = log_subtract(values[2**bit :], values[: 2**bit])
        return values[0]

    def corners(self, point: Point, indices: Sequence[int]) -> Point:
        """Set each subset of these coordinates to 1, along a new first batch axis."""
        if len(indices) > MAX_ABOVE:
            raise ValueError(
                f"This event bounds {len(indices)} coordinates from below (flipped, right-censored "
                f"or exceeded), and the limit is {MAX_ABOVE}. Use fewer, or estimate the "
                "probability from draws."
            )
        ndim = max(point.ndim, self.batch_ndim)
        masks = subset_masks(indices, self.d).reshape(-1, *[1] * ndim, self.d)
        return Point.from_stacked(Coordinate.one().where(masks, point.stacked), self.d)

    def log_prob_table(self, point: Point, active: Sequence[int]) -> TensorVariable:
        """Return ``log_prob`` for each subset of ``active`` being AT and all else BELOW.

        Subsets run along a new first axis, in the order of ``subset_masks``. Products need it of
        their components when d > 2.
        """
        raise NoDensityError

    def with_priors(self, prefix: str) -> "Copula":
        """Return a copy whose parameters are default priors, made in the current model.

        The name of each variable starts with ``prefix``.
        """
        return self.with_parameters([as_float(prior) for prior in self.priors(prefix)])

    def priors(self, prefix: str) -> list[TensorVariable]:
        """Make weakly informative priors, and return them in the order of ``parameters``."""
        if self.parameters:
            raise NotImplementedError(
                f"{type(self).__name__} has no default priors. Give each parameter a prior."
            )
        return []

    # The remaining methods describe a bivariate copula. A None makes ``measures`` integrate.

    @property
    def is_exchangeable(self) -> bool:
        """Whether C(u, v) = C(v, u) for all values of the parameters."""
        return False

    @property
    def is_max_stable(self) -> bool | None:
        """Whether it is an extreme-value copula whatever its parameters, or None if unknown."""
        return False

    def simplified(self) -> "Copula":
        """Return the same copula, rewritten so that as many closed forms apply as possible."""
        return self

    def is_unchanged_by(self, flip: Sequence[bool]) -> bool:
        """Whether replacing these coordinates by 1 - u is known to leave the law as it is."""
        return False

    def unrotated(self) -> tuple["Copula", int]:
        """Return the copula before any rotation, and the sign that this gives tau and rho."""
        return self, 1

    def kendall_tau(self) -> TensorVariable | None:
        return None

    def spearman_rho(self) -> TensorVariable | None:
        return None

    def kendall_excess(self, t: Coordinate) -> TensorVariable | None:
        """Return K(t) - t, for Kendall's function K."""
        return None

    def comonotonic_exponents(self) -> TensorVariable | None:
        """Return exponents (..., 2, K), if it is K comonotonic copulas times independence."""
        return None

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        """Return the limit of P(U within eps x, V within eps y of the corner) / eps."""
        raise unknown_tail(f"the family {getattr(self, 'name', type(self).__name__)}")

    def ridges(self) -> list[Ridge]:
        """Return the curves along which the mass gathers, in the order of the components."""
        return [Ridge(self._conditional_quantiles, searched=True)]

    def _conditional_quantiles(self, u: Coordinate) -> Coordinate:
        template = (u.x + self.batch_zeros())[0]
        log_levels = np.log(_RIDGE_LEVELS).reshape(-1, *[1] * template.ndim)

        def excess(v: TensorVariable) -> TensorVariable:
            return self.log_prob(Point((u, Coordinate.from_u(v))), (AT, BELOW)) - log_levels

        start = pt.zeros_like(template) + np.zeros_like(log_levels)
        return Coordinate.from_u(solve_increasing(excess, start, 1.0, steps=24))


class Exchangeable(Copula):
    """A family that no permutation of its variables changes."""

    is_exchangeable = True

    def __init__(self, d: int = 2) -> None:
        self.d = d

    def margin(self, indices: Sequence[int]) -> Copula:
        margin = copy.copy(self)
        margin.d = len(indices)
        return margin


def subset_masks(active: Sequence[int], d: int) -> np.ndarray:
    """Return (2**len(active), d) booleans: row s has ``active[i]`` if bit i of s is set."""
    masks = np.zeros((2 ** len(active), d), dtype=bool)
    masks[:, list(active)] = (np.arange(len(masks))[:, None] >> np.arange(len(active))) & 1
    return masks


def masked_sums(values: TensorVariable, masks: np.ndarray) -> TensorVariable:
    """Sum over the last axis the entries that each mask picks; masks run along a new first axis."""
    weights = masks.astype("float64").reshape(len(masks), *[1] * (values.ndim - 1), -1)
    return (values * weights).sum(axis=-1)

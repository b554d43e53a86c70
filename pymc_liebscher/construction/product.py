"""Liebscher's product of copulas, each taken at its own transform of the point.

A product is the law of the coordinatewise maximum of independent vectors, one per component. The
probability of an event is therefore a sum, with no negative term, over which component decides
each coordinate.
"""

import operator
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from itertools import product
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.tails import WHOLE_MARGIN, Decay, lower_tail, total
from pymc_liebscher.core.archimedean import Archimedean
from pymc_liebscher.core.copula import (
    ABOVE,
    AT,
    BELOW,
    Copula,
    NoDensityError,
    Side,
    Sides,
    masked_sums,
    subset_masks,
)
from pymc_liebscher.core.geometry import LOWER, Corner, Ridge, Tail, unknown_tail
from pymc_liebscher.core.point import Coordinate, Point, stack_last
from pymc_liebscher.core.terms import Terms
from pymc_liebscher.families.independence import Independence
from pymc_liebscher.numerics.convolution import log_convolve
from pymc_liebscher.numerics.logspace import as_float, log_add, log_sum
from pymc_liebscher.numerics.positive import Positive

# Beyond this, exp(-x) is zero for any purpose of a quadrature.
LARGEST_X = 700.0
# Each further component costs 3**d terms per row.
MAX_DENSITY_DIMENSION = 10

# For each side of max(A, B), the disjoint ways in which A and B can lie. None means anywhere.
_WAYS: dict[Side | None, list[tuple[Side | None, Side | None]]] = {
    BELOW: [(BELOW, BELOW)],
    AT: [(AT, BELOW), (BELOW, AT)],
    ABOVE: [(ABOVE, None), (BELOW, ABOVE)],
    None: [(None, None)],
}
Event = tuple[Side | None, ...]
Law = Callable[[Event], TensorVariable]
T = TypeVar("T")


@dataclass(frozen=True)
class Factor:
    """A component at its transformed point g(u), with log(g_j'(u_j)) for each coordinate.

    If ``count`` exceeds 1, that many like components lie along the first batch axis. ``rates`` has
    the derivatives of log g_j by log u_j.
    """

    copula: Copula
    point: Point
    log_slopes: Sequence[TensorVariable] | TensorVariable
    rates: Sequence[Positive]
    count: int = 1

    @property
    def stacked_slopes(self) -> TensorVariable:
        slopes = self.log_slopes
        return slopes if isinstance(slopes, TensorVariable) else stack_last(slopes)

    def pair_law(self, event: Event) -> TensorVariable:
        """Return the log-probability of an event about two coordinates."""
        if None in event:
            # The margins are uniform, whatever the copula.
            sides = tuple(side or AT for side in event)
            log_prob = Independence().log_prob(self.point, sides)
        else:
            log_prob = self.copula.log_prob(self.point, event)  # type: ignore[arg-type]
        return sum((self.log_slopes[j] for j in range(2) if event[j] is AT), start=log_prob)

    def table(self, active: Sequence[int], ndim: int) -> TensorVariable:
        """Return ``log_prob_table`` for the original point, as (subsets, count, *ndim axes)."""
        masks = subset_masks(active, self.copula.d)
        parts = (
            self.copula.log_prob_table(self.point, active),
            masked_sums(self.stacked_slopes, masks),
        )
        return pt.add(*(pt.expand_dims(t, tuple(range(1, ndim + 3 - t.ndim))) for t in parts))


class Product(Copula):
    """A copula of the form prod_k C_k(g_1k(u_1), ..., g_dk(u_d)), where prod_k g_jk(u) = u."""

    parts: ClassVar[tuple[str, ...]] = ("components",)
    components: tuple[Copula, ...]

    @abstractmethod
    def factors(self, point: Point) -> list[Factor]:
        """Return one factor for each component, in order."""

    def grouped_factors(self, point: Point) -> list[Factor]:
        """Return the factors, with like ones stacked where that makes the graph smaller."""
        return self.factors(point)

    def log_prob(self, point: Point, sides: Sides) -> TensorVariable:
        if sides.count(AT) > 1 and not self.has_density:
            raise NoDensityError
        if self.d > 2 and ABOVE in sides:
            return self.log_prob_by_differences(point, sides)
        if self.d == 2 and AT in sides and ABOVE not in sides and self.has_density:
            u, v = point
            return self.terms(u, v).log_prob(u, v, at=(sides[0] is AT, sides[1] is AT))
        factors = self.grouped_factors(point)
        if set(sides) == {BELOW}:
            terms = [(factor.copula.log_cdf(factor.point), factor.count) for factor in factors]
            return sum(term.sum(axis=0) if count > 1 else term for term, count in terms)
        if self.d == 2:
            return reduce(_law_of_maximum, map(_pair_law, factors))(sides)
        active = [j for j, side in enumerate(sides) if side is AT]
        if (pair := _archimedean_and_independence(factors)) is not None:
            return _by_polynomial(*pair, active)
        return self._by_subsets(factors, point, active, last_only=True)[0]

    def terms(self, u: Coordinate, v: Coordinate) -> Terms:
        def of(factor: Factor) -> Terms:
            terms = factor.copula.terms(*factor.point).chained(*factor.rates)
            return _folded(terms, factor.count, Terms.__getitem__, operator.mul)

        return reduce(operator.mul, map(of, self.grouped_factors(Point((u, v)))))

    def log_prob_table(self, point: Point, active: Sequence[int]) -> TensorVariable:
        return self._by_subsets(self.grouped_factors(point), point, active, last_only=False)

    def _by_subsets(
        self, factors: Sequence[Factor], point: Point, active: Sequence[int], last_only: bool
    ) -> TensorVariable:
        if len(active) > MAX_DENSITY_DIMENSION:
            raise ValueError(
                f"The density of this product in d = {len(active)} dimensions is past the limit of "
                f"{MAX_DENSITY_DIMENSION}: its cost grows as 3**d. One Archimedean component times "
                "Independence has a cheaper form. Use that, fewer variables, or Simulator."
            )
        tables = [factor.table(active, max(point.ndim, self.batch_ndim)) for factor in factors]
        if len({table.broadcastable[2:] for table in tables}) > 1:
            batch = reduce(pt.second, [table[0, 0] for table in tables])
            tables = [pt.second(batch, table) for table in tables]
        stack = pt.concatenate(tables, axis=1)
        return log_convolve(stack, "subset", 2 ** len(active), len(self.components), last_only)

    @abstractmethod
    def decays(self, j: int) -> list[Decay] | None:
        """Return how each component's share of margin j falls as u tends to 0, if that is known."""

    @abstractmethod
    def ridge_from(self, ridge: Ridge, k: int) -> Ridge:
        """Return the curve of a ridge of component k, in the coordinates of the product."""

    def ridges(self) -> list[Ridge]:
        def of_product(ridge: Ridge, k: int) -> Ridge:
            def log_density(point: Point) -> TensorVariable:
                # Component k decides both coordinates when every other one lies below the point.
                assert ridge.log_density is not None
                others = self.factors(point)
                own = others.pop(k)
                start = ridge.log_density(own.point) + own.log_slopes[0]
                return sum((other.copula.log_cdf(other.point) for other in others), start=start)

            return replace(self.ridge_from(ridge, k), log_density=ridge.log_density and log_density)

        return [of_product(r, k) for k, part in enumerate(self.components) for r in part.ridges()]

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        shares = [self.decays(j) for j in range(2) if not corner[j]]
        known = [share for share in shares if share is not None]
        if len(known) < len(shares):
            one = as_float(1.0)
            if all(part.tail(corner, one, one) is None for part in self.components):
                return None
            raise unknown_tail("a link given as a function (PowerLink and RootLink have formulas)")
        if corner == LOWER:
            return lower_tail(self.components, known[0], known[1], x, y)
        terms = []
        for k, factor in enumerate(self.factors(Point((Coordinate.one(), Coordinate.one())))):
            scales = [pt.exp(factor.log_slopes[j]) if corner[j] else 1.0 for j in range(2)]
            term = factor.copula.tail(corner, scales[0] * x, scales[1] * y)
            if known and term is not None:
                # In a corner with one variable near 0, a component has a tail only if it takes that
                # variable's whole margin.
                term = pt.switch(known[0][k].keeps_pace_with(WHOLE_MARGIN), term, 0.0)
            terms.append(term)
        return total(terms)


def parts_with_priors(parts: Sequence[Copula], prefix: str) -> list[Copula]:
    """Give each part default priors, whose names are numbered if several parts have parameters."""
    numbered = sum(bool(part.parameters) for part in parts) > 1
    return [p.with_priors(f"{prefix}c{k}_" if numbered else prefix) for k, p in enumerate(parts)]


def _folded(stack: T, count: int, take: Callable[[T, Any], T], combine: Callable[[T, T], T]) -> T:
    """Combine stacked components by halving, so that the graph grows as log(count)."""
    if count == 1:
        return stack
    singles = []
    while count > 1:
        half, odd = divmod(count, 2)
        if odd:
            singles.append(take(stack, count - 1))
        stack = combine(take(stack, slice(half)), take(stack, slice(half, 2 * half)))
        count = half
    return reduce(combine, singles, take(stack, 0))


def _pair_law(factor: Factor) -> Law:
    def take(law: Law, index: int | slice) -> Law:
        return lambda event: law(event)[index] if any(event) else as_float(0.0)

    law: Law = cache(factor.pair_law)
    return _folded(law, factor.count, take, _law_of_maximum)


def _law_of_maximum(first: Law, second: Law) -> Law:
    @cache
    def law(event: Event) -> TensorVariable:
        ways = (zip(*way, strict=True) for way in product(*(_WAYS[side] for side in event)))
        return log_add(*(first(a) + second(b) for a, b in ways))

    return law


def _archimedean_and_independence(factors: Sequence[Factor]) -> tuple[Factor, Factor] | None:
    if len(factors) == 2 and all(factor.count == 1 for factor in factors):
        for first, second in (factors, factors[::-1]):
            if isinstance(first.copula, Archimedean) and second.copula.is_independence:
                return first, second
    return None


def _by_polynomial(dependent: Factor, independent: Factor, active: Sequence[int]) -> TensorVariable:
    """Collect the terms by how many coordinates the Archimedean component decides: cost d**2."""
    inverses, slopes = cast(Archimedean, dependent.copula).log_factors(
        dependent.point, np.arange(len(active) + 1)
    )
    x = independent.point.stacked.x
    weights = independent.stacked_slopes + x, dependent.stacked_slopes + slopes
    if len(active) < dependent.copula.d:
        weights = weights[0][..., active], weights[1][..., active]
    binomials = pt.moveaxis(pt.stack(pt.broadcast_arrays(*weights)), -1, 1)
    coefficients = log_convolve(binomials, "degree", 2, len(active))
    inverses = pt.expand_dims(inverses, tuple(range(1, 1 + coefficients.ndim - inverses.ndim)))
    return log_sum(coefficients + inverses, axis=0) - x.sum(axis=-1)

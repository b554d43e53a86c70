"""The iterative construction: C^(k)(u) = C_k(u / f(u)) C^(k-1)(f(u))."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.liebscher import Liebscher
from pymc_liebscher.construction.links import BaseLink, PowerLink, Share
from pymc_liebscher.construction.product import LARGEST_X, Factor, Product
from pymc_liebscher.construction.sticks import stick_breaking
from pymc_liebscher.construction.tails import WHOLE_MARGIN, Decay
from pymc_liebscher.core.copula import Copula
from pymc_liebscher.core.geometry import Ridge
from pymc_liebscher.core.point import Coordinate, Point, stack_last
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.numerics.logspace import TINY, as_float
from pymc_liebscher.numerics.positive import Positive


class IterativeLiebscher(Product):
    parts: ClassVar = ("components", "flat_links")

    def __init__(self, components: Sequence[Copula], links: Sequence[Sequence[BaseLink]]) -> None:
        self.components = tuple(components)
        self.d = self.components[0].d
        self.flat_links = tuple(link for row in links for link in row)

    @property
    def links(self) -> list[tuple[BaseLink, ...]]:
        """One row of d links for each component after the first."""
        starts = range(0, len(self.flat_links), self.d)
        return [self.flat_links[start : start + self.d] for start in starts]

    def factors(self, point: Point) -> list[Factor]:
        def factor(copula: Copula, shares: Sequence[Share]) -> Factor:
            slopes = [s.log_rate + u.x - s.value.x for s, u in zip(shares, point, strict=True)]
            rates = [Positive.exp(share.log_rate) for share in shares]
            return Factor(copula, Point(share.value for share in shares), slopes, rates)

        def split(link: BaseLink, share: Share) -> list[Share]:
            return [Share(value, rate + share.log_rate) for value, rate in link.split(share.value)]

        # Proposition 5 of the paper: the last component takes its share first.
        kept: Sequence[Share] = [Share(u, as_float(0.0)) for u in point]
        factors = []
        for copula, row in zip(self.components[:0:-1], self.links[::-1], strict=True):
            kept, taken = zip(*map(split, row, kept), strict=True)
            factors.append(factor(copula, taken))
        return [factor(self.components[0], kept), *factors[::-1]]

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        # Algorithm 1 of the paper. The maximum of u is the minimum of x.
        x = self.components[0].draw(random, size)
        for copula, row in zip(self.components[1:], self.links, strict=True):
            y = copula.draw(random, size)
            x = stack_last(
                pt.minimum(link.invert_kept(x[..., j]), link.invert_taken(y[..., j]))
                for j, link in enumerate(row)
            )
        return x

    def margin(self, indices: Sequence[int]) -> Copula:
        components = [component.margin(indices) for component in self.components]
        return IterativeLiebscher(components, [[row[j] for j in indices] for row in self.links])

    def simplified(self) -> Copula:
        """If all links are powers, return the equal ``Liebscher`` product."""
        if not self.links:
            return self.components[0].simplified()
        if not all(isinstance(link, PowerLink) for link in self.flat_links):
            return self
        sticks = (stack_last(link.parameters[0] for link in row) for row in self.links)
        return Liebscher(self.components, stick_breaking(stack_last(sticks))).simplified()

    def decays(self, j: int) -> list[Decay] | None:
        level, taken = WHOLE_MARGIN, []
        for row in reversed(self.links):
            if (kept := row[j].kept_decay(level)) is None:
                return None
            taken.append(level - kept)
            level = kept
        return [level, *reversed(taken)]

    def ridge_from(self, ridge: Ridge, k: int) -> Ridge:
        inverses = [row[1].invert_kept for row in self.links[k:]]
        if k > 0:
            inverses.insert(0, self.links[k - 1][1].invert_taken)

        def height(u: Coordinate) -> Coordinate:
            y = ridge.height(self.factors(Point((u, u)))[k].point[0]).x + self.batch_zeros()
            for inverse in inverses:
                y = inverse(pt.clip(y, TINY, LARGEST_X))
            return Coordinate.from_x(pt.minimum(y, LARGEST_X))

        return replace(ridge, height=height, power=None)

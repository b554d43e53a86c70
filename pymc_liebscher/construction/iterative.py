"""The iterative construction: C^(k)(u) = C_k(u / f(u)) C^(k-1)(f(u))."""

from collections.abc import Sequence
from typing import ClassVar

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.links import BaseLink, Share
from pymc_liebscher.construction.product import Factor, Product
from pymc_liebscher.families.base import Copula
from pymc_liebscher.families.point import Point, stack_last
from pymc_liebscher.families.randomness import Randomness, Shape
from pymc_liebscher.numerics.logspace import as_float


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
            return Factor(copula, Point(share.value for share in shares), slopes)

        def split(link: BaseLink, share: Share) -> list[Share]:
            return [Share(value, rate + share.log_rate) for value, rate in link.split(share.value)]

        # Proposition 5: the last component takes its share first.
        kept: Sequence[Share] = [Share(u, as_float(0.0)) for u in point]
        factors = []
        for copula, row in zip(self.components[:0:-1], self.links[::-1], strict=True):
            kept, taken = zip(*map(split, row, kept), strict=True)
            factors.append(factor(copula, taken))
        return [factor(self.components[0], kept), *factors[::-1]]

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        # Algorithm 1; the maximum of u is the minimum of x.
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

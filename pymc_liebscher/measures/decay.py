"""How fast each factor g(u) of a margin falls as u tends to 0, which decides the lower tail."""

from dataclasses import dataclass
from functools import reduce

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.iterative import IterativeLiebscher
from pymc_liebscher.construction.liebscher import Liebscher
from pymc_liebscher.construction.links import PowerLink, RootLink
from pymc_liebscher.construction.product import Product
from pymc_liebscher.numerics.logspace import as_float

# Exponents this close differ by rounding only.
_SAME = 1e-14
_ZERO = as_float(0.0)


@dataclass(frozen=True)
class Decay:
    """The expansion -log g(u) = offset + sum of terms[power] * x**power + o(1), in x = -log u."""

    terms: dict[float, TensorVariable]
    offset: TensorVariable = _ZERO

    def keeps_pace_with(self, other: "Decay") -> TensorVariable:
        """Whether the ratio of the two factors has a limit that is neither 0 nor infinite."""
        return reduce(pt.and_, [pt.abs(gap) <= _SAME for gap in (self - other).terms.values()])

    @property
    def is_absent(self) -> TensorVariable:
        """Whether g is the constant 1."""
        return reduce(pt.and_, [pt.eq(coefficient, 0) for coefficient in self.terms.values()])

    def scale(self, x: TensorVariable) -> TensorVariable:
        """Return the limit of g(u x) over the part of g(u) that vanishes with u."""
        return pt.exp(-self.offset) * x ** self.terms.get(1.0, _ZERO)

    def __mul__(self, share: TensorVariable) -> "Decay":
        return Decay({power: c * share for power, c in self.terms.items()}, self.offset * share)

    def __sub__(self, other: "Decay") -> "Decay":
        powers = sorted(self.terms.keys() | other.terms.keys())
        terms = {p: self.terms.get(p, _ZERO) - other.terms.get(p, _ZERO) for p in powers}
        return Decay(terms, self.offset - other.offset)


WHOLE_MARGIN = Decay({1.0: as_float(1.0)})


def decays(product: Product, j: int) -> list[Decay] | None:
    """Return the decay of margin j in each component, and None if a link's is not known."""
    if isinstance(product, Liebscher):
        return [Decay({1.0: product.exponents[..., j, k]}) for k in range(len(product.components))]
    if not isinstance(product, IterativeLiebscher):
        return None
    level, taken = WHOLE_MARGIN, []
    for row in reversed(product.links):
        link = row[j]
        if isinstance(link, PowerLink):
            kept = level * (1 - link.a)
        elif isinstance(link, RootLink):
            [(power, coefficient)] = level.terms.items()
            offset = pt.switch(level.is_absent, 0.0, -link.theta)
            kept = Decay({power / 2: pt.sqrt(coefficient)}, offset)
        else:
            return None
        taken.append(level - kept)
        level = kept
    return [level, *reversed(taken)]

"""A copula with margins, and what one recorded entry says of the copula's coordinate."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import Copula, Parametrised
from pymc_liebscher.core.events import Span
from pymc_liebscher.core.point import Coordinate, stack_last
from pymc_liebscher.distributions.variable import as_copula, defining_node
from pymc_liebscher.margins.base import Margin
from pymc_liebscher.margins.reading import standard_uniform


class Kind(IntEnum):
    """How an entry was recorded. The first three are the codes of ``censored``."""

    SMALLER = -1
    EXACT = 0
    LARGER = 1
    ATOM = 2
    MISSING = 3


Pattern = tuple[Kind, ...]


class Sklar(Parametrised):
    """A joint distribution, as in Sklar's theorem."""

    parts = ("dependence", "margins")

    def __init__(self, copula: Copula, margins: Sequence[Margin], *, on_data_scale: bool) -> None:
        self.dependence, self.margins = (copula,), tuple(margins)
        self.d, self.on_data_scale = copula.d, on_data_scale

    @property
    def copula(self) -> Copula:
        return self.dependence[0]

    @property
    def named_parts(self) -> dict[str, Parametrised]:
        """The copula and the margins, by the names of their arguments."""
        return {"copula": self.copula} | {f"margins[{j}]": m for j, m in enumerate(self.margins)}

    def kinds(self, value: TensorVariable, censored: TensorVariable) -> TensorVariable:
        """Return the Kind of each entry of ``value``, which has shape (..., d)."""
        atom = stack_last(margin.is_atom(value[..., j]) for j, margin in enumerate(self.margins))
        uncensored = pt.switch(atom, Kind.ATOM.value, Kind.EXACT.value)
        recorded = pt.switch(pt.eq(censored, 0), uncensored, censored)
        return pt.switch(pt.isnan(value), Kind.MISSING.value, recorded)

    def entry(self, column: int, value: TensorVariable, kind: Kind) -> Coordinate | Span:
        """Return what an entry that is not missing says of its coordinate."""
        margin = self.margins[column]
        if kind is Kind.SMALLER:
            return Span(None, margin.before(value))
        if kind is Kind.LARGER:
            return Span(margin.tails(value), None)
        return Span(*margin.cell(value)) if kind is Kind.ATOM else margin.tails(value)


def as_sklar(variable: Any, argument: str = "variable") -> Sklar:
    """Unwrap a Joint, or give any other copula variable its uniform margins."""
    node = defining_node(variable)
    if node is not None and hasattr(node.op, "sklar"):
        sklar = node.op.sklar(node)
        if sklar.on_data_scale:
            return sklar
    return with_uniform_margins(as_copula(variable, argument))


def with_uniform_margins(copula: Copula) -> Sklar:
    return Sklar(copula, [standard_uniform()] * copula.d, on_data_scale=False)

"""Candidates, which are trees of copulas whose parameters have no values, and their names."""

import difflib
import re
from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher import distributions
from pymc_liebscher.construction.liebscher import Khoudraji, Liebscher
from pymc_liebscher.construction.mixture import Mixture
from pymc_liebscher.construction.rotated import Rotated, rotate
from pymc_liebscher.core.copula import Copula
from pymc_liebscher.distributions.base import CopulaDistribution, dimension
from pymc_liebscher.distributions.custom import BivariateFamily
from pymc_liebscher.distributions.variable import as_copula, has_copula
from pymc_liebscher.families.independence import Independence
from pymc_liebscher.numerics.threads import one_at_a_time

FAMILIES: dict[str, type[Copula]] = {
    name: public.family for name, public in vars(distributions).items() if hasattr(public, "family")
}
_ROTATIONS = {"survival": (1, 1), "first-flipped": (1, 0), "second-flipped": (0, 1)}
_TOKEN = re.compile(r"(?:first|second)-flipped|khoudraji-?|\w+|\S")
_DIMENSION = re.compile(r",\s*d\s*=\s*(\d+)\s*$", re.IGNORECASE)
_EXAMPLES = (
    "Names look like 'Gumbel', 'Khoudraji-Clayton', 'survival Khoudraji-Joe', 'first-flipped BB8', "
    "'Clayton x Gumbel' or 'Gaussian, d=5'."
)


@one_at_a_time()
def as_candidate(candidate: Any, d: int | None) -> Copula:
    """Read a name, a family's class or a ``.dist()``. Without d it is the candidate's own, or 2."""
    if isinstance(candidate, type) and issubclass(candidate, BivariateFamily):
        candidate = candidate.dist(*(pt.dscalar() for _ in candidate.bounds))
    elif isinstance(candidate, type) and issubclass(candidate, CopulaDistribution):
        candidate = candidate.__name__
    if isinstance(candidate, str):
        name, stated, *_ = *_DIMENSION.split(candidate), None
        tree = _Parser(name, dimension(int(stated) if stated else 2 if d is None else d)).whole()
    elif has_copula(candidate):
        tree = as_copula(candidate).map_tensors(
            lambda tensor, ndim: _free(*tensor.type.shape[tensor.ndim - ndim :])
        )
    else:
        raise TypeError(
            "A candidate is a name, a family such as pml.Gumbel, or a copula's .dist(), but this "
            f"is {candidate!r}. From a screen, take screen.index[0]."
        )
    if d is not None and tree.d != d:
        raise ValueError(f"The candidate {name_of(tree)!r} has {tree.d} variables, not {d}.")
    return tree


def name_of(tree: Copula) -> str:
    return _name(tree) + f", d={tree.d}" * (tree.d > 2)


def _name(tree: Copula) -> str:
    def part(copula: Copula) -> str:
        name = _name(copula)
        return f"({name})" if re.search(" [x+] ", name) else name

    if isinstance(tree, Rotated):
        words = {flip: word for word, flip in _ROTATIONS.items()}
        flip = (1, 1) if all(tree.flip) else tuple(map(int, tree.flip))
        return f"{words.get(flip, f'flipped {flip}')} {part(tree.base)}"  # type: ignore[arg-type]
    if isinstance(tree, Khoudraji) and tree.components[1].is_independence:
        inner = _name(tree.components[0])
        return f"Khoudraji-({inner})" if " " in inner else f"Khoudraji-{inner}"
    if isinstance(tree, Liebscher | Mixture):
        return (" + " if isinstance(tree, Mixture) else " x ").join(map(part, tree.components))
    return getattr(tree, "name", type(tree).__name__)


def _free(*shape: int) -> TensorVariable:
    return pt.tensor(dtype="float64", shape=shape)


class _Parser:
    """A name is a sum of products of terms; a term is a family or a bracket, with any prefixes."""

    def __init__(self, name: str, d: int) -> None:
        self.name, self.d, self.tokens = name, d, _TOKEN.findall(name.lower())[::-1]

    def whole(self) -> Copula:
        tree = self._mixture()
        if self.tokens:
            raise self._error(f"{self.tokens[-1]!r} is out of place")
        return tree

    def _take(self, *words: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in words else None

    def _mixture(self) -> Copula:
        parts = [self._product()]
        while self._take("+"):
            parts.append(self._product())
        return Mixture(parts, _free(len(parts))) if len(parts) > 1 else parts[0]

    def _product(self) -> Copula:
        parts = [self._term()]
        while self._take("x", "*"):
            parts.append(self._term())
        if len(parts) > 2:
            return Liebscher(parts, _free(self.d, len(parts)))
        return Khoudraji(parts, _free(self.d)) if len(parts) == 2 else parts[0]

    def _term(self) -> Copula:
        if self._take("khoudraji-", "khoudraji"):
            return Khoudraji([self._term(), Independence(self.d)], _free(self.d))
        if word := self._take(*_ROTATIONS):
            if self.d > 2 and word != "survival":
                raise self._error(f"{word} is for two variables, and there are {self.d}")
            return rotate(self._term(), [bool(_ROTATIONS[word][j > 0]) for j in range(self.d)])
        if self._take("("):
            tree = self._mixture()
            if not self._take(")"):
                raise self._error("a bracket is not closed")
            return tree
        return self._family(self.tokens.pop() if self.tokens else "")

    def _family(self, word: str) -> Copula:
        names = {name.lower(): name for name in FAMILIES}
        if word not in names:
            close = [names[match] for match in difflib.get_close_matches(word, names, n=1)]
            hint = f"; the nearest is {close[0]!r}" if close else f", {list(FAMILIES)}"
            raise self._error(f"{word!r} is not among the families{hint}")
        tree = FAMILIES[names[word]].template(self.d)
        if tree is None:
            raise self._error(f"{names[word]} has two variables only, and there are {self.d}")
        return tree

    def _error(self, fault: str) -> ValueError:
        return ValueError(f"{self.name!r} names no candidate: {fault}. {_EXAMPLES}")

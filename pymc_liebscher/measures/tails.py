"""Tail dependence, from the components' own (Proposition 1 of the paper).

A rotation brings any of the four corners into view, so all four are followed through the tree.
Throughout, None stands for a tail that is zero for all values of the parameters.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.product import Product
from pymc_liebscher.construction.rotated import Rotated
from pymc_liebscher.families.ali_mikhail_haq import AliMikhailHaq
from pymc_liebscher.families.base import Copula
from pymc_liebscher.families.clayton import Clayton
from pymc_liebscher.families.comonotonic import Comonotonic
from pymc_liebscher.families.extreme_value import ExtremeValueTails
from pymc_liebscher.families.frank import Frank
from pymc_liebscher.families.galambos import Galambos
from pymc_liebscher.families.gaussian import Gaussian
from pymc_liebscher.families.gumbel import Gumbel
from pymc_liebscher.families.gumbel_barnett import GumbelBarnett
from pymc_liebscher.families.independence import Independence
from pymc_liebscher.families.joe import Joe
from pymc_liebscher.families.point import Coordinate, Point
from pymc_liebscher.measures.arguments import bivariate, not_negative
from pymc_liebscher.measures.decay import WHOLE_MARGIN, Decay, decays
from pymc_liebscher.numerics.logspace import as_float

# For each coordinate, whether the corner is at u = 1.
Corner = tuple[bool, bool]
LOWER, UPPER = (False, False), (True, True)
Tail: TypeAlias = TensorVariable | None


def lower_tail_dependence(copula: Any, *, pair: Sequence[int] | None = None) -> TensorVariable:
    r"""The chance that one variable is extremely small, given that the other is.

    .. math:: \lambda_L = \lim_{u \to 0} C(u, u) / u

    A product has none unless both variables have the same exponents.

    Parameters
    ----------
    copula : TensorVariable
        A copula's ``.dist()``, or a model variable that has a copula.
    pair : pair of int, optional
        The two coordinates to describe. Required in more than two dimensions.

    Returns
    -------
    TensorVariable
        The exact limit, for each set of parameters.

    Raises
    ------
    NotImplementedError
        If the limit depends on a family or a link of your own.
    """
    return lower_tail_function(copula, 1.0, 1.0, pair=pair)


def upper_tail_dependence(copula: Any, *, pair: Sequence[int] | None = None) -> TensorVariable:
    r"""The chance that one variable is extremely large, given that the other is.

    .. math:: \lambda_U = \lim_{u \to 1} \Pr(U > u, V > u) / (1 - u)

    Parameters
    ----------
    copula : TensorVariable
        A copula's ``.dist()``, or a model variable that has a copula.
    pair : pair of int, optional
        The two coordinates to describe. Required in more than two dimensions.

    Returns
    -------
    TensorVariable
        The exact limit, for each set of parameters.

    Raises
    ------
    NotImplementedError
        If the limit depends on a family of your own.
    """
    return upper_tail_function(copula, 1.0, 1.0, pair=pair)


def lower_tail_function(
    copula: Any, x: Any, y: Any, *, pair: Sequence[int] | None = None
) -> TensorVariable:
    r"""The lower tail dependence function, which is :func:`lower_tail_dependence` at (1, 1).

    .. math:: \Lambda_L(x, y) = \lim_{\epsilon \to 0} C(\epsilon x, \epsilon y) / \epsilon

    Parameters
    ----------
    copula : TensorVariable
        A copula's ``.dist()``, or a model variable that has a copula.
    x, y : tensor_like
        Not negative. They broadcast against the batch axes of the parameters.
    pair : pair of int, optional
        The two coordinates to describe. Required in more than two dimensions.

    Returns
    -------
    TensorVariable
    """
    return _tail_function(copula, LOWER, x, y, pair)


def upper_tail_function(
    copula: Any, x: Any, y: Any, *, pair: Sequence[int] | None = None
) -> TensorVariable:
    r"""The upper tail dependence function, which is :func:`upper_tail_dependence` at (1, 1).

    .. math::

        \Lambda_U(x, y) = \lim_{\epsilon \to 0}
            \Pr(U > 1 - \epsilon x, V > 1 - \epsilon y) / \epsilon

    Parameters
    ----------
    copula : TensorVariable
        A copula's ``.dist()``, or a model variable that has a copula.
    x, y : tensor_like
        Not negative. They broadcast against the batch axes of the parameters.
    pair : pair of int, optional
        The two coordinates to describe. Required in more than two dimensions.

    Returns
    -------
    TensorVariable
    """
    return _tail_function(copula, UPPER, x, y, pair)


def _tail_function(
    copula: Any, corner: Corner, x: Any, y: Any, pair: Sequence[int] | None
) -> TensorVariable:
    copula, finish = bivariate(copula, pair)
    x, y = not_negative(x, "x"), not_negative(y, "y")
    tail = _tail(copula, corner, x, y)
    return finish(pt.zeros_like(x + y) if tail is None else tail)


def _tail(copula: Copula, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
    def excess(family: ExtremeValueTails, its_corner: Corner) -> Tail:
        if corner != its_corner:
            return None
        return pt.exp(family.log_excess(Coordinate.from_x(x), Coordinate.from_x(y)))

    match copula:
        case Independence() | Frank() | Gaussian() | GumbelBarnett():
            return None
        case Comonotonic():
            return pt.minimum(x, y) if corner in (LOWER, UPPER) else None
        case ExtremeValueTails():
            return excess(copula, UPPER)
        case Joe():
            return excess(Gumbel(copula.theta), UPPER)
        case Clayton():
            return excess(Galambos(copula.theta), LOWER)
        case AliMikhailHaq():
            clayton = excess(Galambos(1.0), LOWER)
            return None if clayton is None else pt.switch(copula.theta >= 1, clayton, 0.0)
        case Rotated():
            mirrored = (corner[0] != copula.flip[0], corner[1] != copula.flip[1])
            return _tail(copula.base, mirrored, x, y)
        case Product():
            if corner == UPPER:
                return _upper(copula, x, y)
            return _lower(copula, x, y) if corner == LOWER else _mixed(copula, corner, x, y)
    raise _unknown(f"the family {getattr(copula, 'name', type(copula).__name__)}")


def _unknown(subject: str) -> NotImplementedError:
    return NotImplementedError(
        f"This tail dependence is a limit that depends on {subject}, for which no formula is "
        "known. Report it at a finite level instead, such as C(u, u) / u from pm.logcdf."
    )


def _total(terms: Sequence[Tail]) -> Tail:
    present = [term for term in terms if term is not None]
    return reduce(pt.add, present) if present else None


def _slopes_at_one(product: Product) -> list[list[TensorVariable]]:
    factors = product.factors(Point((Coordinate.one(), Coordinate.one())))
    return [[pt.exp(factor.log_slopes[j]) for j in range(2)] for factor in factors]


def _upper(product: Product, x: TensorVariable, y: TensorVariable) -> Tail:
    parts = zip(product.components, _slopes_at_one(product), strict=True)
    return _total([_tail(part, UPPER, first * x, second * y) for part, (first, second) in parts])


def _decays(product: Product, corner: Corner, j: int) -> list[Decay] | None:
    """Return how margin j is shared as u -> 0, and None if the tail is zero however that is."""
    if (known := decays(product, j)) is not None:
        return known
    one = as_float(1.0)
    if all(_tail(part, corner, one, one) is None for part in product.components):
        return None
    raise _unknown("a link given as a function (PowerLink and RootLink have formulas)")


def _lower(product: Product, x: TensorVariable, y: TensorVariable) -> Tail:
    firsts, seconds = _decays(product, LOWER, 0), _decays(product, LOWER, 1)
    if firsts is None or seconds is None:
        return None
    value, unknown, depends_on_unknown = as_float(1.0), None, pt.constant(False, dtype="bool")
    tail_free = []
    for part, first, second in zip(product.components, firsts, seconds, strict=True):
        try:
            tail = _tail(part, LOWER, first.scale(x), second.scale(y))
        except NotImplementedError as error:
            # The other components, or unequal exponents, may still make the product zero.
            tail, unknown = as_float(1.0), error
            depends_on_unknown |= ~first.is_absent
        tail_free.append(tail is None)
        own = pt.switch(first.is_absent, 1.0, 0.0 if tail is None else tail)
        value *= pt.switch(first.keeps_pace_with(second), own, 0.0)
    if all(tail_free):
        return None
    if unknown is None:
        return value
    undecided = depends_on_unknown & (value > 0)
    # The NaN is for the backends that drop assertions.
    value = pt.switch(undecided, np.nan, value)
    return CheckAndRaise(NotImplementedError, str(unknown))(value, ~pt.any(undecided))


def _mixed(product: Product, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
    """Only a component that has the whole of the small margin can tie it to the large one."""
    small = corner.index(False)
    shares = _decays(product, corner, small)
    if shares is None:
        return None
    terms: list[Tail] = []
    for part, share, slopes in zip(
        product.components, shares, _slopes_at_one(product), strict=True
    ):
        tail = _tail(part, corner, *((x, slopes[1] * y) if small == 0 else (slopes[0] * x, y)))
        if tail is not None:
            terms.append(pt.switch(share.keeps_pace_with(WHOLE_MARGIN), tail, 0.0))
    return _total(terms)

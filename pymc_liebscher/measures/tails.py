"""Tail dependence, which each family and construction states for itself."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.geometry import LOWER, UPPER, Corner
from pymc_liebscher.measures.arguments import bivariate, not_negative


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
    tail = copula.tail(corner, x, y)
    return finish(pt.zeros_like(x + y) if tail is None else tail)

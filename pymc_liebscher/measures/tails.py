"""Tail dependence, which each family and construction states for itself."""

from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import Copula
from pymc_liebscher.core.geometry import LOWER, UPPER, Corner
from pymc_liebscher.data.table import Pair
from pymc_liebscher.measures.arguments import measure_of_pair, not_negative


def lower_tail_dependence(copula: Any, *, pair: Pair = None) -> TensorVariable:
    r"""The chance that one variable is extremely small, given that the other is.

    .. math:: \lambda_L = \lim_{u \to 0} C(u, u) / u

    A product has none unless both variables have the same exponents.

    Parameters
    ----------
    copula, pair
        As for :func:`kendall_tau`.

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


def upper_tail_dependence(copula: Any, *, pair: Pair = None) -> TensorVariable:
    r"""The chance that one variable is extremely large, given that the other is.

    .. math:: \lambda_U = \lim_{u \to 1} \Pr(U > u, V > u) / (1 - u)

    Parameters
    ----------
    copula, pair
        As for :func:`kendall_tau`.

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


def lower_tail_function(copula: Any, x: Any, y: Any, *, pair: Pair = None) -> TensorVariable:
    r"""The lower tail dependence function, which is :func:`lower_tail_dependence` at (1, 1).

    .. math:: \Lambda_L(x, y) = \lim_{\epsilon \to 0} C(\epsilon x, \epsilon y) / \epsilon

    Parameters
    ----------
    copula, pair
        As for :func:`kendall_tau`.
    x, y : tensor_like
        Not negative. They broadcast against the batch axes of the parameters.

    Returns
    -------
    TensorVariable
    """
    return measure_of_pair(_tail_function, copula, pair, LOWER, x, y)


def upper_tail_function(copula: Any, x: Any, y: Any, *, pair: Pair = None) -> TensorVariable:
    r"""The upper tail dependence function, which is :func:`upper_tail_dependence` at (1, 1).

    .. math::

        \Lambda_U(x, y) = \lim_{\epsilon \to 0}
            \Pr(U > 1 - \epsilon x, V > 1 - \epsilon y) / \epsilon

    Parameters
    ----------
    copula, x, y, pair
        As for :func:`lower_tail_function`.

    Returns
    -------
    TensorVariable
    """
    return measure_of_pair(_tail_function, copula, pair, UPPER, x, y)


def _tail_function(copula: Copula, corner: Corner, x: Any, y: Any) -> TensorVariable:
    x, y = not_negative(x, "x"), not_negative(y, "y")
    tail = copula.tail(corner, x, y)
    return pt.zeros_like(x + y) if tail is None else tail

"""Copulas built from other copulas, as PyMC distributions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction import iterative, liebscher
from pymc_liebscher.construction.noisy import NoisyComonotonic
from pymc_liebscher.construction.rotated import rotate
from pymc_liebscher.construction.sticks import stick_breaking
from pymc_liebscher.core.point import stack_last
from pymc_liebscher.distributions import arguments
from pymc_liebscher.distributions.base import CopulaDistribution
from pymc_liebscher.families.clayton import Clayton
from pymc_liebscher.families.comonotonic import Comonotonic
from pymc_liebscher.families.independence import Independence
from pymc_liebscher.numerics.evaluation import known_value
from pymc_liebscher.numerics.logspace import as_float
from pymc_liebscher.numerics.threads import one_at_a_time


class Liebscher(CopulaDistribution):
    r"""A product of copulas, each at its own powers of the variables.

    .. math:: C(u) = \prod_{k=1}^K C_k\big(u_1^{e_{1k}}, \dots, u_d^{e_{dk}}\big)

    =======  =========================================
    Support  :math:`(0, 1)^d`
    Density  if no component has a comonotonic part
    =======  =========================================

    Parameters
    ----------
    components : list of unnamed copulas
        K copulas of one dimension d, made with ``.dist()``. Their own ``size`` is ignored.
    exponents : tensor_like of float, shape (..., d, K)
        ``exponents[j, k]`` is the power of variable j in component k. Each row sums to 1.

    Examples
    --------
    >>> with pm.Model():
    ...     exponents = pm.Dirichlet("exponents", np.ones((2, 2)))
    ...     lower = pml.Clayton.dist(pm.Gamma("theta", 2, 0.25))
    ...     pair = pml.Liebscher("u", [lower, pml.Gumbel.dist(2.0)], exponents, shape=(100, 2))
    """

    @classmethod
    @one_at_a_time()
    def dist(cls, components: Sequence[Any], exponents: Any, **kwargs: Any) -> TensorVariable:
        copulas = arguments.components_of_one_dimension(components)
        exponents = arguments.exponent_matrix(exponents, copulas[0].d, len(copulas))
        return cls._wrap(liebscher.Liebscher(copulas, exponents), **kwargs)


class Khoudraji(CopulaDistribution):
    r"""The Liebscher product of two copulas.

    .. math:: C(u) = C_1(u_1^{s_1}, \dots, u_d^{s_d})\, C_2(u_1^{1-s_1}, \dots, u_d^{1-s_d})

    =======  =========================================
    Support  :math:`(0, 1)^d`
    Density  if neither copula has a comonotonic part
    =======  =========================================

    Parameters
    ----------
    copula : unnamed copula
        :math:`C_1`, made with ``.dist()``.
    shapes : tensor_like of float, shape (..., d)
        In [0, 1]. All ones give ``copula`` itself; unequal shapes make it asymmetric.
    other : unnamed copula, optional
        :math:`C_2`. The default is independence.

    Examples
    --------
    >>> pm.draw(pml.Khoudraji.dist(pml.Gumbel.dist(3.0), [0.4, 0.95]), 100).shape
    (100, 2)
    """

    @classmethod
    @one_at_a_time()
    def dist(cls, copula: Any, shapes: Any, other: Any = None, **kwargs: Any) -> TensorVariable:
        if other is None:
            other = Independence(arguments.component(copula, "copula").d)
        copulas = arguments.same_dimension({"copula": copula, "other": other})
        shapes = arguments.shape_vector(shapes, copulas[0].d)
        return cls._wrap(liebscher.Khoudraji(copulas, shapes), **kwargs)


class KhoudrajiClayton(CopulaDistribution):
    r"""Clayton's copula times independence, an asymmetric copula with a density.

    .. math:: C(u, v) = \big(u^{-p\theta} + v^{-q\theta} - 1\big)^{-1/\theta} u^{1-p} v^{1-q}

    =========  ==========================================
    Support    :math:`(0, 1)^2`
    Symmetric  if :math:`p = q`; Clayton's if both are 1
    =========  ==========================================

    Parameters
    ----------
    theta : tensor_like of float
        Clayton's parameter, positive.
    p, q : tensor_like of float
        The shapes of the first and second variable, in [0, 1].

    Examples
    --------
    >>> u = pm.draw(pml.KhoudrajiClayton.dist(5.0, 0.3, 0.8), 500)
    >>> with pm.Model():
    ...     theta = pm.Gamma("theta", 2, 0.25)
    ...     pair = pml.KhoudrajiClayton("u", theta, pm.Uniform("p"), pm.Uniform("q"), observed=u)
    """

    @classmethod
    @one_at_a_time()
    def dist(cls, theta: Any, p: Any, q: Any, **kwargs: Any) -> TensorVariable:
        shapes = stack_last([as_float(p), as_float(q)])
        return cls._wrap(liebscher.Khoudraji([Clayton(theta), Independence()], shapes), **kwargs)


class ComonotonicLiebscher(CopulaDistribution):
    r"""The Liebscher product of K comonotonic copulas.

    .. math:: C(u) = \prod_{k=1}^K \min_j u_j^{e_{jk}}

    =======  ===========================================================
    Support  :math:`(0, 1)^d`, with mass on K curves
    Density  none; fit it with :class:`Simulator` and ``pm.sample_smc``
    =======  ===========================================================

    Parameters
    ----------
    exponents : tensor_like of float, shape (..., d, K)
        Each row sums to 1. See :func:`stick_breaking` and :func:`sort_components`.

    Examples
    --------
    >>> pm.draw(pml.ComonotonicLiebscher.dist([[0.6, 0.4], [0.2, 0.8]]), 100).shape
    (100, 2)
    """

    @classmethod
    @one_at_a_time()
    def dist(cls, exponents: Any, **kwargs: Any) -> TensorVariable:
        exponents = as_float(exponents)
        d, count = arguments.core_shape(exponents, 2) if exponents.ndim > 1 else (None, None)
        if d is None or count is None or d < 2:
            raise ValueError(
                f"exponents must have a known shape (..., d, K) with d >= 2, not "
                f"{exponents.type.shape}. Give one row per variable and one column per component; "
                "pt.specify_shape declares the shape of a symbolic input."
            )
        exponents = arguments.exponent_matrix(exponents, d, count)
        return cls._wrap(liebscher.Liebscher([Comonotonic(d)] * count, exponents), **kwargs)


class IterativeLiebscher(CopulaDistribution):
    r"""Liebscher's construction with any links, adding one component at a time.

    .. math:: \tilde C_1 = C_1, \qquad
        \tilde C_k(u) = C_k\big(u / f_k(u)\big)\, \tilde C_{k-1}\big(f_k(u)\big)

    =======  =========================================
    Support  :math:`(0, 1)^d`
    Density  if no component has a comonotonic part
    =======  =========================================

    Parameters
    ----------
    components : list of unnamed copulas
        K copulas of one dimension d, made with ``.dist()``.
    links : list of K - 1 lists of d links
        ``links[k][j]`` is f for variable j as ``components[k + 1]`` joins. Each is a
        :class:`PowerLink`, a :class:`RootLink`, a :class:`Link`, or a PyTensor function of t.

    Examples
    --------
    >>> links = [[pml.RootLink(0.7), lambda t: 2 * t / (1 + t)]]
    >>> copula = pml.IterativeLiebscher.dist([pml.Gumbel.dist(4.0), pml.Frank.dist(2.0)], links)
    """

    @classmethod
    @one_at_a_time()
    def dist(
        cls, components: Sequence[Any], links: Sequence[Sequence[Any]], **kwargs: Any
    ) -> TensorVariable:
        copulas = arguments.components_of_one_dimension(components)
        rows = arguments.link_rows(links, copulas[0].d, len(copulas))
        return cls._wrap(iterative.IterativeLiebscher(copulas, rows), **kwargs)


class Rotated(CopulaDistribution):
    r"""A copula with some variables reflected, :math:`u_j \mapsto 1 - u_j`.

    =======  =====================
    Support  :math:`(0, 1)^d`
    Density  if ``copula`` has one
    =======  =====================

    Parameters
    ----------
    copula : unnamed copula
        Made with ``.dist()``.
    flip : sequence of d booleans
        Flipping one of two variables turns the sign of the dependence. Flipping all gives the
        survival copula.

    Examples
    --------
    >>> survival_gumbel = pml.Rotated.dist(pml.Gumbel.dist(3.0), [True, True])
    """

    @classmethod
    @one_at_a_time()
    def dist(cls, copula: Any, flip: Sequence[bool], **kwargs: Any) -> TensorVariable:
        base = arguments.component(copula, "copula")
        return cls._wrap(rotate(base, arguments.flags(flip, base.d)), **kwargs)


class NoisyComonotonicLiebscher(CopulaDistribution):
    r"""A comonotonic Liebscher copula in which every row has its own, Beta-distributed, sticks.

    .. math:: U_i \sim \text{ComonotonicLiebscher}(\text{stick\_breaking}(A_i)), \qquad
        \operatorname{E} A_{ijk} = a_{jk}, \quad \operatorname{Var} A_{ijk} = \sigma^2

    The noise blurs the singular curves and leaves the margins uniform.

    =======  ===========================================================
    Support  :math:`(0, 1)^d`
    Density  no formula, nor for the cdf; fit it with :class:`Simulator`
    =======  ===========================================================

    Parameters
    ----------
    a : tensor_like of float, shape (..., d, K - 1)
        The sticks' means, as for :func:`stick_breaking`.
    variance : tensor_like of float
        The sticks' variance: 0, or positive and below ``a * (1 - a)`` for every stick. To infer
        it, put a prior on its share of ``(a * (1 - a)).min()``.

    Examples
    --------
    >>> pm.draw(pml.NoisyComonotonicLiebscher.dist([[0.4], [0.8]], 0.01), 100).shape
    (100, 2)
    """

    @classmethod
    @one_at_a_time()
    def dist(cls, a: Any, variance: Any, **kwargs: Any) -> TensorVariable:
        a, variance = as_float(a), as_float(variance)
        stick_breaking(a)  # Refuses a wrong shape, and constants outside [0, 1].
        d, _ = arguments.core_shape(a, 2)
        if d is None or d < 2:
            raise ValueError(
                f"a must have shape (..., d, K - 1) with a known d >= 2, not {a.type.shape}. Give "
                "one row per variable."
            )
        _refuse_impossible(known_value(a), known_value(variance))
        return cls._wrap(NoisyComonotonic(a, variance, d), **kwargs)


def _refuse_impossible(a: np.ndarray | None, variance: np.ndarray | None) -> None:
    if variance is None:
        return
    limit = np.asarray(0.25) if a is None else (a * (1 - a)).min(axis=(-2, -1))
    if not np.all((variance == 0) | ((variance > 0) & (variance < limit))):
        raise ValueError(
            f"variance={variance} is impossible: a Beta stick with mean a has a variance below "
            f"a * (1 - a), here {limit.min():.4g}. Give a smaller one that is not negative, or "
            "move the means towards 0.5."
        )

"""The base families, as PyMC distributions."""

from typing import Any

from pytensor.tensor import TensorVariable

from pymc_liebscher.distributions.base import CopulaDistribution, dimension
from pymc_liebscher.families import (
    ali_mikhail_haq,
    clayton,
    comonotonic,
    frank,
    galambos,
    gaussian,
    gumbel,
    gumbel_barnett,
    husler_reiss,
    independence,
    joe,
)


class Independence(CopulaDistribution):
    r"""The product copula: independent uniform variables.

    .. math:: C(u) = \prod_j u_j

    ===============  ========================
    Support          :math:`(0, 1)^d`
    Tail dependence  none
    ===============  ========================

    Parameters
    ----------
    d : int, default 2
        The number of variables.

    Examples
    --------
    >>> pm.draw(pml.Independence.dist(), 100).shape
    (100, 2)
    """

    @classmethod
    def dist(cls, d: int = 2, **kwargs: Any) -> TensorVariable:
        return cls._wrap(independence.Independence(dimension(d)), **kwargs)


class Comonotonic(CopulaDistribution):
    r"""The minimum copula: all variables are equal.

    It has no density. Fit models that contain it with :class:`Simulator`.

    .. math:: C(u) = \min_j u_j

    ===============  ========================
    Support          :math:`(0, 1)^d`
    Tail dependence  both, complete
    ===============  ========================

    Parameters
    ----------
    d : int, default 2
        The number of variables.

    Examples
    --------
    >>> pm.draw(pml.Comonotonic.dist(), 100).shape
    (100, 2)
    """

    @classmethod
    def dist(cls, d: int = 2, **kwargs: Any) -> TensorVariable:
        return cls._wrap(comonotonic.Comonotonic(dimension(d)), **kwargs)


class Clayton(CopulaDistribution):
    r"""The Clayton copula.

    .. math:: C(u) = \Big(1 + \sum_j (u_j^{-\theta} - 1)\Big)^{-1/\theta}

    ===============  ========================
    Support          :math:`(0, 1)^d`
    Tail dependence  lower
    ===============  ========================

    Parameters
    ----------
    theta : tensor_like of float
        Positive. Independence is the limit at 0.
    d : int, default 2
        The number of variables.

    Examples
    --------
    >>> pm.draw(pml.Clayton.dist(2.0), 100).shape
    (100, 2)
    """

    @classmethod
    def dist(cls, theta: Any, d: int = 2, **kwargs: Any) -> TensorVariable:
        return cls._wrap(clayton.Clayton(theta, dimension(d)), **kwargs)


class Gumbel(CopulaDistribution):
    r"""The Gumbel copula. ``pm.Gumbel`` is another thing: a univariate distribution.

    .. math:: C(u) = \exp\Big(-\Big(\sum_j (-\log u_j)^\theta\Big)^{1/\theta}\Big)

    ===============  ========================
    Support          :math:`(0, 1)^d`
    Tail dependence  upper
    ===============  ========================

    Parameters
    ----------
    theta : tensor_like of float
        At least 1, which is independence.
    d : int, default 2
        The number of variables.

    Examples
    --------
    >>> pm.draw(pml.Gumbel.dist(2.0), 100).shape
    (100, 2)
    """

    @classmethod
    def dist(cls, theta: Any, d: int = 2, **kwargs: Any) -> TensorVariable:
        return cls._wrap(gumbel.Gumbel(theta, dimension(d)), **kwargs)


class Frank(CopulaDistribution):
    r"""The Frank copula.

    .. math:: C(u) = -\frac{1}{\theta} \log\Big(1 +
            \frac{\prod_j (e^{-\theta u_j} - 1)}{(e^{-\theta} - 1)^{d-1}}\Big)

    ===============  ========================
    Support          :math:`(0, 1)^d`
    Tail dependence  none
    ===============  ========================

    Parameters
    ----------
    theta : tensor_like of float
        Any real number if d = 2, otherwise not negative. 0 is independence.
    d : int, default 2
        The number of variables.

    Examples
    --------
    >>> pm.draw(pml.Frank.dist(-4.0), 100).shape
    (100, 2)
    """

    @classmethod
    def dist(cls, theta: Any, d: int = 2, **kwargs: Any) -> TensorVariable:
        return cls._wrap(frank.Frank(theta, dimension(d)), **kwargs)


class Joe(CopulaDistribution):
    r"""The Joe copula.

    .. math:: C(u) = 1 - \Big(1 - \prod_j \big(1 - (1 - u_j)^\theta\big)\Big)^{1/\theta}

    ===============  ========================
    Support          :math:`(0, 1)^d`
    Tail dependence  upper
    ===============  ========================

    Parameters
    ----------
    theta : tensor_like of float
        At least 1, which is independence.
    d : int, default 2
        The number of variables.

    Examples
    --------
    >>> pm.draw(pml.Joe.dist(2.0), 100).shape
    (100, 2)
    """

    @classmethod
    def dist(cls, theta: Any, d: int = 2, **kwargs: Any) -> TensorVariable:
        return cls._wrap(joe.Joe(theta, dimension(d)), **kwargs)


class AliMikhailHaq(CopulaDistribution):
    r"""The bivariate Ali-Mikhail-Haq copula, for weak dependence of either sign.

    .. math:: C(u, v) = \frac{uv}{1 - \theta (1 - u)(1 - v)}

    ===============  ========================
    Support          :math:`(0, 1)^2`
    Tail dependence  lower, at theta = 1 only
    ===============  ========================

    Parameters
    ----------
    theta : tensor_like of float
        In [-1, 1]. 0 is independence.

    Examples
    --------
    >>> pm.draw(pml.AliMikhailHaq.dist(0.5), 100).shape
    (100, 2)
    """

    @classmethod
    def dist(cls, theta: Any, **kwargs: Any) -> TensorVariable:
        return cls._wrap(ali_mikhail_haq.AliMikhailHaq(theta), **kwargs)


class GumbelBarnett(CopulaDistribution):
    r"""The bivariate Gumbel-Barnett copula, for negative dependence.

    .. math:: C(u, v) = uv \exp(-\theta \log u \log v)

    ===============  ========================
    Support          :math:`(0, 1)^2`
    Tail dependence  none
    ===============  ========================

    Parameters
    ----------
    theta : tensor_like of float
        In [0, 1]. 0 is independence.

    Examples
    --------
    >>> pm.draw(pml.GumbelBarnett.dist(0.5), 100).shape
    (100, 2)
    """

    @classmethod
    def dist(cls, theta: Any, **kwargs: Any) -> TensorVariable:
        return cls._wrap(gumbel_barnett.GumbelBarnett(theta), **kwargs)


class Galambos(CopulaDistribution):
    r"""The bivariate Galambos copula, of extreme-value type.

    .. math:: C(u, v) = uv \exp\big((x^{-\theta} + y^{-\theta})^{-1/\theta}\big),
            \quad x = -\log u,\ y = -\log v

    ===============  ========================
    Support          :math:`(0, 1)^2`
    Tail dependence  upper
    ===============  ========================

    Parameters
    ----------
    theta : tensor_like of float
        Positive. Independence is the limit at 0.

    Examples
    --------
    >>> pm.draw(pml.Galambos.dist(1.5), 100).shape
    (100, 2)
    """

    @classmethod
    def dist(cls, theta: Any, **kwargs: Any) -> TensorVariable:
        return cls._wrap(galambos.Galambos(theta), **kwargs)


class HuslerReiss(CopulaDistribution):
    r"""The bivariate Husler-Reiss copula, of extreme-value type.

    .. math:: -\log C(u, v) = x \Phi\Big(\frac{1}{\theta} + \frac{\theta}{2} \log\frac{x}{y}\Big)
            + y \Phi\Big(\frac{1}{\theta} + \frac{\theta}{2} \log\frac{y}{x}\Big),
            \quad x = -\log u,\ y = -\log v

    ===============  ========================
    Support          :math:`(0, 1)^2`
    Tail dependence  upper
    ===============  ========================

    Parameters
    ----------
    theta : tensor_like of float
        Positive. Independence is the limit at 0.

    Examples
    --------
    >>> pm.draw(pml.HuslerReiss.dist(1.5), 100).shape
    (100, 2)
    """

    @classmethod
    def dist(cls, theta: Any, **kwargs: Any) -> TensorVariable:
        return cls._wrap(husler_reiss.HuslerReiss(theta), **kwargs)


class Gaussian(CopulaDistribution):
    r"""The bivariate Gaussian copula.

    .. math:: C(u, v) = \Phi_\rho\big(\Phi^{-1}(u), \Phi^{-1}(v)\big)

    ===============  ========================
    Support          :math:`(0, 1)^2`
    Tail dependence  none
    ===============  ========================

    Parameters
    ----------
    rho : tensor_like of float
        The correlation, in (-1, 1).

    Examples
    --------
    >>> pm.draw(pml.Gaussian.dist(0.5), 100).shape
    (100, 2)
    """

    @classmethod
    def dist(cls, rho: Any, **kwargs: Any) -> TensorVariable:
        return cls._wrap(gaussian.Gaussian(rho), **kwargs)

"""Copulas that are hard on a quadrature, each built on demand."""

import numpy as np
import pytensor.tensor as pt
import pytest

import pymc_liebscher as pml


class Tawn(pml.BivariateFamily):
    """Khoudraji-Gumbel as a user would write it, so that its ridge is not known in advance."""

    bounds = {"theta": (1, np.inf), "p": (0, 1), "q": (0, 1)}  # noqa: RUF012

    @staticmethod
    def log_cdf(log_u, log_v, theta, p, q):
        a, b = theta * pt.log(-p * log_u), theta * pt.log(-q * log_v)
        larger = pt.maximum(a, b)
        joint = pt.exp((larger + pt.log(pt.exp(a - larger) + pt.exp(b - larger))) / theta)
        return (1 - p) * log_u + (1 - q) * log_v - joint


class MarshallOlkin(pml.BivariateFamily):
    """A user's family with a singular curve that it does not declare."""

    bounds = {"p": (0, 1), "q": (0, 1)}  # noqa: RUF012

    @staticmethod
    def log_cdf(log_u, log_v, p, q):
        return (1 - p) * log_u + (1 - q) * log_v + pt.minimum(p * log_u, q * log_v)


THREE_CURVES = np.array([[0.1, 0.3, 0.6], [0.5, 0.35, 0.15]])
PAPER_EXAMPLE = np.array([[1 / 3, 2 / 3], [3 / 4, 1 / 4]])


def slow(case):
    return pytest.param(case, marks=pytest.mark.slow)


def minimum():
    return pml.Comonotonic.dist()


def countermonotonic():
    return pml.Rotated.dist(minimum(), [True, False])


def three_curves():
    return pml.ComonotonicLiebscher.dist(THREE_CURVES)


def root_links(first, second, thetas=(0.6, 1.5)):
    return pml.IterativeLiebscher.dist([first, second], [[pml.RootLink(t) for t in thetas]])


def disguised(copula):
    """The same copula, as a product that no closed form covers."""
    return pml.Khoudraji.dist(copula, [1.0, 1.0], pml.AliMikhailHaq.dist(0.5))


SMOOTH = {
    "khoudraji-clayton": lambda: pml.KhoudrajiClayton.dist(5.0, 0.3, 0.8),
    "sharp-clayton": lambda: pml.KhoudrajiClayton.dist(200.0, 0.92, 1.0),
    "khoudraji-frank": lambda: pml.Khoudraji.dist(pml.Frank.dist(-60.0), [0.95, 0.8]),
    "khoudraji-gaussian": lambda: pml.Khoudraji.dist(pml.Gaussian.dist(0.99), [0.6, 0.95]),
    "two-ridges": lambda: pml.Khoudraji.dist(
        pml.Joe.dist(30.0), [0.3, 0.5], pml.Clayton.dist(40.0)
    ),
    "extreme-value": lambda: pml.Khoudraji.dist(
        pml.Galambos.dist(20.0), [0.3, 0.6], pml.HuslerReiss.dist(8.0)
    ),
    "rotated-product": lambda: pml.Rotated.dist(
        pml.KhoudrajiClayton.dist(30.0, 0.6, 0.9), [False, True]
    ),
    "root-links": lambda: root_links(pml.Gumbel.dist(15.0), pml.Clayton.dist(10.0)),
}
SINGULAR = {
    "three-curves": three_curves,
    "mixed": lambda: pml.Khoudraji.dist(minimum(), [0.4, 0.7], pml.Clayton.dist(8.0)),
    "crossing": lambda: pml.Khoudraji.dist(minimum(), [0.6, 0.4], countermonotonic()),
    "rotated-curves": lambda: pml.Rotated.dist(three_curves(), [True, False]),
    "nested": lambda: pml.Khoudraji.dist(
        pml.Rotated.dist(pml.ComonotonicLiebscher.dist(PAPER_EXAMPLE), [True, True]),
        [0.8, 0.6],
        minimum(),
    ),
    "curved-links": lambda: root_links(minimum(), minimum()),
}
HARD = SMOOTH | SINGULAR

"""Every family and construction, for the tests that all of them must pass.

``build(m, *parameters)`` makes the copula from ``m``: the package, or the mpmath oracle.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pymc_liebscher as pml
from pymc_liebscher.core.archimedean import Archimedean
from pymc_liebscher.distributions.variable import as_copula, copula_variable
from tests import oracle

EXTREME_LEVELS = (1e-300, 1e-10, 0.3, 0.7, 1 - 1e-15)
MODERATE_LEVELS = (1e-6, 0.3, 0.7, 1 - 1e-6)


class FGM(pml.BivariateFamily):
    bounds: ClassVar = {"theta": (-1, 1)}

    @staticmethod
    def log_cdf(log_u, log_v, theta):
        return log_u + log_v + pt.log1p(theta * pt.expm1(log_u) * pt.expm1(log_v))


def _on_last_axes(entries):
    if not isinstance(entries, list):
        return pt.as_tensor(np.float64(entries)) if np.isscalar(entries) else entries
    axis = -2 if isinstance(entries[0], list) else -1
    return pt.stack(pt.broadcast_arrays(*map(_on_last_axes, entries)), axis=axis)


class Library:
    """The package, with the oracle's way of calling: nested lists whose entries may vary by row."""

    def __getattr__(self, name):
        public = FGM if name == "FGM" else getattr(pml, name)
        return getattr(public, "dist", public)

    def Khoudraji(self, copula, shapes, other=None):
        return pml.Khoudraji.dist(copula, _on_last_axes(shapes), other)

    def Liebscher(self, components, exponents):
        return pml.Liebscher.dist(components, _on_last_axes(exponents))

    def Mixture(self, weights, components):
        return copula_variable(as_copula(pm.Mixture.dist(_on_last_axes(weights), components)))

    def ComonotonicLiebscher(self, exponents):
        return pml.ComonotonicLiebscher.dist(_on_last_axes(exponents))


@dataclass(frozen=True)
class Case:
    name: str
    build: Callable
    typical: tuple
    extremes: tuple = ()
    d: int = 2
    levels: tuple = EXTREME_LEVELS
    smooth: bool = True
    slow: bool = False

    def dist(self, *parameters):
        return self.build(Library(), *(parameters or self.typical))

    @property
    def points(self):
        if self.d == 2:
            return np.array(list(product(self.levels, repeat=2)))
        rng = np.random.default_rng(self.d)
        count = 6 if self.d < 5 else 1
        return np.vstack([rng.choice(self.levels, (count, self.d)), rng.random((1, self.d))])


class Family:
    """A textbook cdf, typical parameters, then the ends of their range; several go in tuples.

    Upper tails are compared with mpmath where ``tails(*parameters)`` holds, since it subtracts.
    """

    def __init__(self, cdf, *settings, tails=lambda *_: True, smallest=0.0):
        self.cdf, self.tails, self.smallest = cdf, tails, smallest
        self.settings = [s if isinstance(s, tuple) else (s,) for s in settings]


def moderate(*parameters):
    return all(1e-3 < value < 10 for value in parameters)


def never(*_):
    return False


def mild(*parameters):
    return max(parameters) < 10


@oracle.family
def plackett(theta, u, v):
    s = 1 + (u + v) * (theta - 1)
    return u * v * (2 * theta) / (s + (s * s - u * v * (4 * theta * (theta - 1))) ** 0.5)


FAMILIES = {
    "Clayton": Family(oracle.Clayton, 3.0, 1e-8, 200.0, 1000.0, tails=lambda t: t < 10),
    "Gumbel": Family(oracle.Gumbel, 2.5, 1.0, 1 + 1e-8, 1000.0, tails=moderate),
    "Frank": Family(oracle.Frank, -6.0, 0.0, 1e-8, -1e-8, 1000.0, -1000.0),
    "Joe": Family(oracle.Joe, 2.5, 1.0, 1 + 1e-8, 1000.0, tails=moderate),
    "AliMikhailHaq": Family(oracle.AliMikhailHaq, -0.7, 0.0, 1e-8, 1.0, -1.0),
    "GumbelBarnett": Family(oracle.GumbelBarnett, 0.7, 0.0, 1e-8, 1.0, smallest=1e-20),
    "Galambos": Family(oracle.Galambos, 1.5, 1e-8, 1000.0, tails=moderate),
    "HuslerReiss": Family(oracle.HuslerReiss, 2.0, 1e-8, 1000.0, tails=moderate),
    "Gaussian": Family(oracle.Gaussian, -0.6, 0.0, 1e-8, 0.9999, -0.9999, tails=never),
    "StudentT": Family(
        oracle.StudentT, (4.0, -0.6), (1.2, 0.0), (1000.0, 0.9999), (2.5, -0.9999), tails=never
    ),
    "Plackett": Family(plackett, 8.0, 1.0, 1 + 1e-8, 1e-6, 1e6),
    "FarlieGumbelMorgenstern": Family(oracle.FGM, -0.7, 0.0, 1.0, -1.0),
    "BB1": Family(oracle.BB1, (1.5, 2.0), (1e-8, 1.0), (2.0, 1 + 1e-8), (30.0, 30.0), tails=mild),
    "BB6": Family(
        oracle.BB6, (1.5, 2.0), (1.0, 1.0), (1 + 1e-8, 1 + 1e-8), (15.0, 60.0), tails=mild
    ),
    "BB7": Family(oracle.BB7, (2.0, 1.5), (1.0, 1e-8), (1 + 1e-8, 3.0), (15.0, 1000.0), tails=mild),
    "BB8": Family(
        oracle.BB8,
        (4.0, 0.7),
        (1.0, 0.5),
        (1 + 1e-8, 1 - 1e-12),
        (3.0, 1.0),
        (3.0, 1e-8),
        (1000.0, 0.1),
    ),
}


def _cases_of(name):
    typical, *ends = FAMILIES[name].settings

    def plain(m, *parameters, **options):
        return (FAMILIES[name].cdf if m is oracle else getattr(m, name))(*parameters, **options)

    yield Case(name, plain, typical, tuple(ends))
    edges = [(*typical, *shapes) for shapes in [(1.0, 0.2), (0.6, 0.0), (0.0, 0.0), (1.0, 1.0)]]
    yield Case(
        f"Khoudraji-{name}",
        lambda m, *p: m.Khoudraji(plain(m, *p[:-2]), list(p[-2:])),
        (*typical, 0.3, 0.8),
        (*((*end, 0.3, 0.8) for end in ends), *edges),
        slow=name not in ("Clayton", "Gumbel", "Frank", "Gaussian", "BB1"),
    )
    if issubclass(getattr(pml, name).family, Archimedean):
        positive = tuple(map(abs, typical))
        yield Case(
            f"Khoudraji-{name}-4d",
            lambda m, *p: m.Khoudraji(plain(m, *p[:-1], d=4), [p[-1], 0.9, 1.0, 0.5]),
            (*positive, 0.3),
            (*((*end, 0.3) for end in ends if min(end) >= 0), (*positive, 0.0)),
            d=4,
        )


def _three_components(m, a, b, p):
    components = [m.Clayton(a), m.Gumbel(b), m.Independence()]
    return m.Liebscher(components, [[p, 0.75 - p, 0.25], [0.125, 0.625, 0.25]])


def _nested(m, theta, p, d):
    inner = m.Khoudraji(m.Gumbel(theta, d=d), [0.5, *[0.75] * (d - 1)], m.Frank(3.0, d=d))
    return m.Khoudraji(inner, [*[0.875] * (d - 1), p], m.Clayton(2.0, d=d))


def _many_alike(m, theta, d):
    weights = np.random.default_rng(0).multinomial(64, np.ones(6) / 6, size=d) / 64
    components = [m.Clayton(theta * k, d=d) for k in range(1, 6)]
    return m.Liebscher([*components, m.Independence(d=d)], weights.tolist())


def _rotated_component(m, theta, p, flip):
    d = len(flip)
    return m.Khoudraji(m.Rotated(m.Gumbel(theta, d=d), flip), [p, *[0.8] * (d - 1)])


def _iterative(m, theta, a):
    links = [[m.RootLink(theta), m.PowerLink(a)], [m.PowerLink(0.3), m.RootLink(2.0)]]
    return m.IterativeLiebscher([m.Gumbel(4.0), m.Frank(-3.0), m.Clayton(2.0)], links)


def _own_links(m, b, a):
    links = [[lambda t: t * b / (t * (b - 1) + 1), lambda t: t ** (1 - a)]]
    return m.IterativeLiebscher([m.Gumbel(4.0), m.Clayton(2.0)], links)


def _mixed_component(m, theta, w, d):
    parts = [m.Clayton(theta, d=d), m.Gumbel(2.0, d=d), m.Independence(d=d)]
    return m.Khoudraji(m.Mixture([w, 0.75 - w, 0.25], parts), [0.5, *[0.875] * (d - 1)])


CASES = [
    *(case for name in FAMILIES for case in _cases_of(name)),
    Case(
        "KhoudrajiClayton",
        lambda m, *p: m.KhoudrajiClayton(*p),
        (5.0, 0.3, 0.8),
        ((200.0, 0.3, 0.8),),
    ),
    Case("Independence-3d", lambda m: m.Independence(d=3), (), d=3),
    Case("Joe-3d", lambda m, t: m.Joe(t, d=3), (2.0,), ((1000.0,),), d=3),
    Case("three-components", _three_components, (4.0, 3.0, 0.5), ((1000.0, 1000.0, 0.75),)),
    Case("nested", lambda m, *p: _nested(m, *p, 2), (3.0, 0.4), ((1000.0, 1.0), (3.0, 0.0))),
    Case("nested-5d", lambda m, *p: _nested(m, *p, 5), (3.0, 0.4), ((1000.0, 1.0),), d=5),
    Case("many-alike", lambda m, t: _many_alike(m, t, 2), (2.0,), ((200.0,),)),
    Case("many-alike-3d", lambda m, t: _many_alike(m, t, 3), (2.0,), ((200.0,),), d=3),
    Case("survival-Gumbel", lambda m, t: m.Rotated(m.Gumbel(t), [True, True]), (2.0,), ((9.0,),)),
    Case(
        "rotated-product",
        lambda m, t, p: m.Rotated(m.KhoudrajiClayton(t, p, 0.8), [False, True]),
        (5.0, 0.3),
        ((1000.0, 0.3),),
    ),
    Case(
        "rotated-component",
        lambda m, *p: _rotated_component(m, *p, [True, False]),
        (3.0, 0.4),
        ((9.0, 0.4), (3.0, 0.0)),
    ),
    Case(
        "rotated-component-3d",
        lambda m, *p: _rotated_component(m, *p, [True, False, True]),
        (2.0, 0.4),
        ((2.0, 0.0),),
        d=3,
        levels=(0.01, 0.3, 0.7, 0.99),
    ),
    Case("mixture", lambda m, *p: _mixed_component(m, *p, 2), (3.0, 0.25), ((200.0, 0.0),)),
    Case("mixture-3d", lambda m, *p: _mixed_component(m, *p, 3), (3.0, 0.25), d=3, slow=True),
    Case("iterative", _iterative, (0.7, 0.4), ((0.5, 0.0), (1000.0, 1.0))),
    Case("own-links", _own_links, (2.0, 0.4), levels=MODERATE_LEVELS),
    Case("own-family", lambda m, t, p: m.Khoudraji(m.FGM(t), [p, 0.8]), (0.9, 0.5), ((-0.9, 0.0),)),
    Case("Comonotonic-3d", lambda m: m.Comonotonic(d=3), (), d=3, smooth=False),
    Case(
        "ComonotonicLiebscher",
        lambda m, p: m.ComonotonicLiebscher(
            [[p, 0.5 - p, 0.125, 0.25, 0.125], [0.125, 0.25, 0.0, 0.125, 0.5]]
        ),
        (0.375,),
        ((0.0,),),
        smooth=False,
    ),
    Case(
        "comonotonic-times-Clayton",
        lambda m, t: m.Khoudraji(m.Comonotonic(), [0.3, 0.6], m.Clayton(t)),
        (3.0,),
        smooth=False,
    ),
]

"""Measures of bivariate Archimedean copulas, from their generator phi."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.families.ali_mikhail_haq import AliMikhailHaq
from pymc_liebscher.families.archimedean import Archimedean
from pymc_liebscher.families.frank import Frank
from pymc_liebscher.families.gumbel_barnett import GumbelBarnett
from pymc_liebscher.families.point import Coordinate
from pymc_liebscher.measures.quadrature import interior, unit_rule
from pymc_liebscher.numerics.logspace import log_exprel

HasGenerator = Archimedean | AliMikhailHaq | GumbelBarnett
_NODES = 96


def kendall_excess(copula: HasGenerator, t: Coordinate) -> TensorVariable:
    """Return K(t) - t = -phi(t) / phi'(t)."""
    if isinstance(copula, Archimedean):
        return pt.exp(copula.log_generator(t) - copula.log_slope(t))
    if isinstance(copula, AliMikhailHaq):
        return pt.exp(t.log_rest - t.x) * _growth((1 - copula.theta) * pt.expm1(t.x))
    return pt.exp(t.log_x - t.x) * _growth(copula.theta * t.x)


def _growth(z: TensorVariable) -> TensorVariable:
    """Return (1 + z) log(1 + z) / z, which is 1 at z = 0."""
    return pt.exp(-log_exprel(-pt.log1p(z)))


def archimedean_tau(copula: HasGenerator) -> TensorVariable:
    t, weights = unit_rule(_NODES, copula.batch_ndim)
    return 1 - 4 * (weights * kendall_excess(copula, interior(t))).sum(axis=0)


def frank_rho(copula: Frank) -> TensorVariable:
    """Return 1 - 12 (D1 - D2) / theta, with the two Debye functions as one integral."""
    s, weights = unit_rule(_NODES, copula.batch_ndim)
    small = pt.abs(copula.theta) < 1e-2
    size = pt.abs(pt.switch(small, 1.0, copula.theta))
    debye = (weights * (1 - 2 * s) * pt.exp(-log_exprel(size * s))).sum(axis=0)
    series = copula.theta / 6 - copula.theta**3 / np.float64(450)
    return pt.switch(small, series, pt.sign(copula.theta) * (1 - 12 * debye / size))

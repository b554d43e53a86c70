"""A copula's probabilities as compiled Ops, with the same values as its own methods."""

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.compiler import rowwise
from pymc_liebscher.core.copula import Copula, Sides
from pymc_liebscher.core.point import Point
from pymc_liebscher.numerics.logspace import rarely_impossible, restore_infinity


def log_density(copula: Copula, point: Point) -> TensorVariable:
    """Return ``copula.log_density(point)``, and -inf where the density is zero."""
    if copula.is_independence:
        return copula.log_density(point)
    # A shortcut doubles the time to record, which only tapes beyond the plane take long over.
    finish = rarely_impossible if copula.d == 2 else restore_infinity
    return rowwise(lambda c, p: finish(c.log_density(p)), copula, point)


def log_prob(copula: Copula, point: Point, sides: Sides) -> TensorVariable:
    """Return ``copula.log_prob(point, sides)``."""
    return rowwise(lambda c, p: c.log_prob(p, sides), copula, point)


def log_cdf(copula: Copula, point: Point) -> TensorVariable:
    return rowwise(lambda c, p: c.log_cdf(p), copula, point)


def log_prob_table(copula: Copula, point: Point) -> TensorVariable:
    """Return ``copula.log_prob_table`` for all coordinates."""
    table = rowwise(lambda c, p: pt.moveaxis(c.log_prob_table(p, range(c.d)), 0, -1), copula, point)
    return pt.moveaxis(table, -1, 0)

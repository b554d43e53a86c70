"""The log-density that models evaluate."""

from pytensor.tensor import TensorVariable

from pymc_liebscher.families.base import Copula
from pymc_liebscher.families.point import Point


def log_density(copula: Copula, point: Point) -> TensorVariable:
    """Return the log-density of ``copula`` at ``point``."""
    return copula.log_density(point)

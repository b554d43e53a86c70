"""A user's family stays off the tape: it may need PyTensor's rewrites, and it may be edited."""

import copy
from typing import ClassVar, cast

from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.product import Factor, Product
from pymc_liebscher.families.base import AT, BELOW, Copula, Parametrised, Sides
from pymc_liebscher.families.custom import Custom
from pymc_liebscher.families.independence import Independence
from pymc_liebscher.families.point import Point

_ATTRIBUTES: dict[Sides, str] = {
    (BELOW, BELOW): "cdf",
    (AT, BELOW): "by_u",
    (BELOW, AT): "by_v",
    (AT, AT): "density",
}


def has_user_formula(tree: Parametrised) -> bool:
    return isinstance(tree, Custom) or any(map(has_user_formula, tree._children()))


def with_user_parts_computed(copula: Copula, point: Point) -> Copula:
    """Return a copula with the same density at this point, whose other parts can go on a tape."""
    if not (isinstance(copula, Product) and copula.has_density and has_user_formula(copula)):
        return copula
    if all(isinstance(c, Independence) or has_user_formula(c) for c in copula.components):
        return copula
    result = copy.copy(copula)
    result.components = tuple(
        cast(Copula, _Computed(factor)) if has_user_formula(factor.copula) else factor.copula
        for factor in copula.factors(point)
    )
    return result


class _Computed(Parametrised):
    """A component whose parameters are the four values that a product's density asks of it."""

    d, has_density = 2, True
    core_ndims: ClassVar = dict.fromkeys(_ATTRIBUTES.values(), 0)

    def __init__(self, factor: Factor) -> None:
        for sides, name in _ATTRIBUTES.items():
            setattr(self, name, factor.copula.log_prob(factor.point, sides))

    def log_prob(self, point: Point, sides: Sides) -> TensorVariable:
        return getattr(self, _ATTRIBUTES[sides])

"""What the shape of a copula's tree says about it, whatever the values of its parameters."""

from collections.abc import Iterator

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.iterative import IterativeLiebscher
from pymc_liebscher.construction.liebscher import Khoudraji, Liebscher
from pymc_liebscher.construction.links import PowerLink
from pymc_liebscher.construction.product import Product
from pymc_liebscher.construction.rotated import Rotated, rotate
from pymc_liebscher.construction.sticks import stick_breaking
from pymc_liebscher.families.base import Copula
from pymc_liebscher.families.comonotonic import Comonotonic
from pymc_liebscher.families.extreme_value import ExtremeValueTails
from pymc_liebscher.families.independence import Independence
from pymc_liebscher.families.point import stack_last
from pymc_liebscher.numerics.logspace import as_float


def batch_zeros(copula: Copula) -> TensorVariable:
    """Return zeros with the batch shape of the parameters."""
    leaves = zip(copula.parameters, copula.parameter_ndims, strict=True)
    zeros = (pt.zeros_like(tensor[(..., *[0] * core_ndim)]) for tensor, core_ndim in leaves)
    return sum(zeros, start=as_float(0.0))


def powers(product: Liebscher, k: int) -> tuple[TensorVariable, TensorVariable]:
    """Return the two exponents of component k."""
    if isinstance(product, Khoudraji):
        # Stacking the shapes into a matrix, only to index it, is slow to compile.
        p, q = product.shapes[..., 0], product.shapes[..., 1]
        return (p, q) if k == 0 else (1 - p, 1 - q)
    return product.exponents[..., 0, k], product.exponents[..., 1, k]


def simplified(copula: Copula) -> Copula:
    """Return the same bivariate copula, with power links and nested powers as one Liebscher."""
    if isinstance(copula, Rotated):
        base, flip = simplified(copula.base), copula.flip
        if isinstance(base, Independence) or (isinstance(base, Comonotonic) and all(flip)):
            return base
        return rotate(base, flip)
    if isinstance(copula, Product) and (exponents := _exponents(copula)) is not None:
        parts = [simplified(part) for part in copula.components]
        if any(isinstance(part, Liebscher) for part in parts):
            return _flattened(parts, exponents)
        if isinstance(copula, Khoudraji):
            return Khoudraji(parts, copula.shapes)
        return Liebscher(parts, exponents)
    return copula


def _exponents(product: Product) -> TensorVariable | None:
    """Return the exponents (..., 2, K), and None if some link is not a power."""
    if isinstance(product, Liebscher):
        return product.exponents
    assert isinstance(product, IterativeLiebscher)
    if not product.links:
        return as_float([[1.0], [1.0]])
    if not all(isinstance(link, PowerLink) for link in product.flat_links):
        return None
    sticks = (stack_last(link.parameters[0] for link in row) for row in product.links)
    return stick_breaking(stack_last(sticks))


def _flattened(components: list[Copula], exponents: TensorVariable) -> Liebscher:
    flat: list[Copula] = []
    columns = []
    for k, component in enumerate(components):
        if isinstance(component, Liebscher):
            flat += component.components
            inner = [component.exponents[..., i] for i in range(len(component.components))]
            columns += [exponents[..., k] * column for column in inner]
        else:
            flat.append(component)
            columns.append(exponents[..., k])
    return Liebscher(flat, stack_last(columns))


def power_factors(copula: Copula) -> Iterator[Copula]:
    """Yield the components of a product of powers, or else the copula itself."""
    if isinstance(copula, Liebscher):
        for component in copula.components:
            yield from power_factors(component)
    else:
        yield copula


def is_extreme_value(copula: Copula) -> bool:
    """Whether a bivariate copula is max-stable for all values of its parameters."""
    stable = Independence | Comonotonic | ExtremeValueTails
    return all(isinstance(factor, stable) for factor in power_factors(simplified(copula)))


def comonotonic_exponents(copula: Copula) -> TensorVariable | None:
    """Return the exponents (..., 2, K) of the comonotonic components of a simplified copula.

    The result is None unless there is one, and every other component is independence.
    """
    if isinstance(copula, Comonotonic):
        return as_float([[1.0], [1.0]])
    if not isinstance(copula, Liebscher):
        return None
    parts = copula.components
    columns = [k for k, part in enumerate(parts) if isinstance(part, Comonotonic)]
    if not columns or not all(isinstance(part, Comonotonic | Independence) for part in parts):
        return None
    return copula.exponents if len(columns) == len(parts) else copula.exponents[..., columns]

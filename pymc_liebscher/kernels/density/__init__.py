"""The log-density that models evaluate: a compiled kernel where one exists, else a tape.

The kernel covers each bivariate family, alone or times independence, and rotations of those.
"""

from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.liebscher import Khoudraji, Liebscher
from pymc_liebscher.construction.rotated import Rotated
from pymc_liebscher.families.base import Copula
from pymc_liebscher.families.independence import Independence
from pymc_liebscher.families.point import Point
from pymc_liebscher.kernels.density.definition import FAMILY_CLASSES


def log_density(copula: Copula, point: Point) -> TensorVariable:
    """Return the log-density of ``copula`` at ``point``, and -inf where the density is zero."""
    if copula.d == 2 and isinstance(copula, Rotated):
        pairs = zip(point, copula.flip, strict=True)
        return log_density(copula.base, Point(u.reflected if flip else u for u, flip in pairs))
    if isinstance(copula, Independence):
        # Zero is not worth a compiled kernel.
        return copula.log_density(point)
    family, exponents = _family_and_exponents(copula)
    # A subclass may have changed the formulas.
    if family.d != 2 or type(family) not in FAMILY_CLASSES.values():
        from pymc_liebscher.kernels import taped

        return taped.log_density(copula, point)

    from pymc_liebscher.kernels.density.op import broadcast_call

    inputs = [*family.parameters, *(u.log_x for u in point), *(u.x for u in point), *exponents]
    return broadcast_call(type(family).__name__, inputs, [None])[0]


def _family_and_exponents(copula: Copula) -> tuple[Copula, list[TensorVariable]]:
    """Split a product with independence into its other part, and the shapes and complements."""
    if copula.d == 2 and isinstance(copula, Liebscher) and len(copula.components) == 2:
        for k, other in ((0, 1), (1, 0)):
            if isinstance(copula.components[other], Independence):
                return copula.components[k], [*_column(copula, k), *_column(copula, other)]
    return copula, []


def _column(copula: Liebscher, k: int) -> list[TensorVariable]:
    if isinstance(copula, Khoudraji):
        return [1 - copula.shapes[..., j] if k else copula.shapes[..., j] for j in range(2)]
    return [copula.exponents[..., j, k] for j in range(2)]

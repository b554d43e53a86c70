"""The product copula."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import ABOVE, BELOW, Exchangeable, Sides, masked_sums, subset_masks
from pymc_liebscher.core.geometry import Corner, Ridge, Tail
from pymc_liebscher.core.point import Coordinate, Point
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.core.terms import Terms
from pymc_liebscher.numerics.logspace import as_float
from pymc_liebscher.numerics.positive import Positive


class Independence(Exchangeable):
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

    References
    ----------
    Nelsen, R. B. (2006). An Introduction to Copulas, 2nd edition. Springer.

    Examples
    --------
    >>> pm.draw(pml.Independence.dist(), 100).shape
    (100, 2)
    """

    is_independence = is_max_stable = True

    def log_prob(self, point: Point, sides: Sides) -> TensorVariable:
        if self.d > 2 and ABOVE not in sides:
            return -masked_sums(point.stacked.x, np.array([[side is BELOW for side in sides]]))[0]
        terms = [
            -u.x if side is BELOW else u.log_rest
            for u, side in zip(point, sides, strict=True)
            if side in (BELOW, ABOVE)
        ]
        return pt.add(*terms) if len(terms) > 1 else terms[0] if terms else as_float(0.0)

    def terms(self, u: Coordinate, v: Coordinate) -> Terms:
        return Terms(as_float(0.0), *[Positive.one()] * 3)

    def log_prob_table(self, point: Point, active: Sequence[int]) -> TensorVariable:
        return -masked_sums(point.stacked.x, ~subset_masks(active, self.d))

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        return random.exponential((*size, self.d))

    def shocks(self) -> TensorVariable:
        return pt.constant(np.eye(self.d))

    def is_unchanged_by(self, flip: Sequence[bool]) -> bool:
        return True

    def kendall_tau(self) -> TensorVariable:
        return as_float(0.0)

    def spearman_rho(self) -> TensorVariable:
        return as_float(0.0)

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        return None

    def ridges(self) -> list[Ridge]:
        return []

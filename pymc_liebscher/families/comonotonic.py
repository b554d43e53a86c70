"""The minimum copula: all coordinates are one uniform variable."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import ABOVE, AT, BELOW, Exchangeable, NoDensityError, Side, Sides
from pymc_liebscher.core.geometry import DIAGONAL, LOWER, UPPER, Corner, Ridge, Tail
from pymc_liebscher.core.point import Coordinate, Point
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.numerics.logspace import LOG_ZERO, as_float, log_subtract


class Comonotonic(Exchangeable):
    r"""The minimum copula: all variables are equal.

    It has no density. Fit models that contain it with :class:`Simulator`.

    .. math:: C(u) = \min_j u_j

    ===============  ========================
    Support          :math:`(0, 1)^d`
    Tail dependence  both, complete
    ===============  ========================

    It is the upper Frechet-Hoeffding bound of all copulas.

    Parameters
    ----------
    d : int, default 2
        The number of variables.

    References
    ----------
    Nelsen, R. B. (2006). An Introduction to Copulas, 2nd edition. Springer.

    Examples
    --------
    >>> pm.draw(pml.Comonotonic.dist(), 100).shape
    (100, 2)
    """

    has_density = False
    is_max_stable = True

    def log_prob(self, point: Point, sides: Sides) -> TensorVariable:
        if sides.count(AT) > 1:
            raise NoDensityError
        if self.d > 2 and set(sides) == {BELOW}:
            return -point.stacked.x.max(axis=-1)

        def on(side: Side) -> list[Coordinate]:
            return [u for u, its_side in zip(point, sides, strict=True) if its_side is side]

        if AT in sides:
            [given] = on(AT)
            inside = [given.log_x >= u.log_x for u in on(BELOW)]
            inside += [given.log_x < u.log_x for u in on(ABOVE)]
            return pt.switch(reduce(pt.and_, inside), as_float(0.0), LOG_ZERO)
        if BELOW not in sides:
            return reduce(pt.minimum, [u.log_rest for u in point])
        log_ceiling = -reduce(pt.maximum, [u.x for u in on(BELOW)])
        if ABOVE not in sides:
            return log_ceiling
        return log_subtract(log_ceiling, -reduce(pt.minimum, [u.x for u in on(ABOVE)]))

    def log_prob_table(self, point: Point, active: Sequence[int]) -> TensorVariable:
        one_at = tuple(AT if j in active else BELOW for j in range(self.d))
        return pt.stack(pt.broadcast_arrays(self.log_cdf(point), self.log_prob(point, one_at)))

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        return pt.broadcast_to(random.exponential(size)[..., None], (*size, self.d))

    def shocks(self) -> TensorVariable:
        return as_float([[1.0]] * self.d)

    def is_unchanged_by(self, flip: Sequence[bool]) -> bool:
        return all(flip)

    def comonotonic_exponents(self) -> TensorVariable:
        return as_float([[1.0], [1.0]])

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        return pt.minimum(x, y) if corner in (LOWER, UPPER) else None

    def ridges(self) -> list[Ridge]:
        return [replace(DIAGONAL, log_density=lambda _: as_float(0.0))]

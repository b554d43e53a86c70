"""Frank: phi(u) = -log((1 - exp(-theta u)) / (1 - exp(-theta))).

Written with exprel, the bivariate formulas hold for both signs of theta and through zero.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.archimedean import Archimedean, log_geometric
from pymc_liebscher.core.bivariate import Reflective
from pymc_liebscher.core.copula import Constraint
from pymc_liebscher.core.geometry import Corner, Ridge, Tail, either_diagonal
from pymc_liebscher.core.point import Coordinate, shared, stack_last
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.core.ranges import Range
from pymc_liebscher.core.terms import Terms
from pymc_liebscher.numerics.graphs import leading
from pymc_liebscher.numerics.logspace import log_add, log_exprel
from pymc_liebscher.numerics.positive import Positive
from pymc_liebscher.numerics.quadrature import unit_rule


class Frank(Archimedean, Reflective):
    r"""The Frank copula.

    .. math:: C(u) = -\frac{1}{\theta} \log\Big(1 +
            \frac{\prod_j (e^{-\theta u_j} - 1)}{(e^{-\theta} - 1)^{d-1}}\Big)

    ===============  ========================
    Support          :math:`(0, 1)^d`
    Tail dependence  none
    ===============  ========================

    In two dimensions it equals its survival copula, and tends to perfect dependence of either sign
    as theta does to plus or minus infinity.

    Parameters
    ----------
    theta : tensor_like of float
        Any real number if d = 2, otherwise not negative. 0 is independence.
    d : int, default 2
        The number of variables.

    References
    ----------
    Genest, C. (1987). Frank's family of bivariate distributions. Biometrika 74, 549-555.

    Examples
    --------
    >>> pm.draw(pml.Frank.dist(-4.0), 100).shape
    (100, 2)
    """

    @property
    def ranges(self) -> dict[str, Range]:  # type: ignore[override]
        return {"theta": Range(-np.inf, np.inf) if self.d == 2 else Range(0, np.inf, "[)")}

    def constraints(self) -> list[Constraint]:
        [(holds, rule)] = super().constraints()
        return [(holds, rule if self.d == 2 else f"{rule} when d > 2")]

    def log_generator(self, u: Coordinate) -> TensorVariable:
        below, above = self.theta * pt.exp(-u.x), self.theta * pt.exp(u.log_rest)
        total = log_exprel(-self.theta)
        return Coordinate.from_tails(
            log_exprel(-below) - u.x - total, log_exprel(-above) + u.log_rest - below - total
        ).log_x

    def log_slope(self, u: Coordinate) -> TensorVariable:
        return u.x - log_exprel(self.theta * pt.exp(-u.x))

    def _log_remainder(self, log_t: TensorVariable) -> TensorVariable:
        """Return log(1 - z), where z = (1 - exp(-theta)) exp(-t)."""
        decay = Coordinate.from_log_x(log_t)
        return log_add(decay.log_rest, -self.theta - decay.x)

    def log_inverse(self, log_t: TensorVariable, order: int) -> TensorVariable:
        remainder = self._log_remainder(log_t)
        divisor = order * remainder if order else log_exprel(remainder)
        return log_exprel(-self.theta) - pt.exp(log_t) - divisor

    def log_inverse_table(self, log_t: TensorVariable, orders: np.ndarray) -> TensorVariable:
        # The polylogarithm of order 1 - k is z A(z) / (1 - z)**k, with A an Eulerian polynomial.
        z = -pt.expm1(-self.theta) * pt.exp(-pt.exp(log_t))
        powers = pt.maximum(z, 1e-30) ** leading(np.arange(orders[-1], dtype="float64"), log_t)
        polynomial = (leading(_eulerian_numbers(orders[-1])[orders - 1], log_t) * powers).sum(1)
        higher = leading(orders - 1, log_t) * self._log_remainder(log_t)
        return self.log_inverse(log_t, 1) - higher + pt.log(polynomial)

    @shared
    def _parts(self, u: Coordinate, v: Coordinate) -> tuple[Positive, Positive]:
        """Split exp(-theta C) in the proportions P(V <= v | u) and P(V > v | u)."""
        total = Positive.exprel(-self.theta)
        below = Positive.exp(-self.theta * u.u) * v.below * Positive.exprel(-self.theta * v.u)
        above = Positive.exp(-self.theta * v.u) * v.above * Positive.exprel(-self.theta * v.rest)
        return below / total, above / total

    @shared
    def terms(self, u: Coordinate, v: Coordinate) -> Terms:
        # The textbook's quotient is exp(-theta C) - 1, which is -theta C exprel(-theta C).
        below, above = self._parts(u, v)
        total = below + above
        of_c = Positive.exprel(total.logarithm())
        of_u, of_v = (Positive.exprel(-self.theta * w.u) for w in (u, v))
        ratio = of_u * of_v / (Positive.exprel(-self.theta) * of_c)
        share = of_c / total
        by_u, by_v = (
            Positive.exp(-self.theta * w.u) / e * share for w, e in [(u, of_u), (v, of_v)]
        )
        return Terms(ratio.logarithm(), by_u, by_v, by_u * by_v / of_c)

    def below_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self.terms(u, v).log_prob(u, v, at=(False, False))

    def at_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        below, above = self._parts(u, v)
        return (below / (below + above)).logarithm()

    def at_at(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        below, above = self._parts(u, v)
        scale = self.theta * (u.u + v.u) + log_exprel(-self.theta)
        return -scale - 2 * (below + above).logarithm()

    def log_frailty(self, random: Randomness, size: Shape) -> TensorVariable:
        # Kemp (1981): it is a geometric variate whose chance of success is exp(-theta U).
        success = Coordinate.from_x(self.theta * random.uniform(size))
        return log_geometric(success.reflected.log_x, random, size)

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        if self.d > 2:
            return super().draw(random, size)
        x = Archimedean.draw(Frank(pt.abs(self.theta)), random, size)
        mirrored = Coordinate.from_x(x[..., 1]).reflected.x
        return stack_last([x[..., 0], pt.switch(self.theta < 0, mirrored, x[..., 1])])

    def opposite(self) -> "Frank":
        return Frank(-self.theta)

    def priors(self, prefix: str) -> list[TensorVariable]:
        name = f"{prefix}theta"
        return [pm.Normal(name, 0, 10) if self.d == 2 else pm.Gamma(name, 2, 0.25)]

    def spearman_rho(self) -> TensorVariable:
        """Return 1 - 12 (D1 - D2) / theta, with the two Debye functions as one integral."""
        s, weights = unit_rule(96, self.batch_ndim)
        small = pt.abs(self.theta) < 1e-2
        size = pt.abs(pt.switch(small, 1.0, self.theta))
        debye = (weights * (1 - 2 * s) * pt.exp(-log_exprel(size * s))).sum(axis=0)
        series = self.theta / 6 - self.theta**3 / np.float64(450)
        return pt.switch(small, series, pt.sign(self.theta) * (1 - 12 * debye / size))

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        return None

    def ridges(self) -> list[Ridge]:
        return [either_diagonal(self.theta >= 0)]


def _eulerian_numbers(count: int) -> np.ndarray:
    """Return the coefficients of the first ``count`` Eulerian polynomials, one per row."""
    numbers = np.zeros((count, count))
    numbers[:, 0] = 1
    m = np.arange(1, count)
    for n in range(2, count):
        numbers[n, 1:] = (m + 1) * numbers[n - 1, 1:] + (n - m) * numbers[n - 1, :-1]
    return numbers

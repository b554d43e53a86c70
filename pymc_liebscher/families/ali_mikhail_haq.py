"""Ali-Mikhail-Haq: C(u, v) = uv / (1 - theta (1 - u)(1 - v)).

Each polynomial in theta is written as a blend of its values at theta = 1 and -1 (Bernstein form).
No term is then negative, for either sign of theta.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.families.base import Constraint
from pymc_liebscher.families.bivariate import Bivariate
from pymc_liebscher.families.point import Coordinate
from pymc_liebscher.numerics.logspace import log_add, safe_log, softplus

_LOG_2 = np.log(2)


class AliMikhailHaq(Bivariate):
    def constraints(self) -> list[Constraint]:
        return [(pt.abs(self.theta) <= 1, "AliMikhailHaq needs -1 <= theta <= 1")]

    def _blend(self, at_plus: TensorVariable, at_minus: TensorVariable) -> TensorVariable:
        plus, minus = safe_log(1 + self.theta), safe_log(1 - self.theta)
        return log_add(plus + at_plus, minus + at_minus) - _LOG_2

    def _quadratic_blend(
        self, at_plus: TensorVariable, middle: TensorVariable, at_minus: TensorVariable
    ) -> TensorVariable:
        return self._blend(self._blend(at_plus, middle), self._blend(middle, at_minus))

    def _log_denominator(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self._blend(_log_either(u, v), softplus(u.log_rest + v.log_rest))

    def _log_linear(self, u: Coordinate) -> TensorVariable:
        """Return log(1 - theta (1 - u))."""
        return self._blend(-u.x, softplus(u.log_rest))

    def below_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return -u.x - v.x - self._log_denominator(u, v)

    def at_below(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self._log_linear(v) - v.x - 2 * self._log_denominator(u, v)

    def at_at(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        numerator = self._quadratic_blend(
            _LOG_2 - u.x - v.x, _log_either(u, v), _LOG_2 + log_add(u.log_rest, v.log_rest)
        )
        return numerator - 3 * self._log_denominator(u, v)

    def below_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        return self._log_linear(u) - u.x + v.log_rest - self._log_denominator(u, v)

    def at_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        square_gap = softplus(u.log_rest) - u.x  # 1 - (1 - u)**2
        numerator = self._quadratic_blend(
            log_add(-2 * u.x, square_gap - v.x),
            log_add(square_gap, 2 * u.log_rest - v.x),
            log_add(_LOG_2 + u.log_rest, v.log_rest + softplus(2 * u.log_rest)),
        )
        return numerator + v.log_rest - 2 * self._log_denominator(u, v)

    def above_above(self, u: Coordinate, v: Coordinate) -> TensorVariable:
        numerator = self._blend(log_add(-u.x, -v.x), log_add(u.log_rest, v.log_rest))
        return numerator + u.log_rest + v.log_rest - self._log_denominator(u, v)


def _log_either(u: Coordinate, v: Coordinate) -> TensorVariable:
    """Return log(1 - (1 - u)(1 - v))."""
    return log_add(-u.x, u.log_rest - v.x)

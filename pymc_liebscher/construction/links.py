"""Links: the functions f that split a margin, u = f(u) * (u / f(u)), between two copulas."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.liebscher import divide_by_exponent
from pymc_liebscher.construction.tails import Decay
from pymc_liebscher.core.copula import Constraint, Parametrised
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.numerics.evaluation import known_value
from pymc_liebscher.numerics.logspace import as_float, log_add, safe_log


class Share(NamedTuple):
    """One of the two factors of u, and the log of the derivative of its logarithm by log u."""

    value: Coordinate
    log_rate: TensorVariable


class BaseLink(Parametrised, ABC):
    @abstractmethod
    def split(self, u: Coordinate) -> tuple[Share, Share]:
        """Return f(u), which the earlier components keep, and u / f(u) for the new one."""

    @abstractmethod
    def invert_kept(self, x: TensorVariable) -> TensorVariable:
        """Return the inverse of f, from and to the scale of -log u."""

    @abstractmethod
    def invert_taken(self, x: TensorVariable) -> TensorVariable:
        """Return the inverse of u / f(u), from and to the scale of -log u."""

    def kept_decay(self, level: Decay) -> Decay | None:
        """Return how f(g(u)) falls as u tends to 0, given how g does; None if that is unknown."""
        return None

    def _refuse_invalid_constants(self) -> None:
        for condition, rule in self.constraints():
            holds = known_value(condition)
            if holds is not None and not holds.all():
                raise ValueError(f"{rule}; got {known_value(self.parameters[0])}.")


class PowerLink(BaseLink):
    """The link ``f(t) = t**(1 - a)``, for ``IterativeLiebscher``.

    Parameters
    ----------
    a : tensor_like of float
        The stick, in [0, 1]: the share of the margin that the new component takes.
    """

    core_ndims: ClassVar = {"a": 0}

    def __init__(self, a: Any) -> None:
        self.a = as_float(a)
        self._refuse_invalid_constants()

    def constraints(self) -> list[Constraint]:
        rule = "PowerLink needs 0 <= a <= 1, or f(t) and t / f(t) are not both increasing"
        return [((self.a >= 0) & (self.a <= 1), rule)]

    def split(self, u: Coordinate) -> tuple[Share, Share]:
        kept = 1 - self.a
        return Share(u.power(kept), safe_log(kept)), Share(u.power(self.a), safe_log(self.a))

    def invert_kept(self, x: TensorVariable) -> TensorVariable:
        return divide_by_exponent(x, 1 - self.a)

    def invert_taken(self, x: TensorVariable) -> TensorVariable:
        return divide_by_exponent(x, self.a)

    def kept_decay(self, level: Decay) -> Decay:
        return level * (1 - self.a)


class RootLink(BaseLink):
    """The link ``f(t) = exp(theta - sqrt(theta**2 - log t))``, for ``IterativeLiebscher``.

    The earlier components keep a share ``1 / (2 theta)`` of the upper tail, and a vanishing share
    of the lower tail.

    Parameters
    ----------
    theta : tensor_like of float
        At least 1/2.
    """

    core_ndims: ClassVar = {"theta": 0}

    def __init__(self, theta: Any) -> None:
        self.theta = as_float(theta)
        self._refuse_invalid_constants()

    def constraints(self) -> list[Constraint]:
        rule = "RootLink needs theta >= 1/2, or t / f(t) is not increasing"
        return [((self.theta >= 0.5) & (self.theta < np.inf), rule)]

    def split(self, u: Coordinate) -> tuple[Share, Share]:
        # With k = -log f(u), x = k (k + 2 theta), and the new component takes k (k + 2 theta - 1).
        root = pt.sqrt(self.theta**2 + u.x)
        kept = u.power(1 / (root + self.theta))
        log_surplus, log_rate = safe_log(2 * self.theta - 1), -pt.log(2 * root)
        taken = Coordinate.from_log_x(kept.log_x + log_add(kept.log_x, log_surplus))
        taken_rate = log_add(np.log(2) + kept.log_x, log_surplus) + log_rate
        return Share(kept, log_rate), Share(taken, taken_rate)

    def invert_kept(self, x: TensorVariable) -> TensorVariable:
        return x * (x + 2 * self.theta)

    def invert_taken(self, x: TensorVariable) -> TensorVariable:
        surplus = 2 * self.theta - 1
        return x + 2 * x / (surplus + pt.sqrt(surplus**2 + 4 * x))

    def kept_decay(self, level: Decay) -> Decay:
        [(power, coefficient)] = level.terms.items()
        offset = pt.switch(level.is_absent, 0.0, -self.theta)
        return Decay({power / 2: pt.sqrt(coefficient)}, offset)

"""What every margin supplies: both tails of its cdf, a density, and quantiles."""

from abc import ABC, abstractmethod
from functools import reduce
from typing import Any, Self

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.scan.utils import until
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import Parametrised
from pymc_liebscher.core.levels import logit
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.numerics.graphs import elementwise_slope
from pymc_liebscher.numerics.logspace import LOG_ZERO, restore_infinity
from pymc_liebscher.numerics.roots import solve_increasing
from pymc_liebscher.numerics.stop_gradient import stop_gradient, stop_gradient_where

# Continuous quantiles are sought for sizes between exp(-LOG_RANGE) and exp(LOG_RANGE).
LOG_RANGE = 690.0
LARGEST_COUNT = 2.0**52


class Argument(Parametrised):
    """One tensor as a tree, for the nodes whose number of tensors varies."""

    def __init__(self, tensor: TensorVariable, core_ndim: int = 0) -> None:
        self.tensor = tensor
        self.core_ndims = {"tensor": core_ndim}  # type: ignore[misc]


class Margin(Parametrised, ABC):
    """A univariate distribution, bound to symbolic parameters. Every method is elementwise.

    A level is a probability held as a ``Coordinate``, which keeps the digits of both tails.
    """

    discrete = False
    # Whether it was read off data, and so has no likelihood to fit them by.
    empirical = False
    # Whether one value of an empirical margin has too large a share to be due to rounding.
    has_heavy_tie = False

    @property
    def support_may_move(self) -> bool:
        """Whether the support may depend on free parameters, so that a start must be sought."""
        return any(part.support_may_move for part in self._children() if isinstance(part, Margin))

    @property
    def atoms(self) -> list[TensorVariable]:
        """The values at which a margin that is not discrete may have a point mass."""
        return []

    @property
    def support(self) -> tuple[float, float]:
        """Numbers that bound the values strictly, whatever the parameters."""
        return -np.inf, np.inf

    @abstractmethod
    def tails(self, value: TensorVariable) -> Coordinate:
        """Return P(X <= value)."""

    @abstractmethod
    def log_density(self, value: TensorVariable) -> TensorVariable:
        """Return the log-density at values that are not atoms."""

    def log_cdf(self, value: TensorVariable) -> TensorVariable:
        return restore_infinity(-self.tails(value).x)

    def before(self, value: TensorVariable) -> Coordinate:
        """Return P(X < value)."""
        return self.tails(pt.ceil(value) - 1 if self.discrete else value)

    def is_atom(self, value: TensorVariable) -> TensorVariable:
        """Whether a value stands for an interval of the copula, rather than a point."""
        matches = [] if self.discrete else [pt.eq(value, atom) for atom in self.atoms]
        return reduce(pt.or_, matches, pt.constant(np.array(self.discrete)))

    def cell(self, value: TensorVariable) -> tuple[Coordinate, Coordinate]:
        """Return the ends of the interval that an atom stands for."""
        return self.before(value), self.tails(value)

    def log_cell_size(self, value: TensorVariable) -> TensorVariable:
        """Return the log of what the likelihood divides an atom's probability by: as a rule, 1."""
        return pt.zeros(())

    def quantile(self, level: Coordinate) -> TensorVariable:
        """Return the least value whose cdf reaches ``level``, however far out that is."""
        target = logit(level) + self.batch_zeros()
        # Bisection would turn a NaN among its inputs into a number.
        sums = (t.sum(tuple(range(-n, 0))) if n else t for t, n in self._leaves())
        undefined = reduce(pt.or_, map(pt.isnan, sums), pt.isnan(target))
        if self.discrete:
            return pt.switch(undefined, np.nan, self._whole_quantile(target))

        def value_at(y: TensorVariable) -> TensorVariable:
            return pt.sign(y) * pt.exp(pt.abs(y) - LOG_RANGE)

        end = pt.full_like(target, 2 * LOG_RANGE)
        root = solve_increasing(lambda y: logit(self.tails(value_at(y))) - target, -end, end)
        value = value_at(root)
        for atom in self.atoms:
            value = pt.switch(pt.isclose(value, atom, rtol=1e-11, atol=1e-290), atom, value)
        return pt.switch(undefined, np.nan, value)

    def _whole_quantile(self, target: TensorVariable) -> TensorVariable:
        """Bisect on the scale of arcsinh, which finds a small count in a few steps."""

        def narrow(low: Any, high: Any, target: Any, *parameters: Any) -> tuple:
            middle = pt.floor(pt.sinh((pt.arcsinh(low) + pt.arcsinh(high)) / 2))
            middle = pt.minimum(pt.maximum(middle, low + 1), high)
            reached = logit(self.with_parameters(parameters).tails(middle)) >= target
            low, high = pt.switch(reached, low, middle), pt.switch(reached, middle, high)
            return (low, high), until(pt.all(high - low <= 1))

        end = pt.full_like(target, LARGEST_COUNT)
        _, highs = pytensor.scan(
            narrow,
            outputs_info=[-end, end],
            non_sequences=[target, *self.parameters],
            n_steps=128,
            return_updates=False,
        )
        return highs[-1]

    def from_uniform(self, level: Coordinate) -> TensorVariable:
        """Return ``quantile`` for a uniform draw, which is never within 1e-16 of an end."""
        return self.quantile(level)

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        return self.from_uniform(Coordinate.from_x(random.exponential(size)))

    def redrawn(self, random: Randomness, size: Shape) -> Self:
        """Draw the unknowns that the posterior does not hold, such as an empirical cdf's error."""
        return self

    def transform(self) -> tuple[Transform, list] | None:
        """Return the map of the support to the real line and its inputs, if one is needed."""
        return None

    def without_gradient(self, where: TensorVariable) -> Self:
        """Return the same margin, through which no gradient passes ``where``."""
        return self.map_tensors(
            lambda tensor, core_ndim: stop_gradient_where(
                tensor, pt.shape_padright(where, core_ndim)
            )
        )

    def finite_log_density(self, value: TensorVariable) -> TensorVariable:
        """Return ``log_density``, with LOG_ZERO and a zero gradient outside the support."""
        outside = ~(stop_gradient(self.log_density(value)) > LOG_ZERO)
        inside = self.without_gradient(outside).log_density(stop_gradient_where(value, outside))
        return pt.switch(outside, LOG_ZERO, inside)


class WrappingMargin(Margin):
    """A margin made from one other, its ``base``."""

    parts = ("wrapped",)

    def __init__(self, base: Margin) -> None:
        self.wrapped, self.discrete = (base,), base.discrete

    @property
    def base(self) -> Margin:
        return self.wrapped[0]


class TransformableMargin(Margin):
    """A margin that maps its own support to the real line, as a free variable needs."""

    @abstractmethod
    def unconstrain(self, value: TensorVariable) -> TensorVariable:
        """Map the support onto the real line."""

    @abstractmethod
    def constrain(self, position: TensorVariable) -> TensorVariable:
        """Undo ``unconstrain``."""

    def transform(self) -> tuple[Transform, list]:
        return MarginTransform(self), self.parameters


class MarginTransform(Transform):
    """Takes inputs that end with the margin's parameters."""

    name = "line"
    ndim_supp = 0

    def __init__(self, margin: TransformableMargin) -> None:
        self.template = margin.map_tensors(lambda tensor, _: tensor.type())

    def _margin(self, inputs: tuple) -> TransformableMargin:
        return self.template.with_parameters(inputs[len(inputs) - len(self.template.parameters) :])

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return self._margin(inputs).unconstrain(value).astype(value.dtype)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return self._margin(inputs).constrain(value).astype(value.dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        value = value.copy()
        return pt.log(pt.abs(elementwise_slope(self.backward(value, *inputs), value)))

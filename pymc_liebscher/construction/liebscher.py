"""The product with power functions: prod_k C_k(u ** exponents[:, k])."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.product import LARGEST_X, Factor, Product, parts_with_priors
from pymc_liebscher.construction.tails import Decay
from pymc_liebscher.core.copula import Constraint, Copula
from pymc_liebscher.core.geometry import Ridge
from pymc_liebscher.core.point import Coordinate, Point, broadcast_together, stack_last
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.core.ranges import SIMPLEX, UNIT
from pymc_liebscher.numerics.logspace import as_float, safe_log
from pymc_liebscher.numerics.positive import Positive

# For this many like components or more, one stacked graph is smaller than separate ones.
_STACK_FROM = 4


class Liebscher(Product):
    core_ndims: ClassVar = {"exponents": 2}
    ranges: ClassVar = {"exponents": SIMPLEX}

    def __init__(self, components: Sequence[Copula], exponents: TensorVariable) -> None:
        self.components = tuple(components)
        self.d = self.components[0].d
        self.exponents = exponents

    def constraints(self) -> list[Constraint]:
        rule = "exponents and shapes lie in [0, 1], and each row of exponents sums to 1"
        return [(SIMPLEX.holds(self.exponents).all(axis=-1), rule), *super().constraints()]

    def factors(self, point: Point) -> list[Factor]:
        return [_factor(c, point, self.exponents[..., k]) for k, c in enumerate(self.components)]

    def grouped_factors(self, point: Point) -> list[Factor]:
        groups = self._groups(max(point.ndim, self.batch_ndim))
        return [_factor(copula, point, powers, count) for copula, powers, count in groups]

    def _groups(self, ndim: int) -> list[tuple[Copula, TensorVariable, int]]:
        """Return each component, its exponents, and how many components it stands for.

        Like components are stacked along a new axis, to the left of ``ndim`` batch axes.
        """
        structures = [component.structure for component in self.components]
        members: dict[int, list[int]] = {}
        for k, structure in enumerate(structures):
            members.setdefault(structures.index(structure), []).append(k)
        groups = []
        for columns in members.values():
            if len(columns) < _STACK_FROM:
                groups += [(self.components[k], self.exponents[..., k], 1) for k in columns]
                continue
            powers = pt.moveaxis(pt.atleast_Nd(self.exponents, n=ndim + 2), -1, 0)
            if len(columns) < len(self.components):
                powers = powers[columns]
            stacked = _stack([self.components[k] for k in columns], ndim)
            groups.append((stacked, powers, len(columns)))
        return groups

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        # The paper's iteration max(X ** (1 / (1 - a)), Y ** (1 / a)), unrolled, on the log scale.
        candidates = []
        for copula, powers, count in self._groups(len(size)):
            x = copula.draw(random, (count, *size) if count > 1 else size)
            x = divide_by_exponent(x, powers)
            candidates.append(x.min(axis=0) if count > 1 else x)
        return reduce(pt.minimum, candidates)

    def shocks(self) -> TensorVariable | None:
        parts: list = [component.shocks() for component in self.components]
        if any(part is None for part in parts):
            return None
        if not all(isinstance(part, Constant) for part in parts):
            return pt.concatenate([p * self.exponents[:, [k]] for k, p in enumerate(parts)], axis=1)
        weights = [part.data for part in parts if isinstance(part, Constant)]
        owners = np.repeat(np.arange(len(parts)), [part.shape[1] for part in weights])
        exponents = self.exponents if len(owners) == len(parts) else self.exponents[:, owners]
        return exponents * np.hstack(weights)

    def margin(self, indices: Sequence[int]) -> Copula:
        components = [component.margin(indices) for component in self.components]
        return Liebscher(components, self.exponents[..., list(indices), :])

    def with_priors(self, prefix: str) -> Copula:
        exponents = pm.Dirichlet(f"{prefix}exponents", np.ones((self.d, len(self.components))))
        return Liebscher(parts_with_priors(self.components, prefix), as_float(exponents))

    def power(self, j: int, k: int) -> TensorVariable:
        """Return the exponent of variable j in component k."""
        return self.exponents[..., j, k]

    @property
    def is_max_stable(self) -> bool | None:
        answers = [part.is_max_stable for part in self.components]
        return False if False in answers else None if None in answers else True

    def simplified(self) -> Copula:
        """Return nested products of powers as one."""
        parts = [part.simplified() for part in self.components]
        if not any(isinstance(part, Liebscher) for part in parts):
            return type(self)(parts, self.parameters[-1])
        flat: list[Copula] = []
        columns = []
        for k, part in enumerate(parts):
            if isinstance(part, Liebscher):
                flat += part.components
                inner = [part.exponents[..., i] for i in range(len(part.components))]
                columns += [self.exponents[..., k] * column for column in inner]
            else:
                flat.append(part)
                columns.append(self.exponents[..., k])
        return Liebscher(flat, stack_last(columns))

    def comonotonic_exponents(self) -> TensorVariable | None:
        parts = self.components
        columns = [k for k, part in enumerate(parts) if not part.is_independence]
        if not columns or any(parts[k].comonotonic_exponents() is None for k in columns):
            return None
        return self.exponents if len(columns) == len(parts) else self.exponents[..., columns]

    def decays(self, j: int) -> list[Decay]:
        return [Decay({1.0: self.power(j, k)}) for k in range(len(self.components))]

    def ridge_from(self, ridge: Ridge, k: int) -> Ridge:
        p, q = self.power(0, k), self.power(1, k)

        def height(u: Coordinate) -> Coordinate:
            y = ridge.height(u.power(p)).x / pt.maximum(q, np.float64(1e-100))
            return Coordinate.from_x(pt.minimum(y, LARGEST_X))

        if (r := ridge.power) is not None:
            # An infinite power stays infinite, also where p is zero.
            r = divide_by_exponent(r * p, pt.switch(pt.isinf(r), 0.0, q))
        return replace(ridge, height=height, power=r)


class Khoudraji(Liebscher):
    """Two components. It stores the shapes, as a matrix of exponents doubles the compile time."""

    core_ndims: ClassVar = {"shapes": 1}
    ranges: ClassVar = {"shapes": UNIT}

    def __init__(self, components: Sequence[Copula], shapes: TensorVariable) -> None:
        self.components, self.d, self.shapes = tuple(components), components[0].d, shapes

    @property
    def exponents(self) -> TensorVariable:  # type: ignore[override]
        return pt.stack([self.shapes, 1 - self.shapes], axis=-1)

    def power(self, j: int, k: int) -> TensorVariable:
        return 1 - self.shapes[..., j] if k else self.shapes[..., j]

    def margin(self, indices: Sequence[int]) -> Copula:
        shapes = self.shapes[..., list(indices)]
        shapes = pt.specify_shape(shapes, (*self.shapes.type.shape[:-1], len(indices)))
        return Khoudraji([component.margin(indices) for component in self.components], shapes)

    def with_priors(self, prefix: str) -> Copula:
        shapes = pm.Uniform(f"{prefix}shapes", shape=self.d)
        return Khoudraji(parts_with_priors(self.components, prefix), as_float(shapes))

    def constraints(self) -> list[Constraint]:
        if self.d == 2:
            valid = UNIT.holds(self.shapes[..., 0]) & UNIT.holds(self.shapes[..., 1])
        else:
            valid = UNIT.holds(self.shapes).all(axis=-1)
        return [(valid, "shapes lie in [0, 1]"), *Product.constraints(self)]


def divide_by_exponent(x: TensorVariable, exponent: TensorVariable) -> TensorVariable:
    """Return x / exponent, and infinity where the exponent is zero."""
    is_zero = exponent <= 0
    return pt.switch(is_zero, np.inf, x / pt.switch(is_zero, 1.0, exponent))


def _factor(copula: Copula, point: Point, powers: TensorVariable, count: int = 1) -> Factor:
    def log_slope(x: TensorVariable, power: TensorVariable) -> TensorVariable:
        return safe_log(power) + (1 - power) * x

    if copula.d > 2:
        powered = Point.from_stacked(point.stacked.power(powers), copula.d)
        return Factor(copula, powered, log_slope(point.stacked.x, powers), (), count)
    columns = [(u, powers[..., j]) for j, u in enumerate(point)]
    powered = Point(u.power(power) for u, power in columns)
    rates = [Positive.of(power) for _, power in columns]
    return Factor(copula, powered, [log_slope(u.x, power) for u, power in columns], rates, count)


def _stack(components: Sequence[Copula], ndim: int) -> Copula:
    first = components[0]
    by_position = zip(*(component.parameters for component in components), strict=True)
    return first.with_parameters(
        [
            pt.stack([pt.atleast_Nd(t, n=ndim + core_ndim) for t in broadcast_together(tensors)])
            for tensors, core_ndim in zip(by_position, first.parameter_ndims, strict=True)
        ]
    )

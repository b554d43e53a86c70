"""A finite mixture of copulas, which is what ``pm.Mixture`` makes of them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.product import parts_with_priors
from pymc_liebscher.construction.tails import total
from pymc_liebscher.core.copula import Constraint, Copula, Sides
from pymc_liebscher.core.geometry import Corner, Ridge, Tail
from pymc_liebscher.core.point import Point
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.core.ranges import SIMPLEX
from pymc_liebscher.numerics.logspace import as_float, log_add, safe_log


class Mixture(Copula):
    core_ndims: ClassVar = {"weights": 1}
    ranges: ClassVar = {"weights": SIMPLEX}
    parts: ClassVar = ("components",)

    def __init__(self, components: Sequence[Copula], weights: TensorVariable) -> None:
        self.components, self.weights, self.d = tuple(components), weights, components[0].d

    def constraints(self) -> list[Constraint]:
        rule = "a mixture's weights are not negative and sum to 1"
        return [(SIMPLEX.holds(self.weights), rule), *super().constraints()]

    def _log_mean(self, terms: Iterable[TensorVariable]) -> TensorVariable:
        return log_add(*(safe_log(self.weights[..., k]) + term for k, term in enumerate(terms)))

    def _mean(self, terms: Sequence[Tail]) -> Tail:
        return total([t if t is None else self.weights[..., k] * t for k, t in enumerate(terms)])

    def log_prob(self, point: Point, sides: Sides) -> TensorVariable:
        return self._log_mean(part.log_prob(point, sides) for part in self.components)

    def log_density_with_gaps(self, point: Point, present: np.ndarray) -> TensorVariable | None:
        terms = [part.log_density_with_gaps(point, present) for part in self.components]
        return None if any(term is None for term in terms) else self._log_mean(terms)

    def log_prob_table(self, point: Point, active: Sequence[int]) -> TensorVariable:
        def table(part: Copula) -> TensorVariable:
            own = part.log_prob_table(point, active)
            return pt.expand_dims(own, tuple(range(1, 2 + ndim - own.ndim)))

        ndim = max(point.ndim, self.batch_ndim)
        return self._log_mean(map(table, self.components))

    def draw(self, random: Randomness, size: Shape) -> TensorVariable:
        level, limits = random.uniform(size), pt.cumsum(self.weights, axis=-1)
        x = self.components[0].draw(random, size)
        for k, part in enumerate(self.components[1:]):
            x = pt.switch((level >= limits[..., k])[..., None], part.draw(random, size), x)
        return x

    def margin(self, indices: Sequence[int]) -> Copula:
        return Mixture([part.margin(indices) for part in self.components], self.weights)

    def with_priors(self, prefix: str) -> Copula:
        weights = pm.Dirichlet(f"{prefix}weights", np.full(len(self.components), 2.0))
        return Mixture(parts_with_priors(self.components, prefix), as_float(weights))

    @property
    def is_exchangeable(self) -> bool:
        return all(part.is_exchangeable for part in self.components)

    def simplified(self) -> Copula:
        return Mixture([part.simplified() for part in self.components], self.weights)

    def is_unchanged_by(self, flip: Sequence[bool]) -> bool:
        return all(part.is_unchanged_by(flip) for part in self.components)

    def spearman_rho(self) -> TensorVariable | None:
        terms = [part.spearman_rho() for part in self.components]
        return None if any(term is None for term in terms) else self._mean(terms)

    def tail(self, corner: Corner, x: TensorVariable, y: TensorVariable) -> Tail:
        return self._mean([part.tail(corner, x, y) for part in self.components])

    def ridges(self) -> list[Ridge]:
        def weighted(ridge: Ridge, k: int) -> Ridge:
            own, log_weight = ridge.log_density, safe_log(self.weights[..., k])
            return replace(ridge, log_density=own and (lambda point: own(point) + log_weight))

        return [weighted(r, k) for k, part in enumerate(self.components) for r in part.ridges()]

"""The random variates that samplers are made of."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

Shape = tuple[TensorVariable | int, ...]


class Randomness:
    """Makes successive draws from one symbolic generator; ``rng`` is its latest state."""

    def __init__(self, rng: Variable) -> None:
        self.rng = rng

    def draw(self, distribution: Any, *parameters: Any, size: Shape) -> TensorVariable:
        """Draw from a PyMC distribution class, in double precision whatever ``floatX`` is."""
        variable = distribution.dist(*parameters, size=size, rng=self.rng, dtype="float64")
        self.rng, values = variable.owner.outputs
        return values

    def exponential(self, size: Shape) -> TensorVariable:
        """Draw x = -log u for a uniform u."""
        return self.draw(pm.Exponential, 1.0, size=size)

    def uniform(self, size: Shape) -> TensorVariable:
        return self.draw(pm.Uniform, size=size)

    def normal(self, size: Shape) -> TensorVariable:
        return self.draw(pm.Normal, size=size)

    def log_gamma(self, shape: TensorVariable, size: Shape) -> TensorVariable:
        """Draw the log of a Gamma(shape, 1) variate, which itself underflows for a small shape."""
        boosted = self.draw(pm.Gamma, shape + 1, 1.0, size=size)
        return pt.log(boosted) - self.exponential(size) / shape

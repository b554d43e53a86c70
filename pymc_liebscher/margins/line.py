"""Margins that map their own support to the real line, for a variable that is not observed."""

from abc import abstractmethod
from typing import Any

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from pymc_liebscher.margins.base import Margin
from pymc_liebscher.numerics.graphs import elementwise_slope


class OnLine(Margin):
    @abstractmethod
    def to_line(self, value: TensorVariable) -> TensorVariable:
        """Map the support onto the real line."""

    @abstractmethod
    def from_line(self, position: TensorVariable) -> TensorVariable:
        """Undo ``to_line``."""

    def transform(self) -> tuple[Transform, list]:
        return ToLine(self), self.parameters


class ToLine(Transform):
    """Takes inputs that end with the margin's parameters."""

    name = "line"
    ndim_supp = 0

    def __init__(self, margin: OnLine) -> None:
        self.template = margin.map_tensors(lambda tensor, _: tensor.type())

    def _margin(self, inputs: tuple) -> OnLine:
        return self.template.with_parameters(inputs[len(inputs) - len(self.template.parameters) :])

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return self._margin(inputs).to_line(value)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return self._margin(inputs).from_line(value)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        value = value.copy()
        return pt.log(pt.abs(elementwise_slope(self.backward(value, *inputs), value)))

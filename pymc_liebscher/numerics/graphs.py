"""Small operations on PyTensor graphs."""

from collections.abc import Sequence
from typing import Any

from pytensor.gradient import grad
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor import TensorVariable


def free_tensors(outputs: Sequence[Variable], argument: Variable) -> list[Variable]:
    """Return the variables that a function of ``argument`` took from its surroundings."""
    dependent, used = {argument}, []
    for node in toposort(outputs):
        if dependent.intersection(node.inputs):
            dependent.update(node.outputs)
            used += node.inputs
    return [variable for variable in dict.fromkeys([*used, *outputs]) if variable not in dependent]


def is_constant(variable: Variable) -> bool:
    """Whether a variable is computed from constants alone."""
    return all(isinstance(root, Constant) for root in ancestors([variable]) if root.owner is None)


def leading(constants: Any, like: TensorVariable) -> Any:
    """Give an array trailing axes, so that its own lie to the left of those of ``like``."""
    return constants[(..., *[None] * like.ndim)]


def elementwise_slope(value: TensorVariable, argument: TensorVariable) -> TensorVariable:
    """Differentiate an elementwise expression by an argument that has its whole shape."""
    return grad(
        None, argument, known_grads={value: value.ones_like()}, disconnected_inputs="ignore"
    )

"""Small operations on PyTensor graphs."""

from collections.abc import Sequence

from pytensor.gradient import grad
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors, truncated_graph_inputs
from pytensor.tensor import TensorVariable


def free_tensors(outputs: Sequence[Variable], arguments: Sequence[Variable]) -> list[Variable]:
    """Return the variables that a function of ``arguments`` took from its surroundings."""
    return [
        variable
        for variable in truncated_graph_inputs(outputs, arguments)
        if variable not in arguments and not is_constant(variable)
    ]


def is_constant(variable: Variable) -> bool:
    """Whether a variable is computed from constants alone."""
    return all(isinstance(root, Constant) for root in ancestors([variable]) if root.owner is None)


def elementwise_slope(value: TensorVariable, argument: TensorVariable) -> TensorVariable:
    """Differentiate an elementwise expression by an argument that has its whole shape."""
    return grad(
        None, argument, known_grads={value: value.ones_like()}, disconnected_inputs="ignore"
    )

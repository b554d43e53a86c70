"""The rewrite that finds a formula's value, its gradient and their sums in one pass."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Alloc
from pytensor.tensor.math import Sum

from pymc_liebscher.compiler.call import Call, Output

# Each variable to replace, with the way to build it from an output of the Op.
Uses = dict[Variable, Callable[[TensorVariable], TensorVariable]]


class OnePass(GraphRewriter):
    """Merge value and gradient, compute only what is used, and sum within the loop."""

    def __init__(self, op_type: type) -> None:
        self.op_type = op_type

    def apply(self, fgraph: FunctionGraph) -> None:
        nodes = [node for node in fgraph.toposort() if type(node.op) is self.op_type]
        # Gradients come first, and absorb the nodes for their values.
        for node in sorted(nodes, key=lambda node: not node.op.call.weighted):
            if node in fgraph.apply_nodes:
                _merge(fgraph, node)


def _merge(fgraph: FunctionGraph, node: Apply) -> None:
    op_type, call, count = type(node.op), node.op.call, len(node.op.call.formula.inputs)
    inputs, patterns = list(map(_contiguous, node.inputs)), list(call.patterns)
    for i, number in enumerate(call.weighted, start=count):
        if not call.formula.results[number].ndim and (scalar := _repeated(inputs[i])) is not None:
            inputs[i], patterns[i] = scalar, None
    # A weight may depend on the value, as in a mixture.
    before = set(ancestors(inputs[count:]))
    siblings = [
        other
        for other, _ in fgraph.clients[node.inputs[0]]
        if type(other.op) is op_type
        and (other.op.call.formula, other.op.call.patterns) == (call.formula, call.patterns[:count])
        and other.inputs == node.inputs[:count]
        and before.isdisjoint(other.outputs)
    ]
    uses: dict[Output, Uses] = defaultdict(dict)
    for sibling in dict.fromkeys([node, *siblings]):
        for variable, output in zip(sibling.outputs, sibling.op.call.outputs, strict=True):
            sums = _as_sums(fgraph, variable)
            if sums and not (output.is_gradient or call.core(output)):
                uses[output._replace(summed=True)] |= sums
            elif fgraph.clients[variable]:
                uses[output][variable] = _itself
    merged = Call(call.formula, tuple(patterns), tuple(sorted(uses)), call.weighted)
    # A function that is worth rewriting is worth native code too.
    outputs = op_type(merged, native=True).make_node(*inputs).outputs
    for output, new in zip(merged.outputs, outputs, strict=True):
        for old, rebuild in uses[output].items():
            fgraph.replace(old, rebuild(new), reason="liebscher_one_pass")


def _itself(variable: TensorVariable) -> TensorVariable:
    return variable


def _repeated(weight: TensorVariable) -> TensorVariable | None:
    """Return the one number that a weight holds for all rows, as that of a sum does."""
    if (
        isinstance(weight, Constant)
        and weight.data.size
        and (weight.data == weight.data.flat[0]).all()
    ):
        return pt.constant(weight.data.flat[0])
    node = weight.owner
    if node is not None and isinstance(node.op, Alloc) and all(node.inputs[0].broadcastable):
        return node.inputs[0].squeeze()
    return None


def _as_sums(fgraph: FunctionGraph, variable: TensorVariable) -> Uses | None:
    """Return the sums of ``variable`` over its rows, or None if it has any other use."""
    uses: Uses = {}
    for client, position in fgraph.clients[variable]:
        if isinstance(client.op, Sum) and client.outputs[0].type == pt.dscalar:
            uses[client.outputs[0]] = _itself
        elif position == 1 and _is_parameter_check(client):
            sums = _as_sums(fgraph, client.outputs[0])
            if sums is None:
                return None
            uses |= {old: _guarded(client.inputs[0], rebuild) for old, rebuild in sums.items()}
        else:
            return None
    return uses


def _is_parameter_check(node: Apply) -> bool:
    """PyMC compiles ``check_parameters`` to a switch between all rows and minus infinity."""
    if node.op != pt.switch:
        return False
    valid, _, otherwise = node.inputs
    impossible = isinstance(otherwise, Constant) and otherwise.data.ravel().tolist() == [-np.inf]
    return impossible and all(valid.broadcastable)


def _guarded(valid: TensorVariable, rebuild: Callable) -> Callable:
    return lambda total: rebuild(pt.switch(valid.squeeze(), total, -np.inf))


def _contiguous(variable: TensorVariable) -> TensorVariable:
    """Columns of constant data are folded into strided views, which load slowly."""
    if isinstance(variable, Constant) and variable.ndim == 1 and not variable.data.flags.contiguous:
        return pt.constant(np.ascontiguousarray(variable.data))
    return variable

"""The formulas that PyMC derives from the function given to ``pm.CustomDist(dist=...)``."""

from collections.abc import Callable, Sequence

import pytensor.tensor as pt
from pymc.distributions.custom import CustomSymbolicDistRV
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.basic import Apply
from pytensor.graph.replace import clone_replace, graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.shape import SpecifyShape


def with_size(node: Apply) -> Apply:
    """Give a CustomDist an explicit size. Without one, its entries may share a single draw."""
    variable = node.default_output()
    if not (isinstance(node.op, CustomSymbolicDistRV) and variable.ndim):
        return node
    return change_dist_size(variable, tuple(variable.shape)).owner


def one_entry(
    op: CustomSymbolicDistRV, derive: Callable, value: TensorVariable, parameters: Sequence
) -> tuple[TensorVariable, list[TensorVariable]]:
    """Return a formula for a single entry, and its stand-ins for the value and the parameters.

    The Op's inner graph is tied to the numbers of axes it was made with, so the stand-ins get
    those axes, with length 1. They also keep PyMC from taking a model's variables for part of the
    distribution.
    """
    graph = op.fgraph.unfreeze() if hasattr(op.fgraph, "unfreeze") else op.fgraph
    size, *inputs = graph.inputs[: 1 + len(parameters)]
    stand_ins, replacements = [pt.scalar(dtype=value.dtype)], {}
    for inner, given, core_ndim in zip(inputs, parameters, op.ndims_params, strict=True):
        core = inner.type.shape[inner.ndim - core_ndim :]
        stand_ins.append(pt.tensor(dtype=given.dtype, shape=core))
        replacements[inner] = pt.atleast_Nd(stand_ins[-1], n=inner.ndim)
    if isinstance(size, TensorVariable):
        replacements[size] = pt.constant([1] * size.type.shape[0], dtype="int64")
    try:
        variable = clone_replace(graph.outputs[0], replacements, rebuild_strict=False)
    except TypeError:
        # On PyMC 5 a distribution inside keeps to single precision, if it was given a constant.
        narrowed = {inner: new.astype(inner.dtype) for inner, new in replacements.items()}
        variable = clone_replace(graph.outputs[0], narrowed, rebuild_strict=False)
    formula = derive(variable, pt.atleast_Nd(stand_ins[0], n=variable.ndim))
    # On PyMC 5 a distribution inside still asserts the lengths that it was made with.
    while asserted := [
        v for v in ancestors([formula]) if v.owner and isinstance(v.owner.op, SpecifyShape)
    ]:
        free = {asserted[0]: asserted[0].owner.inputs[0]}
        formula = clone_replace(formula, free, rebuild_strict=False)
    return formula[(0,) * formula.ndim] if formula.ndim else formula, stand_ins


def at_support_points(tensor: TensorVariable, nudge: float = 0.0) -> TensorVariable:
    """Replace each random variable by its support point, moved by the share ``nudge``."""

    def is_random(variable: TensorVariable) -> bool:
        op = variable.owner and variable.owner.op
        return isinstance(op, MeasurableOp) and isinstance(variable, TensorVariable)

    while (variable := next(filter(is_random, ancestors([tensor])), None)) is not None:
        centre = support_point(variable)
        if centre.dtype.startswith("float"):
            centre = centre + nudge * (1 + pt.abs(centre))
        centre = variable.type.filter_variable(centre.astype(variable.dtype))
        tensor = centre if tensor is variable else graph_replace(tensor, {variable: centre})
    return tensor

"""From a PyMC ``.dist()`` to a margin."""

from functools import partial, reduce
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.util import check_dist_not_registered
from pytensor.graph.basic import Apply
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.op import RandomVariable

from pymc_liebscher._compat import private
from pymc_liebscher.distributions.variable import mixture_member
from pymc_liebscher.margins.audit import audit
from pymc_liebscher.margins.base import Margin
from pymc_liebscher.margins.composite import Censored, Mixture, PointMass, Truncated
from pymc_liebscher.margins.custom_dist import with_size
from pymc_liebscher.margins.formula_margin import FormulaMargin
from pymc_liebscher.margins.mapped import Affine, Exponentiated
from pymc_liebscher.margins.pymc_margin import PyMCMargin, has_exact_tails
from pymc_liebscher.margins.scipy_margin import SciPyMargin, is_frozen
from pymc_liebscher.numerics.evaluation import core_shape
from pymc_liebscher.numerics.logspace import as_float


def as_margin(variable: Any, argument: str) -> Margin:
    """Check that ``variable`` is a univariate distribution with a log-cdf, and unwrap it.

    An Op with a method ``margin(node)`` supplies its own.
    """
    if is_frozen(variable):
        return SciPyMargin(variable, argument)
    node = getattr(variable, "owner", None)
    if node is not None and not _is_draw(variable) and _holds_dist(variable):
        return _mapped(node, argument)
    if node is None or not _is_draw(variable):
        raise TypeError(
            f"{argument} must be a PyMC distribution made with `.dist()`, such as "
            "pm.Normal.dist(mu, sigma), or a frozen SciPy distribution, such as stats.norm(0, 1), "
            f"but it is {variable!r}."
        )
    name = getattr(node.op, "_print_name", (str(node.op),))[0]
    if node.op.ndim_supp:
        raise ValueError(
            f"{argument} must be univariate, but {name} is multivariate. Give one distribution "
            "for each column."
        )
    try:
        check_dist_not_registered(variable)
    except ValueError:
        raise ValueError(
            f"{argument} is the model's variable {variable.name!r}, not a distribution. "
            "Make it with `.dist()` and no name, such as pm.Normal.dist(mu, sigma)."
        ) from None
    if isinstance(node.op, pm.Flat | pm.HalfFlat):
        raise ValueError(f"{argument} is {name}, which has no cdf. Choose a proper distribution.")
    try:
        margin = _unwrap(node)
        margin.tails(pt.dscalar())
        margin.log_density(pt.dscalar())
    except NotImplementedError as error:
        raise NotImplementedError(
            f"{argument} ({name}) lacks a `logcdf` or a `logp`, and a margin needs both. Choose "
            "a distribution that has them, or supply them: "
            "pm.CustomDist.dist(..., logp=..., logcdf=...)."
        ) from error
    audit(margin, argument)
    return margin


def standard_uniform() -> Margin:
    return PyMCMargin(pm.Uniform.dist(0.0, 1.0).owner)


def _is_draw(variable: Any) -> bool:
    return isinstance(variable.owner and variable.owner.op, RandomVariable | SymbolicRandomVariable)


def _holds_dist(variable: TensorVariable) -> bool:
    """Whether an expression has a ``.dist()`` in it, and not only a model's variables."""
    named = [v for v in ancestors([variable]) if _is_draw(v) and v.name is not None]
    return any(_is_draw(v) and v.name is None for v in ancestors([variable], blockers=named))


def _mapped(node: Apply, argument: str) -> Margin:
    """Read a shift, a scaling or the exponential of one distribution."""
    op, holds = node.op, [_holds_dist(tensor) for tensor in node.inputs]
    adds_axes = isinstance(op, DimShuffle) and op.is_left_expand_dims
    known = op in (pt.add, pt.sub, pt.mul, pt.neg, pt.exp) or (op == pt.true_div and holds[0])
    if sum(holds) != 1 or not (adds_axes or known):
        raise TypeError(
            f"{argument} applies {op} to a distribution. A margin may be one `.dist()` that is "
            "shifted, scaled or exponentiated. Wrap any other expression in "
            "`pm.CustomDist.dist(..., dist=function)`."
        )
    others = list(node.inputs)
    base = as_margin(others.pop(holds.index(True)), argument)
    if adds_axes:
        return base
    whole = op in (pt.add, pt.sub, pt.neg) and not node.outputs[0].dtype.startswith("float")
    if base.discrete and not whole:
        raise TypeError(
            f"{argument} takes counts off the whole numbers. A discrete margin may only be "
            "shifted by an integer: convert the data to counts instead."
        )
    others = [as_float(tensor) for tensor in others]
    if op == pt.exp:
        return Exponentiated(base)
    if op == pt.add:
        return Affine(base, reduce(pt.add, others), 1.0)
    if op == pt.mul:
        return Affine(base, 0.0, reduce(pt.mul, others))
    if op == pt.true_div:
        return Affine(base, 0.0, 1 / others[0])
    if op == pt.sub and holds[0]:
        return Affine(base, -others[0], 1.0)
    return Affine(base, others[0] if others else 0.0, -1.0)


def _unwrap(node: Apply) -> Margin:
    op = node.op
    if hasattr(op, "margin"):
        return op.margin(node)
    if isinstance(op, pm.DiracDelta):
        return PointMass(node.inputs[-1])
    if isinstance(op, pm.Censored):
        base, lower, upper = node.inputs
        return Censored(_unwrap(base.owner), lower, upper)
    if isinstance(op, pm.TruncatedNormal):
        mu, sigma, lower, upper = op.dist_params(node)
        return Truncated(PyMCMargin(pm.Normal.dist(mu, sigma).owner), lower, upper)
    if isinstance(op, pm.Truncated):
        *inputs, lower, upper = node.inputs
        return Truncated(_unwrap(op.base_rv_op.make_node(*inputs)), lower, upper)
    if isinstance(op, private.BaseMixtureRV):
        _, weights, *variables = node.inputs
        components = [_unwrap(variable.owner) for variable in variables]
        if len(components) == 1:
            [count], [batched] = core_shape(weights, 1), components
            assert count is not None
            components = [batched.map_tensors(partial(mixture_member, k)) for k in range(count)]
        return Mixture(weights, components)
    return PyMCMargin(node) if has_exact_tails(op) else FormulaMargin(with_size(node))

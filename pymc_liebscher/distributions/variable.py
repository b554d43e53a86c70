"""Trees of formulas as PyTensor random variables, and what PyMC dispatches on a copula's."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.mixture import MixtureRV
from pymc.distributions.shape_utils import implicit_size_from_params, maybe_resize, rv_size_is_none
from pymc.logprob.transforms import LogOddsTransform
from pymc.pytensorf import normalize_rng_param
from pymc.variational.minibatch_rv import MinibatchRandomVariable
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Variable
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param
from pytensor.tensor.shape import SpecifyShape
from pytensor.tensor.utils import safe_signature

from pymc_liebscher._compat import private
from pymc_liebscher.construction.mixture import Mixture
from pymc_liebscher.core.compiled import log_cdf, log_density
from pymc_liebscher.core.copula import Copula, Parametrised
from pymc_liebscher.core.point import Point
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.numerics.evaluation import LargeRandomVariable, core_shape
from pymc_liebscher.numerics.logspace import as_float, restore_infinity
from pymc_liebscher.numerics.threads import one_at_a_time


class TreeRV(SymbolicRandomVariable):
    """A copula, a margin or a joint distribution as a random variable.

    The inputs are the generator, the size, any extra tensors that only the likelihood reads, and
    the tree's parameters. ``template`` is the tree with placeholders for those parameters, and
    ``record`` is whatever else a subclass keeps.
    """

    # The number of core axes of each extra tensor.
    extra_ndims: ClassVar[tuple[int, ...]] = ()
    # Draws from a tree, given a Randomness and the batch shape.
    draw: ClassVar[Callable[..., TensorVariable]]

    def __init__(self, *args: Any, template: Any, label: str, record: Any, **kwargs: Any) -> None:
        self.template, self.name, self.record = template, label, record
        self._print_name = (label, rf"\operatorname{{{label}}}")
        super().__init__(*args, **kwargs)

    @classmethod
    @one_at_a_time()
    def build(
        cls,
        tree: Parametrised,
        size: Any = None,
        rng: Variable | None = None,
        label: str | None = None,
        extra: Sequence[TensorVariable] = (),
        record: Any = None,
    ) -> TensorVariable:
        """Wrap a tree as an unnamed PyMC distribution."""
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        label = label or type(tree).__name__
        template = tree.map_tensors(lambda tensor, _: tensor.type())
        inputs = [*(tensor.type() for tensor in extra), *template.parameters]
        ndims = [*cls.extra_ndims, *tree.parameter_ndims]
        if rv_size_is_none(size):
            shape = tuple(implicit_size_from_params(*inputs, ndims_params=ndims)) if inputs else ()
        elif len(shape := tuple(size)) < tree.batch_ndim:
            raise ValueError(
                f"The parameters of {label} have {tree.batch_ndim} batch axes, but size, shape, "
                f"dims or observed leave room for {len(shape)}. Give parameters that are scalars "
                "or have one value per row."
            )
        random = Randomness(rng)
        draws = cls.draw(template, random, shape)
        cores, support = safe_signature(ndims, [cls.ndim_supp]).split("->")
        op = cls(
            inputs=[rng, size, *inputs],
            outputs=[random.rng, draws],
            extended_signature=f"[rng],[size]{cores and ','}{cores}->[rng],{support}",
            template=template,
            label=label,
            record=record,
        )
        return op(rng, size, *extra, *tree.parameters)

    def tree(self, node: Apply) -> Any:
        return self.template.with_parameters(node.inputs[2 + len(self.extra_ndims) :])

    def rv_op(self, *inputs: TensorVariable, size: Any = None, rng: Any = None) -> TensorVariable:
        """PyMC calls this to rebuild the variable with other inputs."""
        count = len(self.extra_ndims)
        tree = self.template.with_parameters(inputs[count:])
        return self.build(tree, size, rng, self.name, inputs[:count], self.record)


@private.change_size.register(TreeRV)
def _resize(op: TreeRV, rv: TensorVariable, new_size: Any, expand: bool = False) -> TensorVariable:
    """PyMC's default would drop the batch axes that come from the parameters alone."""
    if expand:
        new_size = (*new_size, *tuple(rv.shape)[: op.batch_ndim(rv.owner)])
    return op.rv_op(*rv.owner.inputs[2:], size=new_size)


class CopulaRV(TreeRV, LargeRandomVariable):
    _ndim_supp = 1
    copula = TreeRV.tree

    @staticmethod
    def draw(copula: Copula, random: Randomness, shape: Shape) -> TensorVariable:
        u = as_uniform(pt.exp(-guarded(copula).draw(random, shape)))
        return pt.specify_shape(u, (*shape, copula.d))


copula_variable = CopulaRV.build


def as_uniform(u: TensorVariable) -> TensorVariable:
    """Return u in PyMC's precision, and inside (0, 1) even where rounding took it to an end."""
    precision = np.finfo((u := u.astype("floatX")).dtype)
    return pt.clip(u, precision.tiny, 1 - precision.epsneg)


def defining_node(variable: Any) -> Apply | None:
    """Return the node of a variable, from beneath what PyMC may have wrapped around it."""
    node = getattr(variable, "owner", None)
    if node is not None and isinstance(node.op, MinibatchRandomVariable | ViewOp | SpecifyShape):
        return defining_node(node.inputs[0])
    return node


def has_copula(variable: Any) -> bool:
    node = defining_node(variable)
    return node is not None and (hasattr(node.op, "copula") or is_plain_copula(variable))


def is_plain_copula(variable: Any) -> bool:
    """Whether it is a copula or a ``pm.Mixture`` of them, and not something built on one."""
    node = defining_node(variable)
    if node is not None and isinstance(node.op, MixtureRV):
        return all(map(is_plain_copula, node.inputs[2:]))
    return node is not None and isinstance(node.op, CopulaRV)


def _mixture(node: Apply, argument: str) -> Mixture:
    weights, parts = as_float(node.inputs[1]), list(map(as_copula, node.inputs[2:]))
    [count] = core_shape(weights, 1) or [None]
    if count is None or len(parts) not in (1, count):
        raise ValueError(
            f"{argument} mixes {len(parts)} copulas, but its weights have the shape "
            f"{weights.type.shape}. Give one weight for each, on the last axis."
        )
    if len(parts) == 1:
        parts = [parts[0].map_tensors(partial(mixture_member, k)) for k in range(count)]
    return Mixture(parts, pt.specify_shape(weights, (*weights.type.shape[:-1], count)))


def mixture_member(k: int, tensor: TensorVariable, core_ndim: int) -> TensorVariable:
    """A single component of ``pm.Mixture`` has the members on its last batch axis."""
    if tensor.ndim == core_ndim:
        return tensor
    return tensor[
        (..., 0 if tensor.broadcastable[-1 - core_ndim] else k, *[slice(None)] * core_ndim)
    ]


def as_copula(variable: Any, argument: str = "copula") -> Copula:
    """Return the mathematics behind a ``.dist()`` or a model variable."""
    if isinstance(variable, Copula):
        return variable
    node = defining_node(variable)
    if node is not None and hasattr(node.op, "copula"):
        return node.op.copula(node)
    if node is not None and is_plain_copula(variable):
        return _mixture(node, argument)
    if isinstance(variable, type):
        found = f"the class {variable.__name__} itself"
    elif node is not None and isinstance(node.op, pm.Distribution):
        found = f"PyMC's {getattr(node.op, '_print_name', [node.op])[0]} distribution"
    elif isinstance(variable, str):
        found = f"text. For a name from the screen, pass pml.copula_prior({variable!r})"
    else:
        found = repr(variable)
    raise TypeError(
        f"{argument} must be a copula of pymc_liebscher, such as pml.Gumbel.dist(2.0), but it is "
        f"{found}."
    )


def column_labels(variable: Any, model: pm.Model | None = None) -> list:
    """Return the coordinates of a model variable's columns, or else their positions."""
    model = model or pm.Model.get_context(error_if_none=False)
    if model is not None and model.named_vars.get(getattr(variable, "name", None)) is variable:
        dims = model.named_vars_to_dims.get(variable.name)
        if dims and (labels := model.coords.get(dims[-1])) is not None:
            return list(labels)
    return list(range(as_copula(variable).d))


def checked(expression: TensorVariable, tree: Parametrised, fatal: bool = False) -> TensorVariable:
    """Attach the parameter constraints. Unless ``fatal``, a model turns a failure into -inf."""
    return _checker(tree, fatal)(expression)


def guarded(copula: Copula) -> Copula:
    """Return the copula with parameters that raise an error if they are invalid, for draws."""
    check = _checker(copula, fatal=True)
    return copula.map_tensors(lambda tensor, _: check(tensor))


def _checker(tree: Parametrised, fatal: bool) -> Callable[[TensorVariable], TensorVariable]:
    """Build the constraints once, however many expressions they guard."""
    constraints = tree.constraints()
    if not constraints:
        return lambda expression: expression
    conditions, rules = zip(*constraints, strict=True)
    valid = pt.all([pt.all(condition) for condition in conditions])
    message = "; ".join(dict.fromkeys(rules))
    return lambda expression: check_parameters(
        expression, valid, msg=message, can_be_replaced_by_ninf=not fatal
    )


def with_width(value: TensorVariable, d: int) -> TensorVariable:
    if value.ndim == 0 or value.type.shape[-1] not in (None, d):
        raise ValueError(
            f"value must have the copula's {d} variables on its last axis, but its shape is "
            f"{value.type.shape}. Transpose it, or select {d} columns."
        )
    return pt.specify_shape(as_float(value), (*value.type.shape[:-1], d))


@private.logprob.register(CopulaRV)
def _copula_logp(
    op: CopulaRV, values: list, rng: Any, size: Any, *parameters: Any, **kwargs: Any
) -> TensorVariable:
    copula = op.template.with_parameters(parameters)
    u = with_width(values[0], copula.d)
    inside = (u > 0) & (u < 1)
    logp = log_density(copula, Point.from_u(pt.switch(inside, u, 0.5), copula.d))
    logp = pt.switch(inside.all(axis=-1), logp, -np.inf)
    return maybe_resize(checked(logp, copula), size)


@private.logcdf.register(CopulaRV)
def _copula_logcdf(
    op: CopulaRV, value: Any, rng: Any, size: Any, *parameters: Any, **kwargs: Any
) -> TensorVariable:
    copula = op.template.with_parameters(parameters)
    u = with_width(value, copula.d)
    impossible = u <= 0
    logcdf = log_cdf(copula, Point.from_u(pt.switch(impossible | (u >= 1), 1.0, u), copula.d))
    logcdf = pt.switch(impossible.any(axis=-1), -np.inf, restore_infinity(logcdf))
    logcdf = pt.switch(pt.isnan(u).any(axis=-1), np.nan, logcdf)
    return maybe_resize(checked(logcdf, copula), size)


@private.support_point.register(CopulaRV)
def copula_support_point(op: TreeRV, rv: TensorVariable, *inputs: Any) -> TensorVariable:
    return pt.full_like(rv, 0.5)


class VectorLogOdds(LogOddsTransform):
    """The log-odds of each coordinate, with one Jacobian per row."""

    ndim_supp = 1

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return super().log_jac_det(value, *inputs).sum(axis=-1)


@private.default_transform.register(CopulaRV)
def _copula_transform(op: CopulaRV, rv: TensorVariable) -> VectorLogOdds:
    return VectorLogOdds()

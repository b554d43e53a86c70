"""The PyTensor random variable of a joint distribution, and what PyMC dispatches on it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.shape_utils import maybe_resize
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from pymc_liebscher._compat import private
from pymc_liebscher.core.copula import Copula, NoDensityError
from pymc_liebscher.core.events import Event, Span, log_probability
from pymc_liebscher.core.point import Coordinate, stack_last
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.distributions.variable import (
    TreeRV,
    checked,
    defining_node,
    guarded,
    with_width,
)
from pymc_liebscher.joint.likelihood import log_likelihood
from pymc_liebscher.joint.observed import as_codes
from pymc_liebscher.joint.sklar import Sklar
from pymc_liebscher.numerics.evaluation import LargeRandomVariable, current_value
from pymc_liebscher.numerics.graphs import is_constant
from pymc_liebscher.numerics.logspace import restore_infinity
from pymc_liebscher.numerics.stop_gradient import stop_gradient

# The range of x = -log u in a draw. Only rounding can take one to an end of (0, 1).
_INSIDE = 1e-17, 700.0
_NEGLIGIBLE = 1e-12


def _with_codes(sklar: Sklar, value: TensorVariable, censored: TensorVariable) -> TensorVariable:
    return log_likelihood(sklar, value, as_codes(censored, sklar.d))


class Record(NamedTuple):
    """What a variable keeps beside its distribution.

    ``vet`` refuses values other than those for which the likelihood was built, such as from
    ``pm.observe``. It is given None for a value that is not known yet.
    """

    name: str = "Joint"
    codings: Sequence = ()
    vet: Callable[[np.ndarray | None], None] | None = None
    log_likelihood: Callable[..., TensorVariable] = _with_codes


class JointRV(TreeRV, LargeRandomVariable):
    """The extra input is the censoring codes, or for ``Ranks`` its order statistics."""

    _ndim_supp = 1
    extra_ndims = (1,)
    sklar = TreeRV.tree
    record: Record

    @property
    def codings(self) -> Sequence:
        return self.record.codings

    def copula(self, node: Apply) -> Copula:
        return self.sklar(node).copula

    def censored(self, node: Apply) -> TensorVariable:
        has_codes = self.record.log_likelihood is _with_codes
        return node.inputs[2] if has_codes else as_codes(None, self.template.d)

    @staticmethod
    def draw(sklar: Sklar, random: Randomness, shape: Shape) -> TensorVariable:
        x = pt.clip(guarded(sklar.copula).draw(random, shape), *_INSIDE)
        draws = stack_last(
            checked(margin.from_uniform(Coordinate.from_x(x[..., j])), margin, fatal=True)
            for j, margin in enumerate(margin.redrawn(random, ()) for margin in sklar.margins)
        )
        return pt.specify_shape(draws.astype("floatX"), (*shape, sklar.d))


def censoring(variable: TensorVariable) -> np.ndarray | None:
    """Return the censoring codes of a variable, and None if it has no censored entry."""
    node = defining_node(variable)
    codes = current_value(node.op.censored(node)) if node and isinstance(node.op, JointRV) else None
    return codes if codes is not None and codes.any() else None


def never_constant(logp: TensorVariable, value: TensorVariable, sklar: Sklar) -> TensorVariable:
    """Add a negligible function of the parameters to each row with fewer than two entries.

    Its log-likelihood may otherwise be the same at every draw, on which ArviZ 1's LOO fails.
    """
    free = [tensor.sum() for tensor in sklar.parameters if not is_constant(tensor)]
    known = current_value(value)
    if known is None or not free or not (idle := (~np.isnan(known)).sum(axis=-1) < 2).any():
        return logp
    return logp + idle * _NEGLIGIBLE * pt.sin(stop_gradient(sum(free)))


@private.logprob.register(JointRV)
def _joint_logp(
    op: JointRV, values: list, rng: Any, size: Any, censored: Any, *parameters: Any, **kwargs: Any
) -> TensorVariable:
    sklar = op.template.with_parameters(parameters)
    if not sklar.copula.has_density:
        raise NoDensityError
    if op.record.vet:
        op.record.vet(current_value(values[0]))
    value = with_width(values[0], sklar.d)
    logp = op.record.log_likelihood(sklar, value, censored)
    return maybe_resize(checked(never_constant(logp, value, sklar), sklar), size)


@private.logcdf.register(JointRV)
def _joint_logcdf(
    op: JointRV, value: Any, rng: Any, size: Any, censored: Any, *parameters: Any, **kwargs: Any
) -> TensorVariable:
    sklar = op.template.with_parameters(parameters)
    value = with_width(value, sklar.d)
    unbounded, impossible = pt.isnan(value) | pt.eq(value, np.inf), pt.eq(value, -np.inf)
    finite = pt.switch(unbounded | impossible, 1.0, value)
    event: Event = {
        j: Span(None, Coordinate.one().where(unbounded[..., j], margin.tails(finite[..., j])))
        for j, margin in enumerate(sklar.margins)
    }
    logcdf = restore_infinity(log_probability(sklar.copula, event))
    return maybe_resize(checked(pt.switch(impossible.any(axis=-1), -np.inf, logcdf), sklar), size)


@private.support_point.register(JointRV)
def _joint_support_point(op: JointRV, rv: TensorVariable, *inputs: Any) -> TensorVariable:
    margins = op.template.with_parameters(inputs[3:]).margins
    return pt.full_like(rv, stack_last(m.from_uniform(Coordinate.from_u(0.5)) for m in margins))


class ByColumn(Transform):
    """Each margin's own transform, for a joint variable that is not observed."""

    name = "margins"
    ndim_supp = 1

    def __init__(self, template: Sklar) -> None:
        self.template = template

    def _columns(self, method: str, value: Any, otherwise: Any, inputs: tuple) -> TensorVariable:
        transforms = [m.transform() for m in self.template.with_parameters(inputs[3:]).margins]
        return stack_last(
            getattr(found[0], method)(value[..., j], *found[1]) if found else otherwise[..., j]
            for j, found in enumerate(transforms)
        ).astype(value.dtype)

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return self._columns("forward", value, value, inputs)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return self._columns("backward", value, value, inputs)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        if any(margin.discrete or margin.atoms for margin in self.template.margins):
            raise NotImplementedError(
                "A Joint with a discrete margin or a point mass can be drawn from or observed, "
                "but not sampled as a free variable. Pass `observed`, or use `pm.draw`."
            )
        return self._columns("log_jac_det", value, pt.zeros_like(value), inputs).sum(axis=-1)


@private.default_transform.register(JointRV)
def _joint_transform(op: JointRV, rv: TensorVariable) -> ByColumn:
    return ByColumn(op.template)

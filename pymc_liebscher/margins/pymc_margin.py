"""A margin that is one of PyMC's random variables, or a user's own."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous, UnitContinuous
from pymc.distributions.custom import CustomDistRV, CustomSymbolicDistRV
from pymc.distributions.dist_math import check_parameters
from pymc.logprob.transforms import Transform
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph.basic import Apply
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.type_other import NoneConst

from pymc_liebscher._compat import private
from pymc_liebscher.core.copula import Constraint
from pymc_liebscher.core.point import Coordinate, broadcast_together
from pymc_liebscher.margins.base import LARGEST_COUNT, LOG_RANGE, Argument, Margin
from pymc_liebscher.margins.closed_forms import CLOSED_FORMS, QUANTILES
from pymc_liebscher.margins.derived import at_centre, one_entry, with_size
from pymc_liebscher.margins.far_tails import ROUNDING, mended_tails, tails_by_summation
from pymc_liebscher.numerics.logspace import TINY, as_float
from pymc_liebscher.numerics.stop_gradient import stop_gradient

# Their log-cdfs take scalars only. The value is the position of the parameter that bounds them.
_SUMMED = {pm.BetaBinomial.rv_type: 0, pm.HyperGeometric.rv_type: 2}


def pymc_margin(node: Apply) -> "PyMCMargin":
    return (
        PyMCMargin(node)
        if type(node.op) in {*CLOSED_FORMS, *_SUMMED}
        else FormulaMargin(with_size(node))
    )


class PyMCMargin(Margin):
    """Calls the formulas that PyMC has registered for an Op, on parameters of any batch shape."""

    parts = ("arguments",)

    def __init__(self, node: Apply) -> None:
        self.op = node.op
        self.discrete = not node.default_output().dtype.startswith("float")
        self.dtype = "int64" if self.discrete else "float64"
        parameters = self.op.dist_params(node)
        self.input_count = len(node.inputs)
        self.first_parameter = node.inputs.index(parameters[0]) if parameters else 0
        # PyTensor takes the log of a small integer in single precision; a user's may be an index.
        custom = isinstance(self.op, CustomDistRV | CustomSymbolicDistRV)
        self.arguments = tuple(
            Argument(p if custom and not p.dtype.startswith("float") else as_float(p), core_ndim)
            for p, core_ndim in zip(parameters, self.op.ndims_params, strict=True)
        )

    @property
    def support(self) -> tuple[float, float]:
        if isinstance(self.op, UnitContinuous):
            return 0.0, 1.0
        if isinstance(self.op, PositiveContinuous):
            return 0.0, np.inf
        if self.discrete and not isinstance(self, FormulaMargin):
            return -np.inf if isinstance(self.op, pm.DiscreteUniform) else -1.0, np.inf
        return super().support

    @property
    def support_may_move(self) -> bool:
        return isinstance(self.op, pm.Pareto | pm.Uniform) or isinstance(self, FormulaMargin)

    @property
    def _inputs(self) -> list:
        """The node's inputs, without a generator or a size."""
        after = self.input_count - self.first_parameter - len(self.arguments)
        return [*[NoneConst] * self.first_parameter, *self.parameters, *[NoneConst] * after]

    def transform(self) -> tuple[Transform, list] | None:
        transform = private.default_transform(self.op, None)
        return None if transform is None else (transform, self._inputs)

    def _formula(
        self, dispatch: Callable, derive: Callable, value: TensorVariable
    ) -> tuple[TensorVariable, list[Constraint]]:
        """Return a formula without its checks, and those, which ``constraints`` makes once."""
        try:
            formula = dispatch(self.op, value, *self._inputs)
            return _without_checks(formula, value, self.parameters)
        except NotImplementedError:
            if not (isinstance(self.op, CustomSymbolicDistRV) and self.op.inline_logprob):
                raise
        formula, stand_ins = one_entry(self.op, derive, value, self.parameters)
        formula, checks = _without_checks(formula, stand_ins[0], stand_ins[1:])
        originals = dict(zip(stand_ins, [value, *self.parameters], strict=True))
        formula, *conditions = vectorize_graph([formula, *(c for c, _ in checks)], originals)
        return formula, [(c, rule) for c, (_, rule) in zip(conditions, checks, strict=True)]

    def logp(self, value: TensorVariable) -> TensorVariable:
        return self._formula(_logp, pm.logp, value.astype(self.dtype))[0]

    def log_density(self, value: TensorVariable) -> TensorVariable:
        return self.logp(value)

    def tails(self, value: TensorVariable) -> Coordinate:
        value = pt.floor(as_float(value)) if self.discrete else as_float(value)
        if type(self.op) in CLOSED_FORMS:
            return CLOSED_FORMS[type(self.op)](value, *self.parameters)
        return tails_by_summation(self, value, self.parameters[_SUMMED[type(self.op)]])

    def quantile(self, level: Coordinate) -> TensorVariable:
        if type(self.op) in QUANTILES:
            return QUANTILES[type(self.op)](level, *self.parameters)
        return super().quantile(level)

    def from_uniform(self, level: Coordinate) -> TensorVariable:
        u = pt.clip(pt.exp(-level.x), TINY, np.nextafter(1.0, 0.0))
        try:
            return as_float(self._formula(private.icdf, pm.icdf, u)[0])
        except NotImplementedError:
            return self.quantile(level)

    def constraints(self) -> list[Constraint]:
        """Return the conditions of PyMC's own ``logp``, which the closed forms do not repeat."""
        return self._formula(_logp, pm.logp, pt.scalar(dtype=self.dtype))[1]


class FormulaMargin(PyMCMargin):
    """A distribution known only by its ``logp`` and ``logcdf``, which are not taken on trust."""

    def log_cdf(self, value: TensorVariable) -> TensorVariable:
        return self._formula(private.logcdf, pm.logcdf, value.astype(self.dtype))[0]

    def log_density(self, value: TensorVariable) -> TensorVariable:
        logp = self.logp(value)
        # An unguarded density goes on past the point where the cdf leaves [0, 1].
        inside = stop_gradient((logp > -np.inf) & (self.log_cdf(value) <= ROUNDING))
        return pt.switch(inside, logp, -np.inf)

    def tails(self, value: TensorVariable) -> Coordinate:
        return mended_tails(self, pt.floor(as_float(value)) if self.discrete else as_float(value))

    def quantile(self, level: Coordinate) -> TensorVariable:
        value = super().quantile(level)
        # The search also ends here under a tail so heavy that it overflows, but that still rises.
        ran_out = pt.abs(value) >= (LARGEST_COUNT - 1 if self.discrete else np.exp(LOG_RANGE - 1))
        nearer = pt.sign(value) * pt.sqrt(pt.abs(value))
        stalled = ran_out & pt.eq(self.log_cdf(value), self.log_cdf(nearer))
        rule = "a margin's cdf must run from 0 to 1 to be drawn from. Check its logcdf"
        return check_parameters(value, ~stalled, msg=rule, can_be_replaced_by_ninf=False)

    def support_points(self) -> list[TensorVariable]:
        """Return the distribution's own support point, if it has one."""
        scalars = [tensor for tensor, core_ndim in self._leaves() if not core_ndim]
        like = broadcast_together([as_float(0.0), *scalars])[0]
        inputs = self._inputs
        inputs[self.first_parameter - 1] = pt.as_tensor(tuple(like.shape), dtype="int64", ndim=1)
        found, derived = [], private.support_point.dispatch(CustomSymbolicDistRV)
        # PyMC's default wants a random variable, and some of its parts have no support point.
        with suppress(AttributeError, NotImplementedError, TypeError, ValueError):
            if isinstance(self.op, CustomSymbolicDistRV):
                centre, stand_ins = one_entry(
                    self.op, lambda variable, _: at_centre(variable), like, self.parameters
                )
                originals = dict(zip(stand_ins[1:], self.parameters, strict=True))
                found.append(vectorize_graph(centre, originals))
            if private.support_point.dispatch(type(self.op)) is not derived:
                found.append(pt.as_tensor(private.support_point(self.op, like, *inputs)))
        return found


def _logp(op: Any, value: TensorVariable, *inputs: Any) -> TensorVariable:
    return private.logprob(op, (value,), *inputs)


def _without_checks(
    formula: TensorVariable, value: TensorVariable, parameters: Sequence[TensorVariable]
) -> tuple[TensorVariable, list[Constraint]]:
    """Take out of a formula the checks that concern the parameters alone."""
    inputs = [value, *parameters]

    def is_check(variable: TensorVariable) -> bool:
        return (
            variable not in inputs
            and variable.owner is not None
            and isinstance(variable.owner.op, CheckParameterValue)
            and value not in ancestors(variable.owner.inputs[1:], blockers=inputs)
        )

    constraints = []
    while checks := list(filter(is_check, ancestors([formula], blockers=inputs))):
        inner, *conditions = checks[0].owner.inputs
        constraints += [(condition, checks[0].owner.op.msg) for condition in conditions]
        formula = inner if checks[0] is formula else graph_replace(formula, {checks[0]: inner})
    return formula, constraints

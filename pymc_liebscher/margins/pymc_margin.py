"""A margin that is one of PyMC's random variables."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous, UnitContinuous
from pymc.distributions.custom import CustomDistRV, CustomSymbolicDistRV
from pymc.logprob.transforms import Transform
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph.basic import Apply
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.type_other import NoneConst

from pymc_liebscher._compat import private
from pymc_liebscher.core.copula import Constraint
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.margins.base import Argument, Margin
from pymc_liebscher.margins.closed_forms import CLOSED_FORMS, QUANTILES
from pymc_liebscher.margins.custom_dist import one_entry
from pymc_liebscher.numerics.logspace import LOG_ZERO, TINY, as_float, log_sum

# PyMC's log-cdfs for these take scalars only. Each has the position of its largest count.
SUMMED = {pm.BetaBinomial.rv_type: 0, pm.HyperGeometric.rv_type: 2}


def has_exact_tails(op: Any) -> bool:
    return type(op) in CLOSED_FORMS or type(op) in SUMMED


class PyMCMargin(Margin):
    """A distribution in ``CLOSED_FORMS`` or ``SUMMED``, on parameters of any batch shape.

    Its tails are computed here, and the rest by the formulas that PyMC has registered for its Op.
    """

    parts = ("arguments",)

    def __init__(self, node: Apply) -> None:
        self.op = node.op
        self.discrete = not node.default_output().dtype.startswith("float")
        self.dtype = "int64" if self.discrete else "float64"
        parameters = self.op.dist_params(node)
        self.input_count = len(node.inputs)
        self.first_parameter = node.inputs.index(parameters[0]) if parameters else 0
        # PyTensor would take the log of a small integer in single precision, so integers become
        # floats. Those of a CustomDist stay, as they may be indices.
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
        if self.discrete and has_exact_tails(self.op):
            return -np.inf if isinstance(self.op, pm.DiscreteUniform) else -1.0, np.inf
        return super().support

    @property
    def support_may_move(self) -> bool:
        return isinstance(self.op, pm.Pareto | pm.Uniform)

    @property
    def inputs(self) -> list:
        """The node's inputs, without a generator or a size."""
        after = self.input_count - self.first_parameter - len(self.arguments)
        return [*[NoneConst] * self.first_parameter, *self.parameters, *[NoneConst] * after]

    def transform(self) -> tuple[Transform, list] | None:
        transform = private.default_transform(self.op, None)
        return None if transform is None else (transform, self.inputs)

    def _formula(
        self, dispatch: Callable, derive: Callable, value: TensorVariable
    ) -> tuple[TensorVariable, list[Constraint]]:
        """Return one of PyMC's formulas, and apart from it, its checks of the parameters."""
        try:
            formula = dispatch(self.op, value, *self.inputs)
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
        largest = pt.max(self.parameters[SUMMED[type(self.op)]])
        counts = pt.shape_padright(pt.arange(largest + 1), max(value.ndim, self.batch_ndim))
        terms = self.finite_log_density(counts)
        return Coordinate.from_tails(
            log_sum(pt.switch(counts <= value, terms, LOG_ZERO), axis=0),
            log_sum(pt.switch(counts > value, terms, LOG_ZERO), axis=0),
        )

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

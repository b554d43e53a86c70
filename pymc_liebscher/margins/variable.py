"""Any continuous margin as a PyMC distribution."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_value
from pymc.distributions.shape_utils import maybe_resize
from pymc.logprob.transforms import Transform
from pymc.pytensorf import convert_observed_data
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_liebscher._compat import private
from pymc_liebscher.compiler import rowwise
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.distributions.base import check_name, refuse_invalid_constants
from pymc_liebscher.distributions.variable import TreeRV, checked
from pymc_liebscher.margins.base import Margin
from pymc_liebscher.margins.start import start_inside
from pymc_liebscher.numerics.evaluation import current_value
from pymc_liebscher.numerics.logspace import as_float, restore_infinity, safe_log


class MarginRV(TreeRV):
    _ndim_supp = 0
    margin = TreeRV.tree

    @staticmethod
    def draw(margin: Margin, random: Randomness, shape: Shape) -> TensorVariable:
        return checked(margin.draw(random, shape), margin, fatal=True).astype("floatX")


class _Wrapper(pm.Distribution):
    """Has PyMC resolve ``shape`` and ``size``. Its subclasses cannot inherit an ``rv_op``."""

    rv_type = MarginRV
    rv_op = MarginRV.build


class MarginDistribution(pm.Continuous):
    """A distribution whose ``dist`` builds a margin and hands it to ``_wrap``."""

    def __new__(
        cls, name: str, *args: Any, observed: Any = None, progressbar: bool = True, **kwargs: Any
    ) -> TensorVariable:
        check_name(name, cls.__name__)
        of_variable = ("dims", "initval", "transform", "default_transform", "total_size")
        node = cls.dist(*args, **{k: v for k, v in kwargs.items() if k not in of_variable}).owner
        margin = node.op.margin(node)
        refuse_invalid_constants(margin)
        if observed is not None:
            _refuse_impossible(margin, observed, cls.__name__)
        start_inside([margin], progressbar)
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def _wrap(cls, margin: Margin, **kwargs: Any) -> TensorVariable:
        return _Wrapper.dist([margin], label=cls.__name__, **kwargs)


def _refuse_impossible(margin: Margin, observed: Any, label: str) -> None:
    known = current_value(observed) if isinstance(observed, Variable) else observed
    values = np.ma.compressed(convert_observed_data(np.empty(0) if known is None else known))
    low, high = margin.support
    if (outside := (values < low) | (values > high) | np.isinf(values)).any():
        raise ValueError(
            f"observed has values ({outside.sum()} in all; the first is {values[outside][0]:g}) "
            f"outside the support of this {label}, which lies between {low:g} and {high:g}. "
            "Keep only the values inside it, or change the location."
        )


def _log_formula(
    op: MarginRV, inputs: Sequence, value: Any, formula: Callable, ends: tuple[float, float]
) -> TensorVariable:
    """Compile ``formula(margin, value)``, which has the limits ``ends`` at -inf and inf."""

    def with_limits(margin: Margin, x: TensorVariable) -> TensorVariable:
        inside = formula(margin, pt.switch(pt.isinf(x), 1.0, x))
        return pt.switch(pt.isinf(x), pt.switch(x < 0, *map(as_float, ends)), inside)

    _, size, *parameters = inputs
    margin = op.template.with_parameters(parameters)
    return maybe_resize(checked(rowwise(with_limits, margin, as_float(value)), margin), size)


@private.logprob.register(MarginRV)
def _logp(op: MarginRV, values: list, *inputs: Any, **kwargs: Any) -> TensorVariable:
    return _log_formula(op, inputs, values[0], lambda m, x: m.log_density(x), (-np.inf, -np.inf))


@private.logcdf.register(MarginRV)
def _logcdf(op: MarginRV, value: Any, *inputs: Any, **kwargs: Any) -> TensorVariable:
    return _log_formula(op, inputs, value, lambda m, x: m.log_cdf(x), (-np.inf, 0.0))


@private.logccdf.register(MarginRV)
def _logccdf(op: MarginRV, value: Any, *inputs: Any, **kwargs: Any) -> TensorVariable:
    return _log_formula(
        op, inputs, value, lambda m, x: restore_infinity(m.tails(x).log_rest), (0.0, -np.inf)
    )


@private.icdf.register(MarginRV)
def _icdf(op: MarginRV, value: Any, rng: Any, size: Any, *inputs: Any, **kwargs: Any) -> Any:
    margin, value = op.template.with_parameters(inputs), as_float(value)
    quantile = check_icdf_value(margin.quantile(Coordinate.from_x(-safe_log(value))), value)
    return maybe_resize(checked(quantile, margin, fatal=True), size)


@private.support_point.register(MarginRV)
def _median(op: MarginRV, rv: TensorVariable, rng: Any, size: Any, *inputs: Any) -> TensorVariable:
    margin = op.template.with_parameters(inputs)
    return pt.full_like(rv, margin.from_uniform(Coordinate.from_u(0.5)))


@private.default_transform.register(MarginRV)
def _transform(op: MarginRV, rv: TensorVariable) -> Transform | None:
    found = op.template.transform()
    return found[0] if found else None

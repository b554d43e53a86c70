"""A frozen SciPy distribution as a fixed margin."""

from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import IntervalTransform, Transform
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.margins.base import Margin
from pymc_liebscher.numerics.logspace import LOG_ZERO, TINY, as_float


def is_frozen(candidate: Any) -> bool:
    return all(hasattr(candidate, name) for name in ("dist", "args", "kwds", "logsf"))


class SciPyMargin(Margin):
    """Its tails are as accurate as SciPy's ``logcdf`` and ``logsf``."""

    def __init__(self, law: Any, argument: str) -> None:
        ends = np.array(law.support(), dtype=float)
        if ends.ndim > 1:
            raise ValueError(
                f"{argument} is a SciPy distribution with arrays as parameters. Give it numbers, "
                "or use a PyMC `.dist()`, whose parameters may differ by row."
            )
        if np.isnan(ends).any():
            raise ValueError(
                f"{argument} is SciPy's {law.dist.name} with parameters that it does not allow: "
                f"{law.args}, {law.kwds}."
            )
        self.law, self.discrete = law, hasattr(law.dist, "pmf")
        if self.discrete and (np.append(getattr(law.dist, "xk", []), law.median()) % 1).any():
            raise ValueError(
                f"{argument} is discrete, but not on whole numbers. Convert the data to counts."
            )

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.law.support()
        return float(low - self.discrete), float(high + self.discrete)

    def _call(self, method: str, value: TensorVariable) -> TensorVariable:
        value = as_float(value)
        flat = SciPyMethod(self.law, method)(value.ravel())
        return pt.specify_shape(flat.reshape(value.shape, ndim=value.ndim), value.type.shape)

    def tails(self, value: TensorVariable) -> Coordinate:
        logs = (pt.maximum(self._call(method, value), LOG_ZERO) for method in ("logcdf", "logsf"))
        return Coordinate.from_tails(*logs)

    def log_density(self, value: TensorVariable) -> TensorVariable:
        return self._call("logpmf" if self.discrete else "logpdf", value)

    def quantile(self, level: Coordinate) -> TensorVariable:
        lower = level.x > np.log(2)
        tail = pt.maximum(pt.exp(pt.switch(lower, -level.x, level.log_rest)), TINY)
        return pt.switch(lower, self._call("ppf", tail), self._call("isf", tail))

    def transform(self) -> tuple[Transform, list] | None:
        ends = [end if np.isfinite(end) else None for end in self.support]
        return None if ends == [None, None] else (IntervalTransform(lambda: ends), [])


class SciPyMethod(Op):
    """One method of a frozen distribution, on a vector."""

    __props__ = ("law", "method")

    def __init__(self, law: Any, method: str) -> None:
        self.law, self.method = law, method
        _register_with_numba()

    def __reduce__(self) -> tuple:
        # A spawned sampler process must pass through __init__ too.
        return type(self), (self.law, self.method)

    def make_node(self, values: TensorVariable) -> Apply:
        return Apply(self, [values], [values.type()])

    def compute(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            results = np.array(getattr(self.law, self.method)(values), dtype=float)
        if (failed := np.isnan(results) & ~np.isnan(values)).any():
            raise ValueError(
                f"SciPy's {self.law.dist.name}.{self.method} gives NaN at {values[failed][0]:g}. "
                "Use a PyMC `.dist()` as this margin."
            )
        return results

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list]) -> None:
        outputs[0][0] = self.compute(inputs[0])


@cache
def _register_with_numba() -> None:
    """Call back into Python, as Numba would by itself, but without its warning."""
    import numba
    from pytensor.link.numba.dispatch import numba_funcify

    @numba_funcify.register(SciPyMethod)
    def funcify(op: SciPyMethod, **kwargs: Any) -> Any:
        compute = op.compute

        @numba.njit
        def call(values: Any) -> Any:
            with numba.objmode(results="float64[::1]"):
                results = compute(values)
            return results

        return call

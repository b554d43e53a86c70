"""The regularised incomplete gamma and beta functions, in log space and in both tails.

PyTensor's own underflow, and their gradients in the shapes keep absolute precision only.
"""

import importlib
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable

from pymc_liebscher._compat import private
from pymc_liebscher.core.levels import from_one_tail
from pymc_liebscher.core.point import Coordinate, broadcast_together
from pymc_liebscher.numerics.for_jax import register_for_jax
from pymc_liebscher.numerics.logspace import as_float, softplus
from pymc_liebscher.numerics.marks import marked
from pymc_liebscher.numerics.source import source_key


def gamma_tails(a: TensorVariable, log_x: TensorVariable) -> Coordinate:
    """Return P(X <= x) for a standard Gamma(a) variable."""
    log_x = pt.minimum(log_x, 700.0)
    x = pt.exp(log_x)
    # The lower fraction's first convergent has a pole at a + 1.
    lower = x < a + 0.9
    kernel = _kernel()
    kind = pt.switch(lower, kernel.LOWER_GAMMA, kernel.UPPER_GAMMA)
    front = a * log_x - x - pt.gammaln(a) - pt.switch(lower, pt.log(a), log_x)
    return from_one_tail(front + _log_fraction(kind, a, 0.0, log_x), lower)


def beta_tails(a: TensorVariable, b: TensorVariable, logit: TensorVariable) -> Coordinate:
    """Return P(X <= x) for a Beta(a, b) variable, given log(x / (1 - x))."""
    log_beta = pt.gammaln(a) + pt.gammaln(b) - pt.gammaln(a + b)
    lower = logit < pt.log((a + 1) / (b + 1))
    a, b, logit = pt.switch(lower, a, b), pt.switch(lower, b, a), pt.switch(lower, logit, -logit)
    log_x = -softplus(-logit)
    front = a * log_x - b * softplus(logit) - log_beta - pt.log(a)
    return from_one_tail(front + _log_fraction(_kernel().BETA, a, b, log_x), lower)


def _log_fraction(kind: Any, *arguments: Any) -> TensorVariable:
    values, _ = _on_any_shape(pt.as_tensor(kind).astype("int64"), *map(as_float, arguments))
    # The compiler leaves this loop to PyTensor, and takes on the formulas around it.
    return marked(values, "cut")


def _on_any_shape(*inputs: TensorVariable) -> list[TensorVariable]:
    inputs = tuple(broadcast_together(inputs))
    values, slopes = LogFraction()(*(tensor.ravel() for tensor in inputs))
    shape, static = tuple(inputs[0].shape), inputs[0].type.shape
    return [
        pt.specify_shape(values.reshape(shape), static),
        pt.specify_shape(slopes.reshape((*shape, 3)), (*static, 3)),
    ]


class LogFraction(Op):
    """The log of a continued fraction at vectors (kind, a, b, log x), and its three slopes."""

    __props__ = ()

    def __init__(self) -> None:
        _register_with_numba()

    def __reduce__(self) -> tuple:
        # A spawned sampler process must pass through __init__ too.
        return type(self), ()

    def make_node(self, *inputs: TensorVariable) -> Apply:
        length = inputs[0].type.shape[0]
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in [(length,), (length, 3)]]
        return Apply(self, list(inputs), outputs)

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list]) -> None:
        outputs[0][0], outputs[1][0] = _run_kernel(*inputs)

    def infer_shape(self, *args: Any) -> list[tuple]:
        (length,) = args[-1][0]
        return [(length,), (length, 3)]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False, False], *[[True, True]] * 3]

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        if isinstance(cotangents[1].type, DisconnectedType):
            gradients = [cotangents[0] * outputs[1][:, j] for j in range(3)]
        else:
            reason = "Margins built on the gamma or beta function have first derivatives only."
            gradients = [grad_not_implemented(self, j, inputs[j], reason) for j in (1, 2, 3)]
        return [DisconnectedType()(), *gradients]

    L_op = pullback


private.vectorize_node.register(LogFraction, lambda op, node, *inputs: _on_any_shape(*inputs))


def _kernel() -> Any:
    return importlib.import_module("pymc_liebscher.kernels.continued_fractions")


def _run_kernel(kind: Any, a: Any, b: Any, log_x: Any) -> tuple[np.ndarray, np.ndarray]:
    # Copies give one memory layout, and so one compilation.
    return _kernel().log_fraction(np.array(kind), np.array(a), np.array(b), np.exp(log_x))


@cache
def _register_with_numba() -> None:
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

    log_fraction = _kernel().log_fraction

    @register_funcify_default_op_cache_key(LogFraction)
    def funcify(op: LogFraction, **kwargs: Any) -> tuple[Any, int]:
        @numba_njit
        def call(kind: Any, a: Any, b: Any, log_x: Any) -> Any:
            return log_fraction(kind.copy(), a.copy(), b.copy(), np.exp(log_x))

        return call, source_key("margins/incomplete.py", "kernels/continued_fractions.py")


def _jax_function(node: Apply) -> Any:
    import jax

    @jax.custom_jvp
    def call(kind: Any, a: Any, b: Any, log_x: Any) -> Any:
        shapes = tuple(jax.ShapeDtypeStruct(s, a.dtype) for s in [a.shape, (*a.shape, 3)])
        return jax.pure_callback(_run_kernel, shapes, kind, a, b, log_x, vmap_method="sequential")

    @call.defjvp
    def call_with_tangents(inputs: tuple, tangents: tuple) -> tuple:
        values, slopes = call(*inputs)
        change = sum(slopes[:, j] * tangents[j + 1] for j in range(3))
        return (values, slopes), (change, jax.numpy.full_like(slopes, np.nan))

    return call


register_for_jax(LogFraction, _jax_function)

"""One linear Op for all the indexing that the likelihood of ranks needs, and its transpose.

As a graph it would be a dozen nodes, each with a compilation and a pass over the rows of its own.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable

from pymc_liebscher.numerics.for_jax import register_for_jax
from pymc_liebscher.numerics.jit import jit
from pymc_liebscher.numerics.source import source_key


def _gather(values: np.ndarray, index: np.ndarray, share: np.ndarray, joined: np.ndarray) -> Any:
    before, result = np.zeros(len(joined)), np.empty(len(index))
    for j in range(1, len(joined)):
        if joined[j]:
            before[j] = before[j - 1] + values[j - 1]
    for i in range(len(index)):
        k = np.uint32(index[i])
        result[i] = before[k] + (share[i] * values[k] if share[i] else 0.0)
    return result


def _scatter(weights: np.ndarray, index: np.ndarray, share: np.ndarray, joined: np.ndarray) -> Any:
    later, result = np.zeros(len(joined)), np.zeros(len(joined))
    for i in range(len(index)):
        k = np.uint32(index[i])
        later[k] += weights[i]
        result[k] += share[i] * weights[i]
    for j in range(len(joined) - 1, 0, -1):
        if joined[j]:
            result[j - 1] += later[j]
            later[j - 1] += later[j]
    return result


class Gather(Op):
    """Takes ``share`` of ``values[index]``, plus all values before it in its run.

    ``joined`` says of each value whether it continues the run of the one before. All are floats.
    """

    __props__ = ()
    loop: Any = staticmethod(_gather)
    kernel = staticmethod(jit()(_gather))
    # The input that is as long as the output.
    length_of = 1

    def make_node(self, values: TensorVariable, *settings: TensorVariable) -> Apply:
        return Apply(self, [values.astype("float64"), *settings], [pt.dvector()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list]) -> None:
        outputs[0][0] = self.kernel(np.require(inputs[0], requirements=["C", "W"]), *inputs[1:])

    def infer_shape(self, *args: Any) -> list[tuple]:
        return [args[-1][self.length_of]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False], [False], [False]]

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        transpose = Gather() if isinstance(self, Scatter) else Scatter()
        return [transpose(cotangents[0], *inputs[1:]), *(DisconnectedType()() for _ in range(3))]

    L_op = pullback


class Scatter(Gather):
    """The transpose of ``Gather``, and so its gradient."""

    loop = staticmethod(_scatter)
    kernel = staticmethod(jit()(_scatter))
    length_of = 3


@register_funcify_default_op_cache_key(Gather)
def _funcify(op: Gather, **kwargs: Any) -> tuple[Callable, int]:
    return numba_njit(op.loop, fastmath=False), source_key("ranks/gather.py")


def _jax_gather(node: Apply) -> Callable:
    import jax
    import jax.numpy as jnp

    def join(first: tuple, second: tuple) -> tuple:
        return first[0] & second[0], jnp.where(second[0], first[1], 0.0) + second[1]

    def gather(values: Any, index: Any, share: Any, joined: Any) -> Any:
        index, joined = jnp.asarray(index, int), jnp.asarray(joined, bool)
        previous = jnp.where(joined, jnp.roll(values, 1), 0.0)
        _, before = jax.lax.associative_scan(join, (joined, previous))
        return before[index] + jnp.where(share != 0, share * jnp.asarray(values)[index], 0.0)

    return gather


def _jax_scatter(node: Apply) -> Callable:
    import jax

    def scatter(weights: Any, index: Any, share: Any, joined: Any) -> Any:
        _, pull = jax.vjp(
            lambda v: _jax_gather(node)(v, index, share, joined), np.zeros(len(joined))
        )
        return pull(weights)[0]

    return scatter


register_for_jax(Gather, _jax_gather)
register_for_jax(Scatter, _jax_scatter)

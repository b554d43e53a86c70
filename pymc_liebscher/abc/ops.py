"""The simulation kernels as PyTensor Ops.

Importing this module loads Numba, so the rest of the package imports it where it is needed.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.simulator import SimulatorRV
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import basic as numba_basic
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import UniformRV

from pymc_liebscher.abc.misuse import NOT_A_LIKELIHOOD, SimulatorMisuseError
from pymc_liebscher.kernels.exponentials import exponentials, log_gammas
from pymc_liebscher.kernels.simulation import (
    draw_shocks,
    hilbert_distances,
    learned_discrepancies,
    learned_discrepancies_of_shocks,
)
from pymc_liebscher.numerics.source import source_key

# Each kernel, with the number of axes of its result.
_KERNELS = {
    "exponentials": (exponentials, 1),
    "log_gammas": (log_gammas, 1),
    "draw_shocks": (draw_shocks, 3),
    "hilbert_distances": (hilbert_distances, 2),
    "learned_discrepancies": (learned_discrepancies, 1),
    "learned_discrepancies_of_shocks": (learned_discrepancies_of_shocks, 1),
}


class SeedRV(UniformRV, SimulatorRV):
    """A uniform variate. PyMC lets a log-probability hold one only if it is a SimulatorRV."""

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, low: Any, high: Any, size: Any) -> Any:
        return rng.uniform(low, high, size)


def fresh_seed(limit: int) -> TensorVariable:
    """Return a seed that is new at every call. PyMC seeds every generator that it finds."""
    rng = pytensor.shared(np.random.default_rng(), name="simulator_rng")
    uniform = SeedRV().make_node(rng, None, np.float64(0), np.float64(limit)).default_output()
    return _Uncached()(uniform.astype("int64"))


class _Uncached(Op):
    """The identity, with no key for Numba's cache, and so none for the function that holds it.

    PyTensor passes a cached function its arguments as one tuple. With a generator in it, Numba
    types them all in Python at every call, which takes as long as two simulations.
    """

    __props__ = ()

    def make_node(self, seed: TensorVariable) -> Apply:
        return Apply(self, [seed], [seed.type()])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        outputs[0][0] = np.array(inputs[0])


@numba_basic.numba_funcify.register(_Uncached)
def _funcify_uncached(op: _Uncached, **kwargs: Any) -> Callable:
    return numba_basic.numba_njit(lambda seed: seed.copy())


class _Simulation(Op):
    ndim: int

    def make_node(self, *inputs: Any) -> Apply:
        output = pt.tensor(dtype="float64", shape=(None,) * self.ndim)
        return Apply(self, [pt.as_tensor_variable(tensor) for tensor in inputs], [output])

    def L_op(self, *args: Any) -> Any:
        # PyMC would answer a NotImplementedError by switching to Metropolis or Powell, silently.
        raise SimulatorMisuseError(NOT_A_LIKELIHOOD)

    pullback = L_op


class Kernel(_Simulation):
    """Calls a Numba kernel."""

    __props__ = ("kernel",)

    def __init__(self, kernel: str) -> None:
        self.kernel, self.ndim = kernel, _KERNELS[kernel][1]

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        outputs[0][0] = _KERNELS[self.kernel][0](np.ascontiguousarray(inputs[0]), *inputs[1:])


@numba_basic.register_funcify_default_op_cache_key(Kernel)
def _funcify_kernel(op: Kernel, **kwargs: Any) -> tuple[Callable, int]:
    function = _KERNELS[op.kernel][0]

    # Fast math would assume that no value is infinite.
    @numba_basic.numba_njit(fastmath=False)
    def kernel(first: Any, *others: Any) -> Any:
        return function(np.ascontiguousarray(first), *others)

    return kernel, source_key("abc/ops.py", "kernels/*.py")


class PythonCall(_Simulation):
    """Calls a Python function of arrays."""

    def __init__(self, function: Callable[..., np.ndarray], ndim: int) -> None:
        self.function, self.ndim = function, ndim

    def call(self, *inputs: np.ndarray) -> np.ndarray:
        return np.array(self.function(*inputs), dtype="float64", order="C")

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        outputs[0][0] = self.call(*inputs)


@numba_basic.numba_funcify.register(PythonCall)
def _funcify_python_call(op: PythonCall, **kwargs: Any) -> Callable:
    # PyTensor's own fallback would warn, but the time goes into the function in any case.
    result = numba.types.Array(numba.float64, op.ndim, "C")
    call = op.call

    @numba_basic.numba_njit
    def python_call(*inputs: Any) -> np.ndarray:
        with numba.objmode(output=result):
            output = call(*inputs)
        return output

    return python_call

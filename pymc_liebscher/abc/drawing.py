"""Samples of any copula from an integer seed, in a graph or from numbers."""

from collections import deque
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import Copula
from pymc_liebscher.core.randomness import Randomness, Shape
from pymc_liebscher.numerics.logspace import as_float
from pymc_liebscher.numerics.threads import one_at_a_time

# Seeds lie below this, so that a uniform double can carry one.
SEED_RANGE = 2**53
# The latest compiled samplers, each with the structure and parameter types that it serves.
_COMPILED: deque[tuple[Any, Callable[..., np.ndarray]]] = deque(maxlen=16)


class Seeded(Randomness):
    """Variates that are functions of a seed, and NaN where their parameters are invalid.

    A log-probability may hold these, and they cost far less to start than NumPy's.
    """

    def __init__(self, seed: TensorVariable) -> None:
        self.seed, self.streams = seed, 0

    def _next_seed(self) -> TensorVariable:
        self.streams += 1
        return self.seed[None] + np.int64(self.streams * 0x3779B97F4A7C15 % 2**62)

    def exponential(self, size: Shape) -> TensorVariable:
        from pymc_liebscher.abc.ops import Kernel

        count = reduce(pt.mul, size, pt.constant(np.ones(1, "int64")))
        return Kernel("exponentials")(count, self._next_seed()).reshape(size)

    def uniform(self, size: Shape) -> TensorVariable:
        return pt.exp(-self.exponential(size))

    def normal(self, size: Shape) -> TensorVariable:
        return pt.sqrt(2 * self.exponential(size)) * pt.cos(np.pi * self.uniform(size))

    def log_gamma(self, shape: TensorVariable, size: Shape) -> TensorVariable:
        from pymc_liebscher.abc.ops import Kernel

        shapes = pt.broadcast_to(as_float(shape), size).ravel()
        return Kernel("log_gammas")(shapes, self._next_seed()).reshape(size)

    def draw(self, distribution: Any, *parameters: Any, size: Shape) -> TensorVariable:
        """Draw by NumPy, for any distribution that is a plain ``RandomVariable``."""
        from pymc_liebscher.abc.ops import PythonCall

        node = distribution.dist(*parameters, size=size).owner
        sampler = node.op.rng_fn

        def variates(seed: np.ndarray, size: np.ndarray, *values: np.ndarray) -> np.ndarray:
            try:
                return sampler(np.random.default_rng(seed), *values, tuple(size))
            except ValueError:
                return np.full(size, np.nan)

        return PythonCall(variates, len(size))(self._next_seed(), *node.inputs[1:])


class SeededSampler:
    """Draws x = -log u, of shape (replicates, d, n), from copulas of one structure.

    One kernel serves every copula that is made of ``shocks``. Any other is drawn by its own
    sampler, which is compiled when it is first needed.
    """

    def __init__(self, copula: Copula) -> None:
        self.template = copula.map_tensors(lambda tensor, _: tensor.type())
        self.has_kernel = copula.batch_ndim == 0 and copula.shocks() is not None
        self._compiled: Callable[..., np.ndarray] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_compiled": None}

    def inputs(self, copula: Copula) -> list[TensorVariable]:
        """Return whether the parameters are valid, then the ``parameters`` of a call."""
        conditions = [pt.all(condition) for condition, _ in copula.constraints()]
        valid = reduce(pt.and_, conditions, pt.constant(np.array(True)))
        return [valid, *([as_float(copula.shocks())] if self.has_kernel else copula.parameters)]

    def graph(self, seed: TensorVariable, replicates: Any, n: Any, *parameters: Any) -> Any:
        """Return the samples of one seed, as an expression."""
        from pymc_liebscher.abc.ops import Kernel

        if self.has_kernel:
            sizes = pt.as_tensor([replicates, n]).astype("int64")
            return Kernel("draw_shocks")(parameters[0][None], seed[None], sizes)
        copula = self.template.with_parameters(parameters)
        return copula.draw(Seeded(seed), (replicates, n)).transpose(0, 2, 1)

    @one_at_a_time()
    def prepare(self) -> None:
        """Compile now, if there is anything to compile."""
        if not self.has_kernel and self._compiled is None:
            self._compiled = self._find_or_compile()

    def __call__(self, seeds: np.ndarray, replicates: int, n: int, *parameters: Any) -> np.ndarray:
        """Return the samples of each seed in turn; the parameters have a row for each seed."""
        from pymc_liebscher.kernels.simulation import draw_shocks

        if self.has_kernel:
            weights = np.array(parameters[0], order="C")
            return draw_shocks(weights, np.array(seeds), read_only([replicates, n]))
        x = np.empty((len(seeds), replicates, self.template.d, n))
        sizes = np.array(replicates), np.array(n)
        # A compiled function has one store for its values, so threads cannot share it.
        with one_at_a_time(), np.errstate(all="ignore"):
            self.prepare()
            assert self._compiled is not None
            for s, row in enumerate(zip(seeds, *parameters, strict=True)):
                x[s] = self._compiled(*sizes, *(np.array(value, order="C") for value in row))
        return x.reshape(-1, *x.shape[2:])

    def _find_or_compile(self) -> Callable[..., np.ndarray]:
        parameters = self.template.parameters
        key = (self.template.structure, [p.type for p in parameters], pytensor.config.mode)
        for known, compiled in _COMPILED:
            if known == key:
                return compiled
        replicates, n, seed = pt.lscalars(3)
        x = self.graph(seed, replicates, n, *parameters)
        function = pm.compile([replicates, n, seed, *parameters], x, on_unused_input="ignore")
        _COMPILED.append((key, function))
        return function


def read_only(values: Any) -> np.ndarray:
    """Return a read-only copy. Numba then compiles a kernel once, for it and for a constant."""
    array = np.array(values, order="C")
    array.flags.writeable = False
    return array

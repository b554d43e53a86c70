"""Samples of a copula from an integer seed and numeric parameters."""

import threading
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.liebscher import Liebscher
from pymc_liebscher.families.base import Copula
from pymc_liebscher.families.clayton import Clayton
from pymc_liebscher.families.comonotonic import Comonotonic
from pymc_liebscher.families.independence import Independence
from pymc_liebscher.families.randomness import Randomness
from pymc_liebscher.numerics.logspace import as_float

_CLAYTON_LIMITS = {Independence: 0.0, Comonotonic: np.inf}
# Compiled samplers, each with the structure and parameter types that it serves.
_COMPILED: list[tuple[Any, Callable[..., np.ndarray]]] = []
_KEEP_COMPILED = 16
# Neither compiling nor a compiled function is safe in two threads at once.
_LOCK = threading.RLock()


def _components(copula: Copula) -> tuple[Copula, ...]:
    return copula.components if isinstance(copula, Liebscher) else (copula,)


def _is_clayton_product(copula: Copula) -> bool:
    known = {Clayton, *_CLAYTON_LIMITS}
    return copula.batch_ndim == 0 and all(type(part) in known for part in _components(copula))


class Drawer:
    """Draws x = -log u, of shape (d, n), from copulas of one structure.

    The paper's models, products of comonotonic, independence and Clayton copulas, have a Numba
    kernel. Any other copula's own sampler is compiled when it is first needed.
    """

    def __init__(self, copula: Copula) -> None:
        self.template = copula.map_parameters(lambda tensor, _: tensor.type())
        self.has_kernel = _is_clayton_product(copula)
        self._compiled: Callable[..., np.ndarray] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_compiled": None}

    def inputs(self, copula: Copula) -> list[TensorVariable]:
        """Return whether the parameters are valid, then the ``parameters`` of a call."""
        conditions = [pt.all(condition) for condition, _ in copula.constraints()]
        valid = reduce(pt.and_, conditions, pt.constant(np.array(True)))
        if not self.has_kernel:
            return [valid, *copula.parameters]
        exponents = copula.exponents if isinstance(copula, Liebscher) else np.ones((copula.d, 1))
        thetas = [
            part.theta if isinstance(part, Clayton) else _CLAYTON_LIMITS[type(part)]
            for part in _components(copula)
        ]
        return [valid, as_float(exponents), as_float(thetas)]

    def prepare(self) -> None:
        """Compile now, if there is anything to compile."""
        with _LOCK:
            if not self.has_kernel and self._compiled is None:
                self._compiled = _find_or_compile(self.template)

    def __call__(self, seed: int, n: int, *parameters: np.ndarray) -> np.ndarray:
        if self.has_kernel:
            from pymc_liebscher.kernels.simulation import draw_product

            return draw_product(seed, *(np.array(p, order="C") for p in parameters), n)
        with _LOCK:
            self.prepare()
            assert self._compiled is not None
            return self._compiled(seed, n, *parameters)


def _find_or_compile(template: Copula) -> Callable[..., np.ndarray]:
    key = (template.structure, [p.type for p in template.parameters], pytensor.config.mode)
    for known, compiled in _COMPILED:
        if known == key:
            return compiled
    rng, n = pytensor.shared(np.random.default_rng(0)), pt.lscalar("n")
    x = template.draw(Randomness(rng), (n,))
    function = pm.compile([n, *template.parameters], x, on_unused_input="ignore")

    def sampler(seed: int, n: int, *parameters: np.ndarray) -> np.ndarray:
        rng.set_value(np.random.default_rng(seed), borrow=True)
        return np.array(function(n, *parameters).T, order="C")

    _COMPILED[:] = [(key, sampler), *_COMPILED[: _KEEP_COMPILED - 1]]
    return sampler

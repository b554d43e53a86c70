"""What differs between PyMC 5 and PyMC 6. No other part of the package knows."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.rewriting.db import RewriteDatabaseQuery

from pymc_liebscher.numerics.graphs import is_constant

_NUMPY_MODE = Mode(linker="py", optimizer=RewriteDatabaseQuery(include=["merge"]))


def _without_compiler() -> AbstractContextManager:
    # Ops with an inner graph compile it when first run, with the default mode: C on 5, Numba on 6.
    return pytensor.config.change_flags(cxx="", mode="FAST_COMPILE")


def numpy_function(
    inputs: Sequence[Variable], outputs: Any, random_seed: int | None = None
) -> Callable[..., Any]:
    """Turn a graph into a function that runs on NumPy: slower per call, but ready at once."""
    with _without_compiler():
        updates = pm.pytensorf.collect_default_updates(outputs, inputs=inputs)
        # Private generators leave those of the model as they are.
        streams = np.random.default_rng(random_seed).spawn(len(updates))
        private = {rng: pytensor.shared(s) for rng, s in zip(updates, streams, strict=True)}
        function = pytensor.function(
            list(inputs),
            outputs,
            updates={private[rng]: following for rng, following in updates.items()},
            givens=private,
            mode=_NUMPY_MODE,
            on_unused_input="ignore",
            accept_inplace=True,
        )

    def call(*arguments: Any) -> Any:
        # Both branches of a switch are computed, and the one not taken may overflow.
        with _without_compiler(), np.errstate(all="ignore"):
            return function(*arguments)

    return call


def evaluate(outputs: Any, random_seed: int | None = None) -> Any:
    """Evaluate one expression, or a list of them, without a compiler."""
    return numpy_function([], outputs, random_seed)()


def known_value(variable: Variable) -> np.ndarray | None:
    """Return the value of an expression of constants, and None for any other."""
    if isinstance(variable, Constant):
        return np.asarray(variable.data)
    return np.asarray(evaluate(variable)) if is_constant(variable) else None

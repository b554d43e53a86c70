"""The graph of the pseudo-likelihood: simulate, measure the discrepancies, and weigh them."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from pymc_liebscher.abc.comparison import Comparison, Settings
from pymc_liebscher.abc.drawing import SEED_RANGE, SeededSampler, read_only
from pymc_liebscher.abc.pilot import Pilot
from pymc_liebscher.core.copula import Copula
from pymc_liebscher.distributions.observed import read_uniforms
from pymc_liebscher.numerics.evaluation import current_value, known_value

_SAME_DATA = CheckAndRaise(
    ValueError, "observed has changed since the summaries were learned. Compile the model again."
)


def log_kernel(
    copula: Copula,
    settings: Settings,
    pilot: Pilot | None,
    extra: Sequence[TensorVariable],
    value: TensorVariable,
) -> TensorVariable:
    """Return the log-kernel between ``value`` and samples of the copula, new ones at every call."""
    from pymc_liebscher.abc.ops import Kernel, PythonCall, fresh_seed

    sampler, replicates, epsilon = SeededSampler(copula), int(settings.replicates), extra[0]
    observed = current_value(value) if settings.is_learned else known_value(value)
    comparison = None
    if observed is not None:
        comparison = Comparison(sampler, settings, read_uniforms(observed, copula.d).values)
    elif settings.is_learned:
        raise ValueError("distance='learned' needs fixed data as observed, or pm.Data.")
    if pilot is not None:
        request = pilot.prepare_fit(value, extra)
    if isinstance(epsilon, SharedVariable):
        epsilon.get_value()  # Runs the pilot, if the tolerance waits for it.

    valid, *parameters = sampler.inputs(copula)
    rows = value.shape[0] if observed is None else len(observed)
    x = sampler.graph(fresh_seed(SEED_RANGE), replicates, rows, *parameters)
    # The data are constants, because Numba inspects every shared array in Python at every call.
    if comparison is None or comparison.kernel is None:
        distances = PythonCall(_ChangingComparison(sampler, settings), 2)(x, value, valid)
    elif pilot is None or not settings.is_learned:
        distances = Kernel("hilbert_distances")(x, *comparison.constants)
    else:
        summaries = pilot.result(request)[1]
        learned = read_only(summaries.weights.T), read_only(summaries.reach), *comparison.constants
        if sampler.has_kernel:
            discrepancies = Kernel("learned_discrepancies_of_shocks")(*x.owner.inputs, *learned)
        else:
            discrepancies = Kernel("learned_discrepancies")(x, *learned)
        log = -0.5 * (discrepancies**2 / summaries.variances(epsilon, replicates)).sum()
        if known_value(value) is not None:
            return log
        now, then = ((u.sum(axis=1) ** 3).sum() for u in (value, comparison.observed))
        return _SAME_DATA(log, pt.abs(now - then) < 1e-11 * then)
    return -0.5 * (distances.sum() / (replicates * epsilon)) ** 2


class _ChangingComparison:
    """Measures samples against data that may change; these are summarised again only if they do."""

    def __init__(self, sampler: SeededSampler, settings: Settings) -> None:
        self.sampler, self.settings = sampler, settings
        self.comparison: Comparison | None = None

    def __call__(self, x: np.ndarray, observed: np.ndarray, valid: np.ndarray) -> np.ndarray:
        if self.comparison is None or not np.array_equal(observed, self.comparison.observed):
            observed = read_uniforms(observed, self.sampler.template.d).values
            self.comparison = Comparison(self.sampler, self.settings, observed)
        return self.comparison.measure(x) if valid else np.full((len(x), 1), np.inf)

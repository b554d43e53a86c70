"""The automatic tolerance: the smallest that ``pm.sample_smc`` can reach without collapsing.

PyMC's default kernel proposes from one Gaussian, fitted to the particles. It stalls when few
proposals are accepted, as when the posterior has several narrow modes, and it sticks to lucky
simulations when the pseudo-likelihood is noisy. The pilot run is importance sampling from the same
kind of Gaussian, and measures both. It looks only at how distances differ from each other, so it
also serves when all of them are large.
"""

import logging
import time

import numpy as np
import pymc as pm
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_liebscher.abc.batches import Batch, batch_function, prior_sampler, unconstrained
from pymc_liebscher.abc.comparison import SEED_RANGE, Comparison
from pymc_liebscher.families.base import Copula

PILOT_DRAWS = 2000
MAX_ROUNDS = 10
# Each proposal is fitted at the tolerance where the last would be accepted this often.
FITTING_ACCEPTANCE = 0.15
# The pilot ends when a round leaves more than this share of the tolerance.
STALLED = 0.9
# The largest standard deviation of the log-kernel at fixed parameters, and its sample size.
MAX_NOISE = 1.8
NOISE_DRAWS = 200
_SECONDS_WORTH_A_NOTICE = 10

_log = logging.getLogger("pymc")


class FlatPrior:
    """The variables behind a copula, as the one unconstrained vector in which SMC moves."""

    def __init__(self, model: pm.Model, inputs: list[TensorVariable]) -> None:
        behind = set(ancestors(inputs))
        self.model = model
        self.variables = [variable for variable in model.free_RVs if variable in behind]
        values = [model.rvs_to_values[variable] for variable in self.variables]
        self.dtypes = [np.dtype(value.dtype) for value in values]
        logp = clone_replace(model.logp(self.variables)) if values else pm.math.constant(0.0)
        logp = rewrite_graph(
            logp, include=(), custom_rewrite=in2out(local_check_parameter_to_ninf_switch)
        )
        self._function = batch_function(values, [logp, *model.replace_rvs_by_values(inputs)])

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        moved = [unconstrained(self.model, variable) for variable in self.variables]
        draws = prior_sampler(self.model, self.variables, PILOT_DRAWS, rng.integers(2**30))()
        values = batch_function(self.variables, moved)(PILOT_DRAWS, draws)
        self.shapes = [value.shape[1:] for value in values]
        # An integer stands for the interval that rounds to it.
        spread = [v if v.dtype.kind == "f" else v + rng.uniform(-0.5, 0.5, v.shape) for v in values]
        return np.hstack([np.empty((PILOT_DRAWS, 0)), *(v.reshape(len(v), -1) for v in spread)])

    def evaluate(self, points: np.ndarray) -> Batch:
        """Return the log-prior, then the inputs, at each row."""
        values, start = [], 0
        for shape, dtype in zip(self.shapes, self.dtypes, strict=True):
            stop = start + int(np.prod(shape))
            value = points[:, start:stop].reshape(-1, *shape)
            values.append((value if dtype.kind == "f" else value.round()).astype(dtype))
            start = stop
        return self._function(len(points), values)


def choose_tolerance(model: pm.Model, copula: Copula, comparison: Comparison) -> float:
    """Return the tolerance for a copula whose parameters are expressions of the model."""
    rng = np.random.default_rng(0)
    prior = FlatPrior(model, comparison.drawer.inputs(copula))
    points, log_proposal, previous = prior.draw(rng), None, np.inf
    for _ in range(MAX_ROUNDS):
        log_prior, valid, *parameters = prior.evaluate(points)
        possible = valid & np.isfinite(log_prior) & np.isfinite(points).all(axis=1)
        seeds = rng.integers(SEED_RANGE, size=PILOT_DRAWS)
        if log_proposal is None:
            _announce_if_slow(comparison, seeds, possible, *parameters)
        distances = comparison.distances(seeds, possible, *parameters)
        finite = np.isfinite(distances)
        if not finite.any():
            raise ValueError(_nothing_to_compare(copula, possible))
        log_weights = np.zeros(PILOT_DRAWS) if log_proposal is None else log_prior - log_proposal
        points, distances, log_weights = points[finite], distances[finite], log_weights[finite]
        if np.ptp(distances) == 0:
            return float(min(previous, max(distances[0], 1.0)))
        tolerance, likely_weights = _tightest(
            distances, log_weights, _final_acceptance(points.shape[1])
        )
        if tolerance > STALLED * previous or points.shape[1] == 0:
            break
        previous = tolerance
        _, weights = _tightest(distances, log_weights, FITTING_ACCEPTANCE)
        points, log_proposal = _propose(points, weights, rng)
    likely = rng.choice(np.flatnonzero(finite), NOISE_DRAWS, p=likely_weights)
    floor = _noise_floor(comparison, [parameter[likely] for parameter in parameters], rng)
    return float(max(min(tolerance, previous), floor))


def _noise_floor(comparison: Comparison, parameters: Batch, rng: np.random.Generator) -> float:
    """Return the tolerance at which the log-kernel has MAX_NOISE, from two samples at each draw."""
    valid = np.ones(NOISE_DRAWS, dtype=bool)
    seeds = rng.integers(SEED_RANGE, size=(2, NOISE_DRAWS))
    squares = np.array([comparison.distances(row, valid, *parameters) for row in seeds]) ** 2
    gaps = np.diff(squares[:, np.isfinite(squares).all(axis=0)], axis=0)
    noise = np.sqrt(np.mean(gaps**2) / 2) if gaps.size else 0.0
    return np.sqrt(0.5 * noise / MAX_NOISE)


def _final_acceptance(parameters: int) -> float:
    """Return the share of proposals to accept in the last stage; near 1%, the particles collapse.

    A posterior of few parameters is close to its limit earlier, and gains less from the risk.
    """
    return 0.02 + 0.06 / max(parameters, 1)


def _tightest(
    distances: np.ndarray, log_weights: np.ndarray, acceptance: float
) -> tuple[float, np.ndarray]:
    """Return the smallest tolerance with this acceptance rate (or the best), and its weights."""
    tolerances = np.geomspace(distances[distances > 0].min() / 50, 3 * distances.max(), 300)
    logs = log_weights - 0.5 * (distances / tolerances[:, None]) ** 2
    weights = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -100))
    weights /= weights.sum(axis=1, keepdims=True)
    # A move from draw i to draw j has probability min(w_i, w_j) / PILOT_DRAWS; sum over all pairs.
    rates = np.sort(weights, axis=1) @ np.arange(2 * len(distances) - 1, 0, -2) / PILOT_DRAWS
    best = np.argmax(rates >= min(acceptance, 0.9 * rates.max()))
    return tolerances[best], weights[best]


def _propose(
    points: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw from the Gaussian fitted to weighted points; return its log-density up to a constant."""
    mean = weights @ points
    covariance = (points - mean).T * weights @ (points - mean) + 1e-6 * np.eye(len(mean))
    normal = rng.standard_normal((PILOT_DRAWS, len(mean)))
    return mean + normal @ np.linalg.cholesky(covariance).T, -0.5 * (normal**2).sum(axis=1)


def _announce_if_slow(comparison: Comparison, *arguments: np.ndarray) -> None:
    trial = [argument[:2] for argument in arguments]
    comparison.distances(*trial)  # Compiles.
    start = time.process_time()
    comparison.distances(*trial)
    seconds = (time.process_time() - start) / 2 * PILOT_DRAWS * MAX_ROUNDS / 2
    if seconds > _SECONDS_WORTH_A_NOTICE:
        _log.info(
            "Choosing epsilon by a pilot run of about %.0f seconds. A number skips it.", seconds
        )


def _nothing_to_compare(copula: Copula, possible: np.ndarray) -> str:
    if possible.any():
        return "distance was infinite in every pilot simulation. Make it finite for likely samples."
    rules = "; ".join(dict.fromkeys(rule for _, rule in copula.constraints()))
    return (
        f"None of {PILOT_DRAWS} draws from the prior gave the copula valid parameters ({rules}). "
        "Use priors that keep to these ranges."
    )

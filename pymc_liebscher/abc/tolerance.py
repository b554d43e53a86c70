"""The pilot run: the smallest tolerance that SMC can reach, and the summaries if they are learned.

SMC proposes from Gaussians fitted to the particles. It stalls when few proposals are accepted, as
when the posterior has several narrow modes, and it sticks to lucky simulations when the
pseudo-likelihood is noisy. The pilot is importance sampling from the same kind of proposal, and
measures both. It looks only at how distances differ from each other, so it also serves when all of
them are large.
"""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_liebscher.abc.batches import Batch, prior_sampler, unconstrained
from pymc_liebscher.abc.comparison import Comparison
from pymc_liebscher.abc.drawing import SEED_RANGE
from pymc_liebscher.abc.proposals import GaussianMixture
from pymc_liebscher.abc.summaries import Summaries, cdf_weights, learn
from pymc_liebscher.numerics.evaluation import batch_function
from pymc_liebscher.numerics.threads import one_at_a_time

PILOT_DRAWS, LEARNED_PILOT_DRAWS = 2000, 4000
MAX_ROUNDS = 10
# The pilot ends when a round leaves more than this share of the tolerances.
STALLED = 0.9
# The largest standard deviation of the log-kernel at fixed parameters, and its sample size.
MAX_NOISE = 1.8
NOISE_DRAWS = 200
# A squared distance, in the kernel's units, that no simulation at likely parameters adds by chance.
NEGLIGIBLE = 50
# Summaries are learned from this many parameter values, each simulated several times. They are
# drawn from at least NEIGHBOURS near the data, and spread over at least REACH times the noise.
TRAINING_DRAWS, TRAINING_REPLICATES, NEIGHBOURS, REACH = 1000, 4, 300, 2.5

Simulate = Callable[..., np.ndarray]


class FlatPrior:
    """The variables behind a copula, as the one unconstrained vector in which SMC moves."""

    @one_at_a_time()
    def __init__(self, model: pm.Model, inputs: list[TensorVariable]) -> None:
        behind = set(ancestors(inputs))
        self.model = model
        self.variables = [variable for variable in model.free_RVs if variable in behind]
        values = [model.rvs_to_values[variable] for variable in self.variables]
        self.dtypes = [np.dtype(value.dtype) for value in values]
        # model.logp would build the Simulator's too, which waits for this pilot.
        known = [rv for rv in model.basic_RVs if rv in behind]
        terms = transformed_conditional_logp(
            self.variables,
            rvs_to_values={rv: model.rvs_to_values[rv] for rv in known},
            rvs_to_transforms={rv: model.rvs_to_transforms[rv] for rv in known},
        )
        logp = clone_replace(sum((term.sum() for term in terms), pt.constant(np.float64(0))))
        logp = rewrite_graph(
            logp, include=(), custom_rewrite=in2out(local_check_parameter_to_ninf_switch)
        )
        self._function = batch_function(values, [logp, *model.replace_rvs_by_values(inputs)])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        moved = [unconstrained(self.model, variable) for variable in self.variables]
        draws = prior_sampler(self.model, self.variables, count, rng.integers(2**30))()
        values = batch_function(self.variables, moved)(count, draws)
        self.shapes = [value.shape[1:] for value in values]
        # An integer stands for the interval that rounds to it.
        spread = [v if v.dtype.kind == "f" else v + rng.uniform(-0.5, 0.5, v.shape) for v in values]
        return np.hstack([np.empty((count, 0)), *(v.reshape(len(v), -1) for v in spread)])

    def evaluate(self, points: np.ndarray) -> Batch:
        """Return the log-prior, then the inputs, at each row."""
        values, start = [], 0
        for shape, dtype in zip(self.shapes, self.dtypes, strict=True):
            stop = start + int(np.prod(shape))
            value = points[:, start:stop].reshape(-1, *shape)
            values.append((value if dtype.kind == "f" else value.round()).astype(dtype))
            start = stop
        return self._function(len(points), values)


def run_pilot(
    prior: FlatPrior, comparison: Comparison, simulate: Simulate, for_mixture: bool
) -> tuple[float, Summaries]:
    """Return the tolerance and the summaries. ``simulate`` runs ``comparison.discrepancies``."""
    rng, replicates = np.random.default_rng(0), int(comparison.settings.replicates)

    def fresh(count: int, parameters: Batch, valid: np.ndarray | bool = True) -> np.ndarray:
        seeds = rng.integers(SEED_RANGE, size=len(parameters[0]))
        return simulate(count, seeds, np.broadcast_to(valid, seeds.shape), *parameters[1:])

    learner = _SummaryLearner(comparison, fresh, rng) if comparison.settings.is_learned else None
    draws = LEARNED_PILOT_DRAWS if learner else PILOT_DRAWS
    points, proposal, previous = prior.draw(draws, rng), None, np.full(2, np.inf)
    for _ in range(MAX_ROUNDS):
        log_prior, *inputs = prior.evaluate(points)
        possible = inputs[0] & np.isfinite(log_prior) & np.isfinite(points).all(axis=1)
        raw = fresh(1 if learner else replicates, inputs, possible).mean(axis=1)
        finite = np.isfinite(raw).all(axis=1)
        if not finite.any():
            raise ValueError(_NOTHING_FINITE if possible.any() else _NOTHING_POSSIBLE)
        points, log_prior, raw, *inputs = (a[finite] for a in (points, log_prior, raw, *inputs))
        summaries = Summaries()
        if learner:
            summaries = learner.update(proposal, [points, log_prior, raw, *inputs])
            # Only the closest simulations will have weight, so only they get replicates.
            near = np.argsort(((raw @ summaries.weights) ** 2).sum(axis=1))[: draws // 6]
            again = fresh(replicates, [array[near] for array in inputs]).mean(axis=1)
            raw = raw.copy()
            raw[near] = np.where(np.isfinite(again), again, raw[near])
        if np.ptp(raw, axis=0).max() == 0:
            return float(min(previous[0], max(np.abs(raw).max(), 1.0))), summaries
        squares = (raw @ summaries.weights) ** 2
        tolerances = _candidates(squares, summaries)
        precisions = 1 / summaries.variances(tolerances[:, None], replicates)
        log_weights = log_prior - proposal.log_density(points) if proposal else 0
        weights = _normalised(log_weights - 0.5 * precisions @ squares.T)
        # A move from draw i to draw j has probability min(w_i, w_j) / draws; sum over all pairs.
        rates = np.sort(weights, axis=1) @ np.arange(2 * len(raw) - 1, 0, -2) / draws
        precise = learner is not None and summaries.misfit <= 1
        goals = _acceptances(points.shape[1], precise, for_mixture)
        final, fitting = (_first(rates, goal) for goal in goals)
        reached = tolerances[[final, fitting]]
        stalled = reached > STALLED * previous
        if (stalled.all() if learner else stalled[0]) or points.shape[1] == 0:
            break
        previous = reached
        if for_mixture:
            proposal = GaussianMixture.fit(points, weights[fitting], rng)
        else:
            proposal = GaussianMixture.single(points, weights[fitting])
        points = proposal.draw(draws, rng)

    # Simulate twice at likely parameters, and raise the tolerance until the two kernels agree.
    likely = rng.choice(len(raw), NOISE_DRAWS, p=weights[final])
    twice = np.array([fresh(replicates, [a[likely] for a in inputs]).mean(axis=1) for _ in "ab"])
    first, second = (twice[:, np.isfinite(twice).all(axis=(0, 2))] @ summaries.weights) ** 2
    changes = 0.5 * precisions @ (first - second).T
    quiet = (changes**2).sum(axis=1) <= 2 * len(first) * MAX_NOISE**2
    floor = tolerances[np.argmax(quiet) if quiet.any() else -1]
    tolerance = float(max(min(reached[0], previous[0]), floor))
    variances = summaries.variances(tolerance, replicates)
    far = NEGLIGIBLE + 3 * np.sum(weights[final] @ squares / variances)
    return tolerance, summaries._replace(reach=np.sqrt(far * variances))


class _SummaryLearner:
    """Keeps the simulations of all rounds, and learns summaries anew near the closest of them."""

    def __init__(self, comparison: Comparison, fresh: Simulate, rng: np.random.Generator) -> None:
        self.cdf, self.fresh, self.rng = cdf_weights(*comparison.observed.shape), fresh, rng
        self.summaries, self.d = Summaries(self.cdf), comparison.observed.shape[1]
        self.rounds: list[Batch] = []
        self.proposals: list[GaussianMixture] = []

    def update(self, proposal: GaussianMixture | None, batch: Batch) -> Summaries:
        """Learn from one more round: its points, log-prior, raw discrepancies and inputs."""
        self.rounds.append(batch)
        self.proposals += [proposal] if proposal else []
        points, log_prior, raw, *inputs = map(np.concatenate, zip(*self.rounds, strict=True))
        # Unweighted, the points would crowd ever closer, until no signal was left to learn from.
        densities = [log_prior, *(proposal.log_density(points) for proposal in self.proposals)]
        log_weights = log_prior - np.logaddexp.reduce(densities)
        squares, least = (raw @ self.summaries.weights) ** 2, REACH * self.summaries.noise
        scales = np.maximum(_candidates(squares, self.summaries)[::5, None], least)
        weights = _normalised(log_weights - 0.5 / scales**2 * np.ones(squares.shape[1]) @ squares.T)
        near = weights[_first(1 / (weights**2).sum(axis=1), NEIGHBOURS)]
        # They were picked partly for their luck, so they are simulated again.
        chosen = self.rng.choice(len(raw), TRAINING_DRAWS, p=near)
        again = self.fresh(TRAINING_REPLICATES, [array[chosen] for array in inputs])
        self.summaries = learn(again[np.isfinite(again).all(axis=(1, 2))], self.cdf, self.d)
        return self.summaries


def _acceptances(parameters: int, precise: bool, for_mixture: bool) -> tuple[float, float]:
    """Return the share of proposals to accept in the last stage, and in fitting the next one.

    A noisy distance makes the particles collapse near 1%, and learned summaries near 0.3%. A
    posterior of few parameters is close to its limit earlier, and gains less from the risk.
    """
    if not precise:
        return 0.02 + 0.06 / max(parameters, 1), 0.15
    return (0.005, 0.04) if for_mixture else (0.007, 0.15)


def _candidates(squares: np.ndarray, summaries: Summaries) -> np.ndarray:
    """Return tolerances from far too small to far too large."""
    distances = np.sqrt(squares.sum(axis=1))
    distances = distances[distances > 0] if distances.any() else np.ones(1)
    return np.geomspace((summaries.noise.max() or distances.min()) / 50, 3 * distances.max(), 200)


def _normalised(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -100))
    return weights / weights.sum(axis=1, keepdims=True)


def _first(values: np.ndarray, goal: float) -> int:
    """Return the first place where the values reach the goal, or come near their best."""
    return int(np.argmax(values >= min(goal, 0.9 * values.max())))


_NOTHING_FINITE = (
    "distance was infinite in every pilot simulation. Make it finite for likely samples."
)
_NOTHING_POSSIBLE = (
    "No pilot draw had valid parameters and a finite prior. Use priors that keep to the copula's "
    "ranges."
)

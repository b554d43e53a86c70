"""What the ABC studies share: models, data, and SMC without compilation."""

import argparse

import numpy as np
import pymc as pm
from pymc.smc.kernels import IMH

import pymc_liebscher as pml
from pymc_liebscher.abc.comparison import SEED_RANGE, Comparison
from pymc_liebscher.abc.drawing import Drawer
from pymc_liebscher.abc.tolerance import FlatPrior
from tests.helpers import evaluate

N = 500
PARTICLES = 1000


def repetitions(default):
    parser = argparse.ArgumentParser()
    parser.add_argument("repetitions", nargs="?", type=int, default=default)
    return parser.parse_args().repetitions


def prior_data(rng, components):
    """Return exponents from uniform sticks, and N rows of their comonotonic Liebscher copula."""
    exponents = evaluate(pml.stick_breaking(rng.random((2, components - 1))))
    return exponents, (rng.random((N, 1, components)) ** (1 / exponents)).max(axis=-1)


def comonotonic_model(u, components=None, **options):
    """Uniform sticks; without a number of components, the paper's Zipf prior on it."""
    with pm.Model() as model:
        if components is None:
            exponents = pml.exponents_prior("exponents")
        else:
            a = pm.Uniform("a", shape=(2, components - 1))
            exponents = pm.Deterministic("exponents", pml.stick_breaking(a))
        pml.Simulator("u", pml.ComonotonicLiebscher.dist(exponents), observed=u, **options)
    return model


def paper_procedure(u, rng, components=None):
    """Algorithm 3 as printed: the best 300 of 10,000 simulations, margins not matched."""
    model = comonotonic_model(u, components, epsilon=1, match_margins=False)
    return pml.sample_rejection_abc(model=model, random_seed=rng, progressbar=False)


class _ByBatch:
    """Answers PyMC's calls, one particle at a time, from one evaluation of the whole array."""

    def __init__(self, function):
        self.function, self.array = function, None

    def __call__(self, particle):
        if particle.base is not self.array:
            self.array = particle.base
            self.answers = iter(self.function(self.array.reshape(-1, len(particle))))
        return next(self.answers)


def run_smc(model, outputs, rng):
    """Return draws of ``outputs`` from one chain of pm.sample_smc's default kernel.

    The tempering, resampling and mutation are PyMC's own code. Only the model's two
    log-probabilities are evaluated in batches, which takes a third of the time and no compiler.
    """
    node = model["u"].owner
    copula = node.op.copula(node)
    comparison = Comparison(Drawer(copula), node.op.settings, model.rvs_to_values[model["u"]].data)
    inputs = comparison.drawer.inputs(copula)
    prior, epsilon = FlatPrior(model, [*inputs, *outputs]), model["u_epsilon"].get_value()

    def log_likelihood(points):
        seeds = rng.integers(SEED_RANGE, size=len(points))
        arguments = prior.evaluate(points)[1 : 1 + len(inputs)]
        return -0.5 * (comparison.distances(seeds, *arguments) / epsilon) ** 2

    def log_prior(points):
        return prior.evaluate(points)[0]

    kernel = IMH.__new__(IMH)
    vars(kernel).update(draws=PARTICLES, rng=rng, threshold=0.5, correlation_threshold=0.01)
    kernel._reset_state()
    kernel.tempered_posterior = points = prior.draw(rng)[:PARTICLES]
    kernel.prior_logp, kernel.likelihood_logp = log_prior(points), log_likelihood(points)
    kernel.prior_logp_func = _ByBatch(log_prior)
    kernel.likelihood_logp_func = _ByBatch(log_likelihood)
    while kernel.beta < 1:
        kernel.update_beta_and_weights()
        kernel.step()
    return prior.evaluate(kernel.tempered_posterior)[1 + len(inputs) :]


def distinct_share(draws):
    return len(np.unique(draws, axis=0)) / len(draws)

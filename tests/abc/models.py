"""Small data sets and models that the ABC tests share."""

import numpy as np
import pymc as pm

import pymc_liebscher as pml


def two_curves(n, seed=0):
    """Ranks from sticks (.4, .8), drawn by the paper's Algorithm 2 and not by the library."""
    first, second = np.random.default_rng(seed).random((2, n, 1))
    a = np.array([0.4, 0.8])
    return pml.pseudo_observations(np.maximum(first ** (1 / (1 - a)), second ** (1 / a)))


def two_curve_model(u, **options):
    with pm.Model() as model:
        a = pm.Uniform("a", shape=(2, 1))
        exponents = pm.Deterministic("exponents", pml.sort_components(pml.stick_breaking(a)))
        pml.Simulator("u", pml.ComonotonicLiebscher.dist(exponents), observed=u, **options)
    return model


def smc(model, draws, **options):
    quiet = {"progressbar": False, "compute_convergence_checks": False}
    return pm.sample_smc(
        draws, model=model, **{"chains": 2, "cores": 1, "random_seed": 1, **quiet, **options}
    )


def reject(model, draws, simulations, **options):
    options = {"random_seed": 1, "progressbar": False, **options}
    return pml.sample_rejection_abc(draws, simulations, model, **options)

"""Values to compare with, from draws and from the cdf alone."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_liebscher.distributions.variable import as_copula, copula_variable
from tests.helpers import evaluate, numpy_function


def simulate(copula, size=40_000):
    return evaluate(copula_variable(as_copula(copula), size=size), random_seed=1)


def cdf_function(copula):
    value = pt.dmatrix()
    return numpy_function([value], pt.exp(pm.logcdf(copula, value)))


def assert_is_mean(value, samples):
    """Allow four standard errors, and for an event never seen a few expected occurrences."""
    samples = np.asarray(samples, dtype=float)
    slack = 4 * samples.std(axis=0) / np.sqrt(len(samples)) + 4 * samples.max() / len(samples)
    assert np.all(np.abs(value - samples.mean(axis=0)) < slack + 1e-12)

"""Joint and the margins work with floatX="float32", which rounds PyMC's data and constants."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.helpers import numpy_function

DATA = stats.genextreme(0.1, 10, 2).rvs((60, 2), random_state=0)


def entries_on_a_bound(scale):
    margins = [pm.Censored.dist(pm.Normal.dist(10, scale), None, 12.1)] * 2
    pml.Joint("x", pml.Gumbel.dist(1.5), margins, observed=np.minimum(DATA, 12.1))


def an_entry_on_the_threshold(scale):
    pml.GenPareto("x", 0.7, scale, 0.1, observed=[0.7, 1.3, 2.9])


@pytest.mark.parametrize("build", [entries_on_a_bound, an_entry_on_the_threshold])
def test_the_likelihood_is_that_of_double_precision(build):
    def log_likelihood(precision):
        with pytensor.config.change_flags(floatX=precision), pm.Model() as model:
            build(pm.HalfNormal("scale"))
            return numpy_function(model.value_vars, model.observedlogp)(np.ones((), precision))

    assert_allclose(log_likelihood("float32"), log_likelihood("float64"), rtol=1e-5)


@pytest.mark.costly
# The first, long steps of tuning overflow in single precision.
@pytest.mark.filterwarnings("ignore:overflow:RuntimeWarning:pymc.step_methods.hmc.quadpotential")
def test_a_fit_with_a_free_margin():
    with pytensor.config.change_flags(floatX="float32"), pm.Model():
        mu, sigma = pm.Normal("mu", 0, 20), pm.HalfNormal("sigma", 5)
        margins = [pml.GenExtreme.dist(mu, sigma, -0.1)] * 2
        pml.Joint("x", pml.Frank.dist(pm.Normal("theta", 0, 3)), margins, observed=DATA)
        pml.GenExtreme("next", mu, sigma, -0.1)
        options = {"nuts_sampler": "pymc", "compute_convergence_checks": False}
        idata = pm.sample(200, tune=200, chains=1, random_seed=0, progressbar=False, **options)
    for name, truth in {"mu": 10, "sigma": 2, "theta": 0, "next": 11}.items():
        found = idata.posterior[name]
        assert found.dtype == "float32"
        assert abs(found.mean() - truth) < 4 * found.std()

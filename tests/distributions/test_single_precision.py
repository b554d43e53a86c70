"""Under floatX="float32", a copula still computes in double precision."""

import numpy as np
import pymc as pm
import pytensor
import pytest

import pymc_liebscher as pml
from pymc_liebscher.distributions.variable import as_copula, copula_variable
from tests.cases import CASES
from tests.compare import assert_allclose
from tests.helpers import evaluate

QUICK = ["Gumbel", "Gaussian", "KhoudrajiClayton", "ComonotonicLiebscher"]
COSTLY = ["Joe-3d", "StudentT", "BB8", "mixture", "own-links", "own-family"]
# PyTensor 2 rounds the literals of a formula, such as pi, to a relative error of 6e-8.
PRECISION = {"rtol": 1e-6, "atol": 1e-6}


@pytest.fixture
def single():
    return pytensor.config.change_flags(floatX="float32")


@pytest.mark.parametrize(
    "name", [*QUICK, *(pytest.param(name, marks=pytest.mark.costly) for name in COSTLY)]
)
def test_draws_probabilities_and_tau_are_those_of_double_precision(name, single):
    [case] = (case for case in CASES if case.name == name)
    # PyMC rounds a value to floatX, so both sides get points that it leaves as they are.
    points = case.points.astype("float32").astype("float64")

    def answers():
        copula = case.dist()
        graphs = [copula_variable(as_copula(copula), size=20), pm.logcdf(copula, points)]
        graphs += [pm.logp(copula, points)] if case.smooth else []
        return evaluate([*graphs, pml.kendall_tau(copula, pair=(0, 1))], random_seed=1)

    for found, expected in zip(single(answers)(), answers(), strict=True):
        assert_allclose(found, expected, **PRECISION)


def test_measures_stay_finite_where_a_node_reaches_an_edge(single):
    def answers():
        copula = pml.Khoudraji.dist(pml.Gumbel.dist(3.0), [[0.5, 0.0], [0.0, 0.0], [1.0, 0.2]])
        return evaluate([pml.kendall_tau(copula), pml.kendall_function(copula, [1.0, 0.0, 0.5])])

    assert_allclose(single(answers)(), answers(), **PRECISION)


def test_a_link_is_not_refused_for_the_rounding_of_its_constants(single):
    def draws():
        links = [[lambda t: 1.3 * t / (1 + 0.3 * t), pml.PowerLink(0.5)]]
        parts = [pml.Gumbel.dist(2.0), pml.Independence.dist()]
        return evaluate(pml.IterativeLiebscher.dist(parts, links, size=5), random_seed=1)

    assert_allclose(single(draws)(), draws(), rtol=1e-4)


@pytest.mark.parametrize(
    "name", ["Khoudraji-Gumbel", "Clayton + Joe", "Frank x Joe x BB1", "StudentT, d=3"]
)
def test_default_priors_enter_the_formulas_in_double_precision(name, single):
    with single, pm.Model():
        parameters = as_copula(pml.copula_prior(name)).parameters
    assert {tensor.dtype for tensor in parameters} == {"float64"}


@pytest.mark.costly
def test_nuts_recovers_a_parameter(single):
    u = evaluate(pml.Clayton.dist(3.0, size=500), random_seed=1)
    with single, pm.Model():
        pml.Clayton("u", pm.Gamma("theta", 2, 0.25), observed=u)
        options = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
        idata = pm.sample(200, tune=200, chains=1, nuts_sampler="pymc", **options)
        tau = pml.posterior_measure(pml.kendall_tau, "u", idata)
    assert idata.posterior["theta"].dtype == np.float32
    assert abs(tau.mean() - 0.6) < 4 * tau.std() < 0.1


def test_data_that_would_round_to_one_are_refused():
    refused = pytest.raises(ValueError, match="round to 0 or 1 in single precision")
    with pytensor.config.change_flags(floatX="float32"), pm.Model(), refused:
        pml.Clayton("u", 2.0, observed=[[0.2, 0.3], [0.5, 1 - 1e-9]])

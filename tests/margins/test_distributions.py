"""The four laws as PyMC distributions: shapes, draws, wrappers and refusals."""

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.helpers import evaluate, numpy_function

# Each has three values of its shape, which make a batch.
XI = np.array([-0.4, 0.0, 0.3])
LAWS = {
    "GenExtreme": ((1.0, 2.0, XI), stats.genextreme(-XI, 1, 2)),
    "GenPareto": ((1.0, 2.0, XI), stats.genpareto(XI, 1, 2)),
    "PearsonIII": ((1.0, 2.0, 6 * XI), stats.pearson3(6 * XI, 1, 2)),
    "ExponentiatedWeibull": ((1.5, 2.0, 1 + 2 * XI, 1.0), stats.exponweib(1 + 2 * XI, 1.5, 1, 2)),
}


@pytest.mark.parametrize("name", LAWS)
def test_draws_follow_the_law(name):
    parameters, law = LAWS[name]
    dist = getattr(pml, name).dist(*parameters)
    assert dist.type.shape == (3,)
    draws = evaluate(change_dist_size(dist, 5000, expand=True), random_seed=0)
    assert draws.shape == (5000, 3)
    assert stats.kstest(law.cdf(draws), "uniform").pvalue.min() > 1e-3
    assert abs(stats.spearmanr(draws).statistic[np.triu_indices(3, 1)]).max() < 0.05


@pytest.mark.parametrize("name", LAWS)
def test_a_free_variable_starts_at_its_median_on_the_whole_line(name):
    parameters, law = LAWS[name]
    with pm.Model(coords={"site": list("abc")}) as model:
        x = getattr(pml, name)("x", *parameters, dims="site")
    [position] = model.value_vars
    outputs = [*model.replace_rvs_by_values([x]), *model.logp(sum=False)]
    function = numpy_function([position], outputs)
    start = model.initial_point()[position.name]
    assert_allclose(function(start)[0], law.median(), rtol=1e-9)
    (below, _), (_, logp), (above, _) = (function(start + 1 + h) for h in (-1e-5, 0, 1e-5))
    assert_allclose(np.exp(logp), (law.cdf(above) - law.cdf(below)) / 2e-5, rtol=1e-6)
    assert name in model.str_repr()


def test_wrappers_use_both_tails():
    dist, law = pml.GenExtreme.dist(1.0, 2.0, 0.0), stats.gumbel_r(1, 2)
    wrapped = [
        pm.logp(pm.Censored.dist(dist, None, 150.0), 150.0),
        pm.logp(pm.Truncated.dist(dist, 0.0, 5.0), 3.0),
        pm.logp(pm.Mixture.dist([0.5, 0.5], [dist, pm.Normal.dist()]), 3.0),
        pm.logp(pt.exp(dist), np.exp(3.0)),
        pm.logp(cloudpickle.loads(cloudpickle.dumps(dist)), 3.0),
    ]
    expected = [
        law.logsf(150),
        law.logpdf(3) - np.log(law.cdf(5) - law.cdf(0)),
        np.log((law.pdf(3) + stats.norm.pdf(3)) / 2),
        law.logpdf(3) - 3,
        law.logpdf(3),
    ]
    assert_allclose(evaluate(wrapped), expected, rtol=1e-6)


def test_as_margins_they_end_where_they_should():
    margins = [pml.GenPareto.dist(30, 2, -0.23), pml.GenExtreme.dist(100, 5, 0)]
    rows = np.array([[45, 100], [20, 100], [33, np.nan], [np.nan, 130]])
    joint = pml.Joint.dist(pml.Gumbel.dist(2.0), margins, [[1, 0], [1, 0], [0, 0], [0, 1]])
    expected = [-np.inf, -np.log(5) - 1, stats.genpareto.logpdf(33, -0.23, 30, 2), np.log(0.002476)]
    assert_allclose(evaluate(pm.logp(joint, rows)), expected, rtol=1e-4)


def test_slopes_are_finite_outside_the_support():
    parameters = pt.dvector()
    dist = pml.GenPareto.dist(parameters[0], parameters[1], parameters[2])
    total = pm.logcdf(dist, [50, np.inf]).sum() + pm.logccdf(dist, [-np.inf, 20, 30]).sum()
    found = numpy_function([parameters], [total, pt.grad(total, parameters)])([30, 2, -0.23])
    assert_allclose(np.hstack(found), 0, atol=1e-300)


@pytest.mark.parametrize(
    "dist",
    [
        lambda: pml.GenExtreme.dist(0, -1, 0),
        lambda: pml.PearsonIII.dist(0, 1, np.nan),
        lambda: pml.ExponentiatedWeibull.dist(median=1, spread=1, loc=2),
    ],
)
def test_invalid_parameters_give_no_number(dist):
    for expression in (dist(), pm.logp(dist(), 3.0), pm.logcdf(dist(), 3.0)):
        with pytest.raises(ParameterValueError):
            evaluate(expression)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: pml.GenPareto("x", 30, 2, 0, observed=[31, 5, np.nan]), ValueError, "first is 5"),
        (lambda: pml.GenPareto("x", 30, 0, 0), ParameterValueError, "sigma > 0"),
        (lambda: pml.GenExtreme(0, 1, 0), TypeError, r"GenExtreme\.dist"),
        (lambda: pml.GenExtreme("x", np.zeros((2, 2)), shape=2), ValueError, "have 2 batch axes"),
        (lambda: pml.ExponentiatedWeibull.dist(1, spread=1), ValueError, "either alpha and beta"),
    ],
)
def test_refusals(make, error, message):
    with pm.Model(), pytest.raises(error, match=message):
        make()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The RandomType SharedVariables", "ignore:Skipping Check")
@pytest.mark.parametrize("mode", ["FAST_RUN", "NUMBA", "JAX"])
@pytest.mark.parametrize("name", LAWS)
def test_compiled_formulas_agree(name, mode):
    (first, second, shape, *rest), law = LAWS[name]
    symbol, q = pt.vector(shape=(3,)), np.array([[0.01], [0.6]])
    dist = getattr(pml, name).dist(first, second, symbol, *rest)
    logs = [formula(dist, law.ppf(q)) for formula in (pm.logp, pm.logcdf, pm.logccdf)]
    outputs = [*logs, pt.grad(sum(logs).sum(), symbol)]
    # As for pm.Gamma, JAX would need TensorFlow Probability.
    outputs += [] if (name, mode) == ("PearsonIII", "JAX") else [pm.icdf(dist, q)]
    expected = numpy_function([symbol], outputs)(shape)
    *found, draws = pm.compile([symbol], [*outputs, dist], mode=mode, random_seed=0)(shape)
    for a, b in zip(found, expected, strict=True):
        assert_allclose(a, b, rtol=1e-9)
    assert np.isfinite(law.logpdf(draws)).all()

"""The Gaussian and t copulas with a correlation matrix, against SciPy's multivariate laws."""

from itertools import combinations

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import pymc_liebscher as pml
from pymc_liebscher.core.copula import ABOVE, AT, BELOW
from pymc_liebscher.core.point import Point
from pymc_liebscher.distributions.variable import as_copula
from tests.compare import assert_allclose
from tests.helpers import evaluate, numpy_function

either = pytest.mark.parametrize("nu", [None, 3.5], ids=["Gaussian", "StudentT"])


def matrix(d):
    return np.corrcoef(
        np.random.default_rng(d).normal(size=(d, 2 * d + 2)) + np.arange(2 * d + 2) % 2
    )


def dist(nu, corr):
    return pml.Gaussian.dist(corr=corr) if nu is None else pml.StudentT.dist(nu, corr=corr)


def exact_logp(nu, corr, u):
    present = ~np.isnan(u)
    if present.sum() < 2:
        return 0.0
    corr, margin = corr[present][:, present], stats.norm if nu is None else stats.t(nu)
    law = (
        stats.multivariate_normal(cov=corr) if nu is None else stats.multivariate_t(None, corr, nu)
    )
    z = margin.ppf(u[present])
    return law.logpdf(z) - margin.logpdf(z).sum()


@either
def test_density_in_fifty_dimensions_with_and_without_gaps(nu):
    rng, corr = np.random.default_rng(0), matrix(50)
    u = rng.uniform(size=(12, 50))
    u[0, :2] = 1e-30, 1 - 1e-12
    present = rng.uniform(size=u.shape) >= np.linspace(0, 1, len(u))[:, None]
    copula = dist(nu, corr)
    with_gaps = as_copula(copula).log_density_with_gaps(Point.from_u(u, 50), present)
    found = evaluate([pm.logp(copula, u), with_gaps])
    expected = [[exact_logp(nu, corr, row) for row in x] for x in (u, np.where(present, u, np.nan))]
    assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.costly
def test_a_joint_integrates_gaps_out():
    rng = np.random.default_rng(0)
    u = np.where(rng.uniform(size=(20, 5)) < 0.3, np.nan, rng.uniform(size=(20, 5)))
    with pm.Model():
        joint = pml.Joint("x", dist(3.5, matrix(5)), [pm.Uniform.dist()] * 5, observed=u)
    expected = [exact_logp(3.5, matrix(5), row) for row in u]
    assert_allclose(evaluate(pm.logp(joint, u)), expected, atol=1e-9)


@pytest.mark.costly
@either
def test_conditionals_are_integrals_of_the_density(nu):
    corr, u = matrix(4), np.array([0.2, 0.9, 0.6, 0.35])
    events = [(AT, BELOW, AT, AT), (AT, ABOVE, AT, AT), (AT, BELOW, ABOVE, AT)]
    copula, point = as_copula(dist(nu, corr)), Point.from_u(u, 4)
    below, above, both = np.exp(evaluate([copula.log_prob(point, sides) for sides in events]))

    def density(second, third=u[2]):
        return np.exp(exact_logp(nu, corr, np.array([u[0], second, third, u[3]])))

    assert below == pytest.approx(integrate.quad(density, 0, u[1])[0], rel=1e-6)
    assert above == pytest.approx(integrate.quad(density, u[1], 1)[0], rel=1e-6)
    z = (stats.norm if nu is None else stats.t(nu)).ppf(u)
    given, free = [0, 3], [1, 2]
    slopes = corr[np.ix_(free, given)] @ np.linalg.inv(corr[np.ix_(given, given)])
    cov = corr[np.ix_(free, free)] - slopes @ corr[np.ix_(given, free)]
    draws = np.random.default_rng(0).multivariate_normal([0, 0], cov, 400_000)
    if nu is not None:
        distance = z[given] @ np.linalg.solve(corr[np.ix_(given, given)], z[given])
        draws *= np.sqrt(
            (nu + distance) / np.random.default_rng(1).chisquare(nu + 2, (len(draws), 1))
        )
    second, third = (draws + slopes @ z[given]).T
    share = both / np.exp(exact_logp(nu, corr, u * [1, np.nan, np.nan, 1]))
    assert share == pytest.approx(np.mean((second <= z[1]) & (third > z[2])), abs=0.003)


@either
def test_draws_have_uniform_margins_and_the_tau_of_each_pair(nu):
    copula, pairs = dist(nu, matrix(4)), list(combinations(range(4), 2))
    resized = pm.distributions.shape_utils.change_dist_size(copula, 5000)
    u, *taus = evaluate([resized, *(pml.kendall_tau(copula, pair=p) for p in pairs)], random_seed=1)
    assert stats.kstest(u, "uniform").pvalue.min() > 1e-4
    found = [stats.kendalltau(u[:, j], u[:, k]).statistic for j, k in pairs]
    assert_allclose(found, taus, atol=0.04)


@pytest.mark.costly
def test_gradient_in_nu_and_in_a_correlation_with_gaps():
    u = np.random.default_rng(0).uniform(size=(6, 4))
    u[1, 0] = u[2, 1:3] = np.nan
    x, step = pt.dvector(), np.zeros((4, 4))
    step[0, 2] = step[2, 0] = 1
    copula = as_copula(dist(x[0], pt.specify_shape(matrix(4) + x[1] * step, (4, 4))))
    logp = copula.log_density_with_gaps(Point.from_u(np.nan_to_num(u, nan=0.5), 4), ~np.isnan(u))
    found = numpy_function([x], pt.grad(logp.sum(), x))([3.5, 0.0])

    def total(nu, shift):
        return sum(exact_logp(3.5 + nu, matrix(4) + shift * step, row) for row in u)

    expected = [(total(*h) - total(*-h)) / 2e-5 for h in 1e-5 * np.eye(2)]
    assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("d", [2, 4])
def test_pymc_s_priors_for_a_matrix_are_taken_as_they_come(d):
    with pm.Model():
        _, full, _ = pm.LKJCholeskyCov("cov", eta=2, n=d, sd_dist=pm.Exponential.dist(1))
        copulas = [dist(None, corr) for corr in (pm.LKJCorr("corr", n=d, eta=2), full)]
    u = np.linspace(0.2, 0.7, d)
    assert np.isfinite(evaluate([pm.logp(copula, u) for copula in copulas], random_seed=1)).all()


def test_a_factor_and_a_triangle_stand_for_their_matrix():
    corr, u = matrix(4), np.linspace(0.2, 0.7, 4)
    forms = np.linalg.cholesky(corr), corr[np.triu_indices(4, 1)]
    found = evaluate([pm.logp(dist(None, form), u) for form in forms])
    assert_allclose(found, exact_logp(None, corr, u))


def test_the_default_prior_is_uniform_over_matrices():
    with pm.Model() as model:
        pml.copula_prior("Gaussian, d=5", prefix="")
    draw = numpy_function([], model["corr"], random_seed=1)
    entries = np.array([draw()[np.triu_indices(5, 1)] for _ in range(1000)])
    assert stats.kstest((entries + 1) / 2, stats.beta(2.5, 2.5).cdf).pvalue.min() > 1e-4


def observe(copula):
    with pm.Model():
        pml.Khoudraji("u", copula, [0.5] * 3, observed=np.random.default_rng(0).random((9, 3)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pm.logcdf(dist(4.0, matrix(3)), [0.5] * 3), "cdf of StudentT in d = 3"),
        (lambda: observe(dist(None, matrix(3))), "density of a product"),
        (lambda: dist(None, 2 * matrix(3)), "diagonal is not 1"),
        (lambda: dist(None, [[1, 0.2], [0.3, 1]]), "not symmetric"),
        (lambda: dist(None, 1.9 * np.eye(3) - 0.9), "not positive definite"),
        (lambda: dist(None, 0.5), r"shape \(..., d, d\)"),
        (lambda: pml.Gaussian.dist(matrix(3)), "Pass it as corr="),
        (lambda: pml.StudentT.dist(4.0), "either rho"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((NotImplementedError, TypeError, ValueError), match=message):
        call()


@pytest.mark.slow
def test_nuts_recovers_nu_and_a_matrix_from_ranks_with_ties_and_gaps():
    corr = np.array([[1, 0.7, -0.3], [0.7, 1, 0.1], [-0.3, 0.1, 1]])
    table = stats.multivariate_t(None, corr, 3).rvs(300, random_state=1)
    table[:, 2], table[::9, 0] = table[:, 2].round(2), np.nan
    with pm.Model():
        pml.Ranks("x", pml.copula_prior("StudentT, d=3", prefix=""), observed=table)
        idata = pm.sample(200, tune=200, chains=1, random_seed=1, progressbar=False)
    assert not idata.sample_stats["diverging"].any()
    for name, truth in {"nu": 3, "corr": corr}.items():
        draws = idata.posterior[name].values[0]
        assert (np.abs(draws.mean(axis=0) - truth) <= 3.5 * draws.std(axis=0) + 1e-9).all()
        assert draws.std(axis=0).max() < 1.5

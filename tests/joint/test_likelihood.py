"""The log-likelihood of Joint, against its definition in mpmath."""

import itertools

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.helpers import evaluate, numpy_function
from tests.joint import oracle

NAN = np.nan
SHAPES = [0.4, 0.9]
EXACT = oracle.khoudraji(oracle.gumbel(3), SHAPES)


def copula(theta=3.0):
    return pml.Khoudraji.dist(pml.Gumbel.dist(theta), SHAPES)


def every_way(row):
    """Return the row with each entry exact, censored either way, and missing."""
    ways = np.array(list(itertools.product([0, 1, -1, 2], repeat=len(row))))
    return np.where(ways == 2, NAN, row), np.where(ways == 2, 0, ways)


def assert_close(found, expected, tolerance=1e-9):
    assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


@pytest.mark.costly
@pytest.mark.parametrize("discrete", [(), (1,), pytest.param((0, 1), marks=pytest.mark.slow)])
def test_every_pattern_in_two_dimensions(discrete):
    rows, codes = every_way([2, 5])
    continuous = [pm.Normal.dist(1, 2), pm.Weibull.dist(2, 3)]
    margins = [pm.Poisson.dist(3 + j) if j in discrete else continuous[j] for j in range(2)]
    cdfs = [oracle.normal(1, 2), oracle.weibull(2, 3)]
    cdfs = [oracle.poisson(3 + j) if j in discrete else cdfs[j] for j in range(2)]
    found = evaluate(pm.logp(pml.Joint.dist(copula(), margins, codes), rows))
    assert_close(found, oracle.log_likelihood(EXACT, cdfs, rows, codes, discrete))


@pytest.mark.slow
def test_patterns_in_four_dimensions():
    rows = np.array([[2, 1, 3, 0], [NAN, 2, 4, 1], [0.5, NAN, NAN, 2], [1, 3, 0, 2], [1, 2, 3, 4]])
    codes = np.array([[0, 0, 0, 0], [0, 1, 0, 0], [-1, 0, 0, 1], [1, -1, 0, 0], [0, 0, 1, -1]])
    shapes = [0.4, 0.9, 0.6, 1.0]
    margins = [pm.Normal.dist(1, 2), pm.Weibull.dist(2, 3), pm.Poisson.dist(3), pm.Poisson.dist(1)]
    joint = pml.Joint.dist(pml.Khoudraji.dist(pml.Clayton.dist(2, d=4), shapes), margins, codes)
    cdfs = [oracle.normal(1, 2), oracle.weibull(2, 3), oracle.poisson(3), oracle.poisson(1)]
    exact = oracle.khoudraji(oracle.clayton(2), shapes)
    assert_close(
        evaluate(pm.logp(joint, rows)), oracle.log_likelihood(exact, cdfs, rows, codes, (2, 3))
    )


@pytest.mark.costly
@pytest.mark.parametrize("flip", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_many_patterns_of_gaps_share_one_graph(flip):
    rows, codes = every_way([0.5, 2, 1])
    rows, codes = rows[(codes < 1).all(axis=1)], codes[(codes < 1).all(axis=1)]
    theta, scale, shapes = pt.dscalar(), pt.dscalar(), [0.4, 0.9, 0.6]
    dependence = pml.Khoudraji.dist(pml.Gumbel.dist(theta, d=3), shapes)
    dependence = pml.Rotated.dist(dependence, [False, False, True]) if flip else dependence
    margins = [pm.Normal.dist(0, scale), pm.Weibull.dist(2, scale), pm.Normal.dist()]
    logp = pm.logp(pml.Joint.dist(dependence, margins, codes), rows)
    outputs = [logp, *pt.grad(logp.sum(), [theta, scale])]
    found, *slopes = numpy_function([theta, scale], outputs)(3.0, 2.0)

    def exact(theta, scale):
        base = oracle.khoudraji(oracle.gumbel(theta), shapes)
        cdf = (lambda u, v, w: base(u, v, 1) - (w < 1 and base(u, v, 1 - w))) if flip else base
        cdfs = [oracle.normal(0, scale), oracle.weibull(2, scale), oracle.normal(0, 1)]
        return oracle.log_likelihood(cdf, cdfs, rows, codes)

    assert_close(found, exact(3, 2))
    h = 2.0**-17
    differences = [exact(3 + h, 2) - exact(3 - h, 2), exact(3, 2 + h) - exact(3, 2 - h)]
    assert_close(slopes, np.sum(differences, axis=1) / (2 * h), 1e-6)


@pytest.mark.parametrize(
    ("discrete", "code"),
    [((), 0), ((), 1), pytest.param((), -1, marks=pytest.mark.slow), ((1,), 0)],
)
def test_thirty_standard_deviations_out(discrete, code):
    rows = np.array(
        list(itertools.product([-30, 0.3, 30], [0, 3, 55] if discrete else [-30, 1, 30]))
    )
    codes = np.zeros(rows.shape, dtype=int) + np.array([0, code])
    theta, location = pt.dscalars("theta", "location")
    second = pm.Poisson.dist(3 + location) if discrete else pm.Normal.dist(location, 1)
    logp = pm.logp(
        pml.Joint.dist(copula(theta), [pm.Normal.dist(location, 1), second], codes), rows
    )
    found, *slopes = numpy_function(
        [theta, location], [logp, *pt.grad(logp.sum(), [theta, location])]
    )(3.0, 0.0)

    def exact(theta, location):
        with mp.workdps(550):
            cdfs = [oracle.normal(location, 1)] * 2
            cdfs[1] = oracle.poisson(3 + location) if discrete else cdfs[1]
            cdf = oracle.khoudraji(oracle.gumbel(theta), SHAPES)
        return oracle.log_likelihood(cdf, cdfs, rows, codes, discrete, digits=550)

    assert_close(found, exact(3, 0))
    h = 2.0**-17
    differences = [exact(3 + h, 0) - exact(3 - h, 0), exact(3, h) - exact(3, -h)]
    assert_close(slopes, np.sum(differences, axis=1) / (2 * h), 1e-6)


@pytest.mark.costly
def test_counts_far_from_the_diagonal_under_strong_dependence():
    rows = np.array([[0, 9], [9, 0], [1, 4], [55, 3], [55, 54]])
    joint = pml.Joint.dist(pml.Clayton.dist(40.0), [pm.Poisson.dist(3)] * 2)
    expected = oracle.log_likelihood(
        oracle.clayton(40), [oracle.poisson(3)] * 2, rows, None, (0, 1), 300
    )
    assert_close(evaluate(pm.logp(joint, rows)), expected)


@pytest.mark.slow
def test_differences_that_cancel_in_three_dimensions():
    rows = np.array([[0.3, 1, 55], [0.3, 30, 2], [-1, 0.5, 18]])
    codes = np.array([[0, 0, 0], [0, 1, 0], [0, 0, 0]])
    theta = pt.dscalar()
    margins = [pm.Normal.dist(), pm.Normal.dist(), pm.Poisson.dist(3)]
    logp = pm.logp(pml.Joint.dist(pml.Clayton.dist(theta, d=3), margins, codes), rows)
    found, slope = numpy_function([theta], [logp, pt.grad(logp.sum(), theta)])(2.0)
    cdfs = [oracle.normal(0, 1), oracle.normal(0, 1), oracle.poisson(3)]

    def exact(theta):
        return oracle.log_likelihood(oracle.clayton(theta), cdfs, rows, codes, (2,), 300)

    assert_allclose(found, exact(2), atol=1e-4, rtol=0)
    assert_allclose(slope, (exact(2.001) - exact(1.999)).sum() / 0.002, rtol=1e-3)


@pytest.mark.slow
def test_point_masses_in_a_continuous_margin():
    rows = np.array([[0, 0.5], [1.5, 0.5], [1.5, 2], [0, 2], [0, -1]])
    margins = [pm.HurdleLogNormal.dist(0.7, 0, 1), pm.Censored.dist(pm.Normal.dist(), -1, 2)]
    cdfs = [lambda x: 0.3 + 0.7 * mp.ncdf(mp.log(x)), oracle.normal(0, 1)]
    codes = np.array([[-1, 0], [0, 0], [0, 1], [-1, 1], [-1, -1]])
    found = evaluate(pm.logp(pml.Joint.dist(copula(), margins), rows))
    assert_close(found, oracle.log_likelihood(EXACT, cdfs, rows, codes))


@pytest.mark.costly
def test_parameters_that_differ_by_row():
    rows = np.array([[2, 5], [NAN, 1], [0, 3], [2, 5], [1, NAN]])
    codes = np.array([[0, 0], [0, 0], [1, 0], [0, 0], [0, 0]])
    thetas, means = np.array([1.5, 2, 3, 4, 5]), np.array([0, 1, 2, 3, 4.0])
    margins = [pm.Normal.dist(means, [2.0]), pm.Poisson.dist(means + 1)]
    expected = [
        oracle.log_likelihood(
            oracle.khoudraji(oracle.gumbel(theta), SHAPES),
            [oracle.normal(mean, 2), oracle.poisson(mean + 1)],
            [row],
            [code],
            (1,),
        )[0]
        for row, code, theta, mean in zip(rows, codes, thetas, means, strict=True)
    ]
    assert_close(evaluate(pm.logp(pml.Joint.dist(copula(thetas), margins, codes), rows)), expected)


@pytest.mark.costly
def test_parameters_with_more_axes_than_the_data():
    rows, thetas = np.array([[2, 5], [NAN, 1], [0, 3]]), np.array([2.0, 3.0])
    margins = [pm.Normal.dist(1, 2), pm.Poisson.dist(4)]
    found = evaluate(pm.logp(pml.Joint.dist(copula(thetas[:, None]), margins), rows))
    cdfs = [oracle.normal(1, 2), oracle.poisson(4)]
    assert found.shape == (2, 3)
    assert_close(found[1], oracle.log_likelihood(EXACT, cdfs, rows, None, (1,)))
    one_row = evaluate(pm.logp(pml.Joint.dist(copula(thetas), margins), rows[0]))
    assert_close(one_row, found[:, 0])


def test_symbolic_value_with_gaps_and_censoring():
    rows, codes = every_way([2, 5])
    codes[:, 0] = 0
    value, scale = pt.dmatrix(), pt.dscalar()
    joint = pml.Joint.dist(copula(), [pm.Normal.dist(1, 2), pm.Weibull.dist(2, scale)], codes)
    logp = pm.logp(joint, value)
    found, slope = numpy_function([value, scale], [logp, pt.grad(logp.sum(), scale)])(rows, 3.0)

    def exact(scale):
        return oracle.log_likelihood(
            EXACT, [oracle.normal(1, 2), oracle.weibull(2, scale)], rows, codes
        )

    assert_close(found, exact(3))
    assert_close(slope, (exact(3 + 1e-5) - exact(3 - 1e-5)).sum() / 2e-5, 1e-7)


def test_a_compiled_graph_refuses_gaps_it_was_not_built_for():
    data = pytensor.shared(np.array([[0.5, 1.0]]))
    logp = numpy_function([], pm.logp(pml.Joint.dist(copula(), [pm.Normal.dist()] * 2), data))
    assert np.isfinite(logp()).all()
    data.set_value(np.array([[0.5, NAN]]))
    with pytest.raises(ValueError, match="not built for"):
        logp()


@pytest.mark.costly
def test_impossible_values():
    margins = [pm.Weibull.dist(2, 3), pm.Poisson.dist(3)]
    rows = np.array([[-1, 2], [1, -1], [1, 2.5], [-1, 2], [-1, 2]])
    codes = np.array([[0, 0], [0, 0], [0, 0], [-1, 0], [1, 0]])
    found = evaluate(pm.logp(pml.Joint.dist(copula(), margins, codes), rows))
    assert_close(found, [-np.inf] * 4 + [stats.poisson.logpmf(2, 3)])


@pytest.mark.costly
def test_a_bad_parameter_is_caught_where_no_density_is_used():
    joint = pml.Joint.dist(copula(), [pm.Normal.dist(0, -1), pm.Normal.dist()], [[1, 0]])
    with pytest.raises(ParameterValueError, match="sigma > 0"):
        evaluate(pm.logp(joint, np.array([[0.5, 0.5]])))


def test_logcdf():
    rows = np.array([[2, 5.5], [NAN, 1], [np.inf, 3], [-np.inf, 3], [0, -1]])
    joint = pml.Joint.dist(copula(), [pm.Normal.dist(1, 2), pm.Poisson.dist(4)])
    first = float(mp.log(EXACT(oracle.normal(1, 2)(2), oracle.poisson(4)(5))))
    expected = [first, *stats.poisson.logcdf([1, 3], 4), -np.inf, -np.inf]
    assert_close(evaluate(pm.logcdf(joint, rows)), expected)


@pytest.mark.costly
def test_rank_intervals():
    data = np.array([[1, 0.3], [1, 0.1], [2, NAN], [5, 0.9], [5, 0.5], [5, 0.2], [NAN, 0.7]])
    with pm.Model() as model:
        pml.RankIntervals("u", copula(), observed=data)
    cells = [(0, 2 / 6)] * 2 + [(2 / 6, 3 / 6)] + [(3 / 6, 1)] * 3 + [NAN]
    rows = list(zip(cells, np.array([3, 1, NAN, 6, 4, 2, 5]) / 7, strict=True))
    widths = np.array([2, 2, 1, 3, 3, 3, 6]) / 6
    expected = oracle.log_likelihood(EXACT, [lambda u: u] * 2, rows) - np.log(widths)
    assert_close(evaluate(model.logp(sum=False))[0], expected)


def test_rank_intervals_without_ties_are_pseudo_observations():
    data = np.random.default_rng(0).normal(size=(20, 2))
    with pm.Model() as model:
        pml.RankIntervals("u", copula(), observed=data)
    expected = evaluate(pm.logp(copula(), pml.pseudo_observations(data)))
    assert_close(evaluate(model.logp(sum=False))[0], expected)

"""Empirical margins, and the answers of a Ranks variable in the data's units."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.helpers import evaluate, numpy_function

DRAWS = xr.Dataset(coords={"chain": [0, 1], "draw": range(1000)})
SAMPLE = np.random.default_rng(0).gamma(2, size=400)


def beside_uniform(margin):
    return pml.Joint.dist(pml.Gumbel.dist(2.0), [margin, pm.Uniform.dist()])


def cdf(margin, values):
    return pml.conditional_cdf(None, beside_uniform(margin), {0: values}).values.ravel()


def quantile(margin, q):
    return pml.conditional_quantile(None, beside_uniform(margin), 0, q).values.ravel()


def test_the_cdf_interpolates_the_plotting_positions():
    margin, ordered = pml.Empirical.dist(np.append(SAMPLE, np.nan)), np.sort(SAMPLE)
    values, q = np.linspace(ordered[0], ordered[-1], 50), np.linspace(1, 400, 37) / 401
    assert_allclose(cdf(margin, values), np.interp(values, ordered, range(1, 401)) / 401)
    assert_allclose(quantile(margin, q), np.quantile(SAMPLE, q, method="weibull"))


@pytest.mark.costly
@pytest.mark.parametrize("threshold", [4.0, np.sort(SAMPLE)[-40]])
def test_the_tail_is_generalised_pareto(threshold):
    margin, share = pml.Empirical.dist(SAMPLE, threshold, 1.2, 0.1), np.mean(threshold < SAMPLE)
    values = np.array([threshold, 6, 500])
    expected = share * stats.genpareto(0.1, threshold, 1.2).sf(values)
    found = pml.exceedance_probability(None, beside_uniform(margin), {0: values}).values.ravel()
    assert_allclose(found, expected, rtol=1e-9)
    assert_allclose(quantile(margin, [*cdf(margin, [1.0]), 1 - expected[1]]), [1, 6])
    grid = np.linspace(SAMPLE.min(), 60, 5000)
    assert np.trapezoid(np.exp(evaluate(pm.logp(margin, grid))), grid) == pytest.approx(1, abs=0.03)


def test_draws_keep_levels_a_block_of_zeros_and_the_range():
    ratings, rain = np.repeat([1, 2, 4, 5], [50, 1, 200, 49]), np.where(SAMPLE < 2, 0, SAMPLE)
    margins = [pml.Empirical.dist(ratings), pml.Empirical.dist(rain)]
    draws = evaluate(pml.Joint.dist(pml.Frank.dist(3.0), margins, size=20_000), random_seed=0)
    levels, counts = np.unique(draws[:, 0], return_counts=True)
    assert levels.tolist() == [1, 2, 4, 5]
    assert_allclose(counts / 20_000, np.array([50, 1, 200, 49]) / 300, atol=0.012)
    assert np.mean(draws[:, 1] == 0) == pytest.approx(np.mean(rain == 0), abs=0.012)
    assert draws[:, 1].max() == rain.max()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((SAMPLE, 4.0), "all of threshold, sigma and xi"),
        ((SAMPLE, 99.0, 1, 0), "values on both sides"),
        ((SAMPLE, 4.0, -1, 0), "sigma"),
        ((SAMPLE.reshape(-1, 2),), "one column"),
        (([1, 1, np.nan],), "two distinct"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        pml.Empirical.dist(*arguments)


def test_joint_is_not_fitted_with_a_margin_from_the_same_data():
    margins = [pml.Empirical.dist(SAMPLE)] * 2
    with pm.Model(), pytest.raises(ValueError, match=r"pml\.Ranks"):
        pml.Joint("x", pml.Frank.dist(1.0), margins, observed=SAMPLE.reshape(-1, 2))


@pytest.fixture(scope="module")
def coast():
    u = evaluate(pml.Gumbel.dist(2.0, size=600), random_seed=1)
    names = ["calm", "rough", "storm"]
    data = pd.DataFrame(
        {
            "surge": stats.expon(scale=0.1).ppf(u[:, 0]),
            "sea": pd.cut(u[:, 1], [0, 0.5, 0.9, 1], labels=names),
        }
    )
    with pm.Model() as model:
        pml.Ranks("coast", pml.Gumbel.dist(2.0), observed=data)
    return data, model


def test_an_exceedance_is_in_metres_with_the_margins_sampling_error(coast):
    data, model = coast
    found = pml.exceedance_probability(DRAWS, {"surge": [0.1, 0.5]}, model=model)
    above = np.array([(data.surge > level).sum() for level in (0.1, 0.5)])
    jeffreys = stats.beta(above + 0.5, 600 - above + 0.5)
    assert found.attrs["scale"] == "data"
    assert_allclose(found.mean(("chain", "draw")), jeffreys.mean(), atol=1 / 600)
    assert_allclose(found.std(("chain", "draw")), jeffreys.std(), rtol=0.15)


@pytest.mark.costly
def test_predictive_draws_carry_that_error_too(coast):
    data, model = coast
    draw = numpy_function([], model["coast"], random_seed=0)
    shares = [np.mean(draw()[:, 0] > 0.1) for _ in range(400)]
    p = np.mean(data.surge > 0.1)
    assert np.std(shares) == pytest.approx(np.sqrt(2 * p * (1 - p) / 600), rel=0.12)


def test_a_category_is_conditioned_on_as_its_cell(coast):
    data, model = coast
    found = pml.conditional_quantile(
        DRAWS, "coast", "surge", 0.5, given={"sea": "storm"}, model=model
    )
    u = evaluate(pml.Gumbel.dist(2.0, size=100_000), random_seed=0)
    level = np.median(u[u[:, 1] > np.mean(data.sea != "storm"), 0])
    assert found.median() == pytest.approx(np.quantile(data.surge, level), abs=float(found.std()))
    drawn = pml.conditional_draws(DRAWS, given={"surge": 0.2}, model=model)["sea"]
    assert np.unique(drawn).tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    "question",
    [
        lambda: pml.exceedance_probability(DRAWS, {"surge": 5.0}),
        lambda: pml.conditional_cdf(DRAWS, {"sea": "calm"}, given={"surge": -1.0}),
        lambda: pml.conditional_quantile(DRAWS, "surge", 0.9999),
        lambda: pml.conditional_quantile(DRAWS, "surge", 0.995, given={"sea": "storm"}),
    ],
)
def test_nothing_is_extrapolated(coast, question):
    with coast[1], pytest.raises(ValueError, match=r"beyond .*data.*pml\.Empirical\.dist"):
        question()


def test_an_answer_that_is_often_cut_short_says_so(coast):
    with coast[1], pytest.warns(UserWarning, match="beyond the data of column 'surge'"):
        found = pml.conditional_quantile(DRAWS, "surge", 0.997)
    assert found.max() == coast[0].surge.max()


def test_plots_are_in_the_datas_units_and_stop_at_its_range():
    exponents = [[0.3, 0.7], [0.6, 0.4]]
    u = evaluate(pml.ComonotonicLiebscher.dist(exponents, size=300), random_seed=0)
    data = pd.DataFrame(100 + 10 * u, columns=["height", "period"])
    with pm.Model():
        copula = pml.ComonotonicLiebscher.dist(exponents)
        pml.Simulator("u", copula, observed=pml.pseudo_observations(data), epsilon=0.1)
        in_metres = pml.Joint.dist(copula, [pml.Empirical.dist(data[name]) for name in data])
        for ax in (
            pml.plot_singular_curves(None, in_metres),
            pml.plot_return_periods(None, in_metres, periods=[10, 50]),
        ):
            assert ax.get_xlabel() == "height"
            assert_allclose(ax.collections[0].get_offsets(), data)
            assert 99 < min(ax.get_xlim()) < max(ax.get_ylim()) < 111
        with pytest.raises(ValueError, match="beyond its data"):
            pml.plot_return_periods(None, in_metres, periods=[10, 1000])
    plt.close("all")

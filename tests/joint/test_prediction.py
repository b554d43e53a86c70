"""Conditionals, exceedances and the Rosenblatt transform, against mpmath and simulation."""

import mpmath as mp
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_liebscher as pml
from tests.compare import assert_allclose, assert_array_equal
from tests.helpers import evaluate
from tests.joint import oracle

NAN = np.nan
SHAPES = [0.4, 0.9]
CDFS = [oracle.weibull(2, 3), oracle.normal(8, 2)]
THETAS = np.array([[2.0, 3.0, 4.0], [1.5, 5.0, 6.0]])


def posterior(**draws):
    return xr.Dataset({name: (("chain", "draw"), values) for name, values in draws.items()})


def constant_posterior(theta, draws):
    return posterior(theta=np.full((1, draws), theta))


def exact_probability(theta, row, codes):
    with mp.workdps(80):
        return oracle.probability(oracle.khoudraji(oracle.gumbel(theta), SHAPES), CDFS, row, codes)


def sea_model(observed=None, censored=None, second=None):
    observed = [[1.0, 7.0], [3.0, 9.0]] if observed is None else observed
    with pm.Model() as model:
        copula = pml.Khoudraji.dist(pml.Gumbel.dist(pm.Pareto("theta", 1, 1)), SHAPES)
        margins = [pm.Weibull.dist(2, 3), pm.Normal.dist(8, 2) if second is None else second]
        table = pd.DataFrame(observed, columns=["height", "period"])
        pml.Joint("sea", copula, margins, censored, observed=table)
    return model


@pytest.fixture(scope="module")
def model():
    return sea_model()


@pytest.fixture(scope="module")
def trivariate():
    with pm.Model() as model:
        copula = pml.Clayton.dist(pm.Gamma("theta", 2, 1), d=3)
        pml.Joint("x", copula, [pm.Normal.dist(), pm.Normal.dist(), pm.Poisson.dist(3)])
    return model


@pytest.mark.parametrize("kind", ["and", "or"])
def test_exceedances_down_to_the_rarest(model, kind):
    heights, periods = [2, 13, 25], [9, 19.3, 30]
    found = pml.exceedance_probability(
        posterior(theta=THETAS),
        "sea",
        {"height": heights, "period": periods},
        kind=kind,
        model=model,
    )
    assert found.dims == ("chain", "draw", "point")
    for point, row in enumerate(zip(heights, periods, strict=True)):
        ways = [(1, 1)] if kind == "and" else [(1, 1), (1, -1), (-1, 1)]
        expected = float(sum(exact_probability(5, row, codes) for codes in ways))
        assert_allclose(found[1, 1, point], expected, rtol=1e-9)
    assert found[1, 1, 1] < 2e-8


@pytest.mark.costly
def test_rare_exceedance_of_three_thresholds(trivariate):
    row = [3.1, 3.1, 10]
    found = pml.exceedance_probability(
        constant_posterior(2.0, 1), "x", dict(enumerate(row)), model=trivariate
    )
    cdfs = [oracle.normal(0, 1), oracle.normal(0, 1), oracle.poisson(3)]
    with mp.workdps(50):
        expected = float(oracle.probability(oracle.clayton(2), cdfs, row, (1, 1, 1)))
    assert expected < 1e-8
    assert_allclose(found, expected, rtol=1e-6)


def test_return_periods_on_a_grid(model):
    grid = {"height": xr.DataArray([-1, 4, 6.0], dims="h"), 1: xr.DataArray([9, 12.0], dims="t")}
    with model:
        found = pml.return_period(posterior(theta=THETAS), model["sea"], grid, events_per_year=4)
    assert found.dims == ("chain", "draw", "h", "t")
    assert_allclose(found[0, 1, 2, 0], 1 / float(4 * exact_probability(3, [6, 9], (1, 1))))
    assert_allclose(found[:, :, 0, 1], 1 / (4 * stats.norm.sf(2)))


def test_conditional_cdf_and_exceedance(model):
    idata, given = posterior(theta=THETAS), {"height": [1, 7, NAN]}
    below = pml.conditional_cdf(idata, "sea", {"period": 9}, given=given, model=model)
    above = pml.exceedance_probability(idata, "sea", {"period": 22}, given=given, model=model)
    for point, height in enumerate(given["height"]):
        total = exact_probability(3, [height, NAN], None)
        expected = [
            exact_probability(3, [height, t], (0, c)) / total for t, c in [(9, -1), (22, 1)]
        ]
        found = [below[0, 1, point], above[0, 1, point]]
        assert_allclose(found, np.array(expected, dtype=float), rtol=1e-9)


def test_conditional_quantiles_invert_the_cdf(model):
    idata, q, given = posterior(theta=THETAS), [1e-8, 0.5, 1 - 1e-8], {"height": [0.1, 4, 30]}
    found = pml.conditional_quantile(idata, "sea", "period", q, given=given, model=model)
    assert (found.name, found.dims) == ("period", ("chain", "draw", "point", "probability"))
    values = {"period": found}
    below = pml.conditional_cdf(idata, "sea", values, given=given, model=model)
    above = pml.exceedance_probability(idata, "sea", values, given=given, model=model)
    assert_allclose(below / found.probability, 1, rtol=1e-6)
    # A log-probability of -100 rounds at 1e-14, a millionth of the upper tail.
    assert_allclose(above / (1 - found.probability), 1, rtol=1e-5)


@pytest.mark.costly
def test_conditional_draws_against_rejection(trivariate):
    margins = [pm.Normal.dist(), pm.Normal.dist(), pm.Poisson.dist(3)]
    rows = evaluate(pml.Joint.dist(pml.Clayton.dist(2.0, d=3), margins, size=20_000), 1)
    kept = rows[rows[:, 2] == 1]
    draws = pml.conditional_draws(
        constant_posterior(2.0, 1500), "x", given={2: 1}, model=trivariate, random_seed=0
    )
    first, second = draws["column_0"].values.ravel(), draws["column_1"].values.ravel()
    assert list(draws) == ["column_0", "column_1"]
    assert stats.ks_2samp(first, kept[:, 0]).pvalue > 0.001
    assert stats.ks_2samp(first - second, kept[:, 0] - kept[:, 1]).pvalue > 0.001


@pytest.mark.costly
def test_draws_fill_gaps_and_keep_what_is_known():
    model = sea_model(second=pm.Poisson.dist(8))
    given = pd.DataFrame({"height": [2, NAN], "period": pd.array([None, 7], "Int64")}, ["a", "b"])
    draws = pml.conditional_draws(posterior(theta=THETAS), "sea", given=given, model=model)
    assert (draws["height"].sel(point="a") == 2).all()
    assert (draws["period"].sel(point="b") == 7).all()
    assert draws["period"].dtype == "int64"
    assert np.unique(draws["height"].sel(point="b")).size == THETAS.size


@pytest.mark.costly
def test_rosenblatt_of_censored_counts_with_gaps_is_uniform():
    copula = pml.Khoudraji.dist(pml.Gumbel.dist(4.0), SHAPES)
    rows = evaluate(
        pml.Joint.dist(copula, [pm.Weibull.dist(2, 3), pm.Poisson.dist(2)], size=2000), 2
    )
    censored = np.column_stack([rows[:, 0] > 4, np.zeros(len(rows))])
    rows[:, 0] = np.minimum(rows[:, 0], 4)
    rows[:100, 1] = NAN
    model = sea_model(rows, censored, pm.Poisson.dist(2))
    idata = posterior(theta=[[4.0, 1.0]])
    found = pml.rosenblatt(idata, "sea", order=["period", "height"], model=model, random_seed=0)
    assert found.dims == ("chain", "draw", "sea_dim_0", "sea_dim_1")
    assert_array_equal(found[0, 0].isnull(), np.isnan(rows))
    right, wrong = found.values[0, :, 100:]
    assert min(stats.kstest(column, "uniform").pvalue for column in right.T) > 0.001
    assert stats.kendalltau(*right.T).pvalue > 0.001 > stats.kendalltau(*wrong.T).pvalue


def test_rosenblatt_of_new_rows_matches_columns_by_name(model):
    data = pd.DataFrame({"period": [9.0], "height": [4.0]})
    found = pml.rosenblatt(posterior(theta=THETAS), "sea", data, model=model)[0, 1, 0]
    second = exact_probability(3, [4, 9], (0, -1)) / exact_probability(3, [4, NAN], None)
    assert_allclose(found, [float(CDFS[0](4)), float(second)], rtol=1e-9)


def test_covariates_follow_set_data():
    with pm.Model(coords={"year": [2000, 2001], "site": ["a", "b"]}):
        trend = pm.Normal("theta") * pm.Data("time", [0.0, 1.0], dims="year")
        margins = [pm.Normal.dist(trend), pm.Normal.dist()]
        pml.Joint(
            "x", pml.Gaussian.dist(0.6), margins, observed=np.ones((2, 2)), dims=("year", "site")
        )
        pm.set_data({"time": [5.0, 6.0, 7.0]}, coords={"year": [2005, 2006, 2007]})
        found = pml.conditional_quantile(
            posterior(theta=THETAS), "x", "a", 0.9, given={"b": [0, 1, 2]}
        )
        with pytest.raises(ValueError, match="one value for each row"):
            pml.conditional_cdf(posterior(theta=THETAS), "x", {"a": [0, 1]}, given={})
    assert list(found.year) == [2005, 2006, 2007]
    expected = THETAS[..., None] * [5, 6, 7] + 0.6 * np.arange(3) + 0.8 * stats.norm.ppf(0.9)
    assert_allclose(found, expected, rtol=1e-8)


def test_a_singular_copula_with_and_without_margins():
    def singular(a, size=None):
        return pml.ComonotonicLiebscher.dist([[a, 1 - a], [0.8, 0.2]], size=size)

    u = evaluate(singular(0.3, size=200_000), 0)
    with pm.Model():
        copula = singular(pm.Uniform("theta"))
        pml.Simulator("u", copula, observed=u[:50], epsilon=0.1)
        idata = constant_posterior(0.3, 1)
        both = pml.exceedance_probability(idata, "u", {0: 0.7, 1: 0.8})
        rare = pml.exceedance_probability(idata, copula, {0: 1 - 1e-8, 1: 1 - 1e-8})
        joint = pml.Joint.dist(copula, [pm.Normal.dist()] * 2)
        scaled = pml.return_period(idata, joint, dict(enumerate(stats.norm.ppf([0.7, 0.8]))))
        draws = pml.conditional_draws(
            constant_posterior(0.3, 500), copula, given={0: 0.5}, random_seed=0
        )
    assert_allclose(both, (u > [0.7, 0.8]).all(axis=1).mean(), atol=4 * 0.0008)
    assert_allclose(rare, 1e-8 * (0.3 + 0.2), rtol=1e-6)
    assert_allclose(scaled, 1 / both)
    near = u[abs(u[:, 0] - 0.5) < 0.005, 1]
    on_curve = np.isclose(draws["column_1"], 0.5 ** (0.3 / 0.8)).mean()
    assert abs(on_curve - (abs(near - 0.5 ** (0.3 / 0.8)) < 0.003).mean()) < 4 * 0.025


@pytest.mark.parametrize(
    ("ask", "error", "message"),
    [
        (lambda *a: pml.return_period(*a, {"depth": 1}), ValueError, r"has \['height', 'period'\]"),
        (lambda *a: pml.return_period(*a, [1, 2]), TypeError, "must map columns to values"),
        (lambda *a: pml.return_period(*a, {}), ValueError, "thresholds is empty"),
        (lambda *a: pml.return_period(*a, {0: NAN}), ValueError, "must be finite"),
        (lambda *a: pml.return_period(*a, {0: "high"}), TypeError, "must hold numbers"),
        (lambda *a: pml.return_period(*a, {0: 1, "height": 2}), ValueError, "twice"),
        (lambda *a: pml.return_period(*a, {0: [1, 2], 1: [1, 2, 3]}), ValueError, "line up"),
        (lambda *a: pml.return_period(*a, {0: 1}, kind="xor"), ValueError, "kind must be"),
        (lambda *a: pml.return_period(*a, {0: 1}, events_per_year=0), ValueError, "positive"),
        (lambda idata, _: pml.return_period(idata, "x", {0: 1}), ValueError, r"\['sea'\]"),
        (
            lambda idata, _: pml.return_period(idata, pml.Frank.dist(2), {0: 8}),
            ValueError,
            "margins",
        ),
        (lambda *a: pml.conditional_cdf(*a, {0: 1}, given={0: 2}), ValueError, "both have"),
        (lambda *a: pml.conditional_cdf(*a, {1: 1}, given={0: -2}), ValueError, "impossible"),
        (lambda *a: pml.conditional_quantile(*a, 0, 95, given={}), ValueError, "between 0 and 1"),
        (lambda *a: pml.conditional_draws(*a, given={0: 1, 1: 2}), ValueError, "none is left"),
        (lambda *a: pml.rosenblatt(*a, order=[0, 0]), ValueError, "order must name each"),
    ],
)
def test_refusals(model, ask, error, message):
    with model, pytest.raises(error, match=message):
        ask(posterior(theta=THETAS), "sea")

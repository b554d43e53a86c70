"""What every question about a fit shares: finding the variable, its columns and its draws."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import integrate, stats

import pymc_liebscher as pml
from pymc_liebscher import progress
from tests.compare import assert_allclose, assert_same_answer
from tests.diagnostics.samples import khoudraji_clayton, predictive_result, result

U = pd.DataFrame(khoudraji_clayton(np.random.default_rng(0), 40), columns=["a", "b"])
DRAWS = xr.Dataset({"theta": (("chain", "draw"), [[2.0, 4.0, 6.0]])})
STORED = predictive_result(U.to_numpy(), names=["a", "b"])
FIT = result(posterior=DRAWS, observed_data=STORED.observed_data["u"].to_dataset())
MARGINS = [pm.Weibull.dist(2.0, 3.0), pm.LogNormal.dist(2.0, 0.3)]
QUESTIONS = {
    "cdf": lambda *a, **k: pml.conditional_cdf(*a, {-1: 0.5}, given={"a": 0.7}, **k),
    "quantile": lambda *a, **k: pml.conditional_quantile(*a, "b", 0.5, given={0: 0.7}, **k),
    "draws": lambda *a, **k: pml.conditional_draws(*a, given={"a": 0.7}, random_seed=0, **k),
    "exceedance": lambda *a, **k: pml.exceedance_probability(*a, {"a": 0.5, 1: 0.5}, **k),
    "period": lambda *a, **k: pml.return_period(*a, {"a": 0.5}, **k),
    "rosenblatt": lambda *a, **k: pml.rosenblatt(*a, order=["b", 0], **k),
    "measure": lambda idata, *a, **k: pml.posterior_measure(
        pml.blomqvist_beta, *a, idata, pair=("b", "a"), **k
    ),
}


def model_of(data, **options):
    with pm.Model() as model:
        pml.KhoudrajiClayton("u", pm.HalfNormal("theta"), 0.4, 0.9, observed=data, **options)
    return model


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
def test_the_only_variable_is_found_and_the_scale_is_told(ask):
    with model_of(U):
        answer = ask(FIT)
        xr.testing.assert_identical(answer, ask(FIT, "u", progressbar=False))
    assert answer.attrs["scale"] == "probability"


@pytest.mark.parametrize("ask", [*QUESTIONS.values(), pml.plot_density, pml.plot_return_periods])
@pytest.mark.parametrize("data", [U[["b", "a"]], U.add_prefix("x"), U.to_numpy()[:, ::-1]])
def test_a_result_for_other_columns_is_refused(ask, data):
    with pytest.raises(ValueError, match="Build the model with the columns"):
        ask(FIT, "u", model=model_of(data))


def test_other_rows_and_minibatches_may_be_asked_about():
    expected = QUESTIONS["cdf"](FIT, model=model_of(U))
    batch = pm.Minibatch(U.to_numpy(), batch_size=10)
    for model in model_of(U[:7]), model_of(batch, total_size=40):
        assert_same_answer(QUESTIONS["cdf"](FIT, model=model), expected)


@pytest.mark.costly
def test_initial_values_see_all_rows_behind_a_minibatch():
    def start(data, **options):
        with pm.Model():
            copula = pml.Clayton.dist(pm.HalfNormal("theta", 5))
            pml.Joint("x", copula, [pm.Uniform.dist(0, 1)] * 2, observed=data, **options)
            return pml.initial_values()["theta"]

    batch = pm.Minibatch(U.to_numpy(), batch_size=10)
    assert start(batch, total_size=40) == pytest.approx(start(U), rel=1e-4)


def test_known_parameters_need_no_result_and_no_model():
    joint = pml.Joint.dist(pml.Gumbel.dist(2.0), MARGINS)
    u, v = stats.weibull_min.cdf(5, 2, scale=3), stats.lognorm.cdf(9, 0.3, scale=np.exp(2))
    both = 1 - u - v + np.exp(-np.hypot(np.log(u), np.log(v)))
    years = pml.return_period(None, joint, {0: 5, 1: 9})
    assert (years.item(), years.attrs["scale"]) == (pytest.approx(1 / both), "data")
    assert pml.posterior_measure(pml.kendall_tau, joint).item() == 0.5
    assert pml.plot_return_periods(None, joint).get_xlim()[1] > 8
    with pytest.raises(ValueError, match="no draws of 'theta'"):
        pml.return_period(None, {0: 0.5}, model=model_of(U))


def test_margins_given_after_a_fit_keep_its_names_and_show_its_data():
    with model_of(U) as model:
        joint = pml.Joint.dist(pml.KhoudrajiClayton.dist(model["theta"], 0.4, 0.9), MARGINS)
        ax = pml.plot_return_periods(FIT, joint)
    heights = ax.collections[0].get_offsets()[:, 0]
    assert_allclose(heights, stats.weibull_min.ppf(U.a, 2, scale=3))
    assert ax.get_xlabel() == "a"


def test_draws_that_hold_a_condition_impossible_give_nan_and_a_warning():
    with pm.Model():
        margins = [pm.Uniform.dist(0, pm.HalfNormal("theta")), MARGINS[1]]
        pml.Joint("x", pml.Gumbel.dist(2.0), margins)
        with pytest.warns(UserWarning, match=r"impossible in 33\.33%"):
            answer = pml.conditional_quantile(DRAWS, 1, 0.5, given={0: 3.0})
        with pytest.raises(ValueError, match="impossible at every draw"):
            pml.conditional_quantile(DRAWS, 1, 0.5, given={0: [3.0, 7.0]})
    assert answer.isnull().values.tolist() == [[True, False, False]]


@pytest.mark.costly
@pytest.mark.parametrize("interval", [pd.Interval(2.0, 5.0), pd.Interval(8.0, np.inf)])
def test_an_interval_is_the_mean_over_its_points(interval):
    joint, law = pml.Joint.dist(pml.Gumbel.dist(2.0), MARGINS), stats.weibull_min(2, scale=3)
    x = np.linspace(interval.left, min(interval.right, 16), 401)
    points = pml.conditional_cdf(None, joint, {1: 14}, given={0: x})[0, 0]
    expected = integrate.simpson(points * law.pdf(x)) / integrate.simpson(law.pdf(x))
    given = {0: interval}
    assert pml.conditional_cdf(None, joint, {1: 14}, given=given) == pytest.approx(expected, 1e-5)
    quantile = pml.conditional_quantile(None, joint, 1, expected, given=given)
    assert quantile == pytest.approx(14, rel=1e-3)
    draws = pml.conditional_draws(None, joint, given={0: [interval] * 2000}, random_seed=0)
    assert stats.binomtest(int((draws.column_1 <= 14).sum()), 2000, expected).pvalue > 0.001


@pytest.mark.costly
def test_an_interval_of_counts_minds_its_ends():
    joint = pml.Joint.dist(pml.Clayton.dist(2.0), [pm.Poisson.dist(3.0), MARGINS[1]])
    givens = [3, pd.Interval(2, 3), pd.Interval(3, 4, "left"), pd.Interval(2, 4, "neither")]
    found = [pml.conditional_cdf(None, joint, {1: 7}, given={0: g}).item() for g in givens]
    assert_allclose(found, found[0], rtol=1e-12)


def test_a_number_that_is_both_a_name_and_a_position_is_refused():
    with pytest.raises(ValueError, match="fits two of the columns"):
        pml.return_period(DRAWS, {1: 0.5}, model=model_of(U.set_axis([1, 2], axis=1)))


@pytest.mark.parametrize("shown", [True, False])
def test_a_long_wait_shows_progress(monkeypatch, capsys, shown):
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0)
    QUESTIONS["quantile"](FIT, model=model_of(U), progressbar=shown)
    assert ("Evaluating" in capsys.readouterr().err) == shown


def test_a_plot_stays_within_its_own_panel():
    with pm.Model() as model:
        exponents = pml.stick_breaking(pm.Uniform("theta") / np.array([[7, 9], [20, 8]]))
        pml.Simulator("u", pml.ComonotonicLiebscher.dist(exponents), observed=U, epsilon=0.1)
    figure, axes = plt.subplots(1, 2, figsize=(9, 4))
    pml.plot_asymmetry(U, ax=axes[0])
    legend = pml.plot_singular_curves(FIT, model=model, ax=axes[1]).get_legend()
    figure.canvas.draw()
    assert figure.axes[2].get_tightbbox().x1 < axes[1].get_tightbbox().x0
    assert all(axes[1].bbox.contains(*corner) for corner in legend.get_window_extent().corners())

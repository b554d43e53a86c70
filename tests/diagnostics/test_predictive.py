import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.diagnostics.samples import (
    clayton,
    khoudraji_clayton,
    predictive_result,
    result,
    rounded,
)


def test_statistics_follow_their_definitions():
    rng = np.random.default_rng(0)
    data, replicates = clayton(rng, 200, 2.0), clayton(rng, (2, 10, 200), 2.0)
    checks = pml.predictive_checks(predictive_result(data, replicates), tail=0.25)
    ranks = stats.rankdata(data, axis=0)
    expected = {
        "kendall_tau": stats.kendalltau(*data.T).statistic,
        "spearman_rho": stats.spearmanr(data).statistic,
        "asymmetry": pml.empirical_asymmetry(data),
        "lower_tail": (ranks <= 50).all(axis=1).sum() / 50,
        "upper_tail": (ranks > 150).all(axis=1).sum() / 50,
    }
    assert_allclose(checks["observed"].sel(statistic=list(expected)), list(expected.values()))
    taus = np.array([stats.kendalltau(*x.T).statistic for x in replicates.reshape(20, 200, 2)])
    tau = checks.sel(statistic="kendall_tau")
    assert_allclose(tau["replicated"], taus)
    assert tau["tail_probability"] == np.mean(taus > expected["kendall_tau"])
    assert_allclose(
        checks["observed_kendall_function"], pml.empirical_kendall_function(data, checks["t"])
    )


def test_replicates_get_the_ties_and_gaps_of_the_data():
    latent = clayton(np.random.default_rng(1), 200, 2.0)
    data = rounded(latent, (5, 9))
    data[:10, 0] = data[5:20, 1] = np.nan
    checks = pml.predictive_checks(predictive_result(data, np.tile(latent, (1, 3, 1, 1))))
    assert checks.attrs["rows"] == 180
    assert_allclose(checks["replicated"][0], checks["observed"], atol=1e-12)
    assert (checks["tail_probability"] == 0.5).all()


def test_discrete_replicates_keep_their_own_ties():
    rng = np.random.default_rng(2)
    data, replicate = (rounded(clayton(rng, 200, 2.0), (3, None)) for _ in range(2))
    checks = pml.predictive_checks(predictive_result(data, replicate[None, None]))
    tau = checks["replicated"].sel(statistic="kendall_tau")
    assert_allclose(tau, stats.kendalltau(*replicate.T).statistic)


@pytest.mark.costly
def test_tail_probabilities_of_the_true_model_are_uniform():
    rng = np.random.default_rng(3)
    probabilities = []
    for _ in range(200):
        data = rounded(clayton(rng, 60, 2.0), (6, None))
        checks = pml.predictive_checks(predictive_result(data, clayton(rng, (1, 9, 60), 2.0)))
        probabilities.append(checks["tail_probability"])
    # Among nine replicates the data have one of ten places. Equal values, which the tail statistics
    # often have, put them between two, so the cdf is compared halfway.
    places = 9 * np.array(probabilities)
    cdf = np.clip(np.arange(1, 10)[:, None, None] - places, 0, 1).mean(axis=1)
    error = np.abs(cdf - np.arange(1, 10)[:, None] / 10).max(axis=0)
    assert (error < stats.kstwo(200).isf(0.001)).all()


def autoregression(rng, n, phi):
    return signal.lfilter([1], [1, -phi], stats.norm.ppf(clayton(rng, n, 2.0)), axis=0)


@pytest.mark.costly
def test_serial_dependence_is_named_with_a_thinning_that_removes_it():
    rng = np.random.default_rng(6)
    data, replicates = autoregression(rng, 20_000, 0.9), clayton(rng, (1, 50, 20_000), 2.0)
    idata = predictive_result(data, replicates)
    step = pml.predictive_checks(idata).attrs["thinning"]
    assert step == pytest.approx(np.log(0.15) / np.log(0.9), rel=0.25)
    assert pml.predictive_summary(idata)["verdict"]["serial_dependence"].endswith(f"1 in {step}")
    thinned = predictive_result(data[::step], replicates[:, :, ::step])
    assert pml.predictive_summary(thinned)["verdict"]["serial_dependence"] == "ok"


def test_a_trend_that_the_model_has_too_is_no_serial_dependence():
    rng = np.random.default_rng(7)
    tables = clayton(rng, (1, 51, 300), 2.0) + np.linspace(0, 2, 300)[:, None]
    summary = pml.predictive_summary(predictive_result(tables[0, 0], tables[:, 1:]))
    assert summary["observed"]["serial_dependence"] > 0.7
    assert summary["verdict"]["serial_dependence"] == "ok"


def test_summary_names_the_misfit():
    rng = np.random.default_rng(4)
    idata = predictive_result(khoudraji_clayton(rng, 2000), clayton(rng, (2, 50, 2000), 1.0))
    verdict = pml.predictive_summary(idata)["verdict"]
    assert verdict["asymmetry"] == "model too low"
    assert verdict["lower_tail"] == "model too high"
    assert verdict["kendall_function"] == "shape differs"


def test_summary_covers_every_pair():
    rng = np.random.default_rng(5)
    data = clayton(rng, 50, 2.0, d=3)
    idata = predictive_result(data, np.tile(data, (1, 2, 1, 1)), names=list("abc"))
    table = pml.predictive_summary(idata)
    assert len(table) == 21
    assert set(table["verdict"]) == {"ok"}
    assert table.loc["a"].loc["c"].equals(pml.predictive_summary(idata, pair=("a", "c")))


def test_draws_come_from_all_chains():
    rising = np.linspace(0.1, 0.9, 5)
    chains = np.array([np.column_stack([rising, y]) for y in (rising, rising[::-1])])
    idata = predictive_result(chains[0], chains[:, None].repeat(50, axis=1))
    taus = pml.predictive_checks(idata, max_draws=4)["replicated"].sel(statistic="kendall_tau")
    assert_allclose(taus, [1, 1, -1, -1])


@pytest.mark.parametrize(
    "check",
    [pml.predictive_checks, pml.predictive_summary, pml.relative_errors, pml.symmetry_agreement],
)
def test_errors_give_the_line_to_run(check):
    data = np.random.default_rng(6).random((5, 2))
    with pytest.raises(ValueError, match=r"pm.sample_posterior_predictive\(idata, extend"):
        check(predictive_result(data))
    with pytest.raises(ValueError, match="var_name='u'"):
        check(predictive_result(data), "v")
    with pytest.raises(ValueError, match=r"shape \(4, 2\).*sample_posterior_predictive"):
        check(predictive_result(data, data[None, None, :4]))
    with pytest.raises(ValueError, match="observed=data"):
        check(result(posterior=xr.Dataset({"a": (("chain", "draw"), [[1.0]])})))
    with pytest.raises(TypeError, match=r"idata = pm.sample\(\)"):
        check(data)

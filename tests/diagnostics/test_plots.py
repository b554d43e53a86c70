"""Plots are checked by the numbers in their artists. Posteriors are made up, to save sampling."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from matplotlib.contour import ContourSet
from scipy import stats

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.diagnostics.samples import (
    clayton,
    khoudraji_clayton,
    marshall_olkin,
    predictive_result,
    result,
    rounded,
)
from tests.helpers import evaluate

NAMES = [r"loss in $ \bad{ or $", "_cost"]
DRAWS = 20


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def replicated():
    samples = khoudraji_clayton(np.random.default_rng(0), (1, DRAWS + 1, 200))
    return predictive_result(rounded(samples[0, 0], (10, None)), samples[:, 1:], NAMES)


def fit(data, **draws):
    """A result with these draws as its one chain."""
    posterior = {
        name: xr.DataArray(values, dims=["draw", "j", "k"][: np.ndim(values)]).expand_dims("chain")
        for name, values in draws.items()
    }
    observed = xr.Dataset({"u": (("row", "column"), data)})
    return result(posterior=xr.Dataset(posterior), observed_data=observed)


def uniforms(d=2):
    return np.random.default_rng(1).random((30, d))


def line(ax, label):
    return next(one for one in ax.lines if one.get_label() == label).get_xydata().T


def contours(ax):
    sets = [one for one in ax.collections if isinstance(one, ContourSet) and not one.filled]
    return [path.vertices[path.codes != path.CLOSEPOLY] for x in sets for path in x.get_paths()]


def render(axes):
    np.ravel(axes)[0].figure.savefig(io.BytesIO(), format="png", dpi=30)


@pytest.mark.parametrize(
    ("plot", "shape"),
    [
        (pml.plot_replicates, (4,)),
        (pml.plot_pairs, (1, 2)),
        (pml.plot_asymmetry, ()),
        (pml.plot_kendall_function, ()),
        (pml.plot_pickands_function, ()),
        (pml.plot_predictive_checks, (2, 2)),
    ],
)
def test_given_axes_are_used_and_names_stay_plain(plot, shape, replicated):
    figure, axes = plt.subplots(*shape)
    returned = plot(replicated, ax=axes)
    assert list(np.ravel(returned)) == list(np.ravel(axes))
    assert plt.get_fignums() == [figure.number]
    first = np.ravel(returned)[0]
    assert NAMES[0] in first.get_xlabel() + first.get_title()
    render(returned)


def test_replicates_have_the_observed_margins_and_the_styles_colour(replicated):
    with plt.rc_context({"axes.prop_cycle": plt.cycler(color=["#123456"])}):
        axes = pml.plot_replicates(replicated, num_samples=1, scale="normal")
    data, replicate = (ax.collections[0].get_offsets() for ax in axes)
    assert_allclose(np.sort(data, axis=0), np.sort(replicate, axis=0))
    assert_allclose(axes[1].collections[0].get_facecolor()[0, :3] * 255, [0x12, 0x34, 0x56])


def test_many_points_are_all_drawn_small_and_rasterized():
    cloud = pml.plot_pairs(clayton(np.random.default_rng(2), 100_000, 2.0))[0, 0].collections[0]
    assert len(cloud.get_offsets()) == 100_000
    assert cloud.get_rasterized()
    assert cloud.get_sizes()[0] < 1
    assert cloud.get_alpha() < 0.3


def test_pairs_use_the_rows_that_each_pair_has():
    frame = pd.DataFrame(uniforms(3), columns=list("abc"))
    frame.loc[:4, "c"] = np.nan
    axes = pml.plot_pairs(frame, scale="data")
    assert_allclose(axes[0, 0].collections[0].get_offsets(), frame[["a", "b"]])
    assert_allclose(axes[1, 1].collections[0].get_offsets(), frame[["b", "c"]].dropna())
    assert (axes[1, 1].get_xlabel(), axes[1, 0].get_ylabel()) == ("b", "c")
    with pytest.raises(ValueError, match="columns="):
        pml.plot_pairs(uniforms(9))


def test_predictive_band_holds_quantiles_of_the_replicates():
    samples = clayton(np.random.default_rng(3), (1, DRAWS + 1, 100), 2.0)
    ax = pml.plot_pickands_function(predictive_result(samples[0, 0], samples[:, 1:]), ci_prob=0.5)
    t, curve = line(ax, "data")
    assert_allclose(curve, pml.empirical_pickands_function(samples[0, 0], t))
    band = ax.collections[0].get_paths()[0].vertices
    middle = [pml.empirical_pickands_function(sample, 0.5) for sample in samples[0, 1:]]
    assert_allclose(np.sort(band[band[:, 0] == 0.5, 1]), np.quantile(middle, [0.25, 0.75]))


def test_posterior_bands_of_gumbel():
    with pm.Model():
        pml.Gumbel("u", pm.Uniform("theta", 1, 5), observed=uniforms())
        idata = fit(uniforms(), theta=[1.5, 2.0, 3.0])
        t, kendall = pml.plot_kendall_function(idata, kind="posterior").lines[0].get_data()
        _, pickands = pml.plot_pickands_function(idata, kind="posterior").lines[0].get_data()
    assert_allclose(kendall[1:], t[1:] - t[1:] * np.log(t[1:]) / 2, atol=2e-4)
    assert_allclose(pickands, np.hypot(t, 1 - t))


def test_asymmetry_maps_of_marshall_olkin():
    data = marshall_olkin(np.random.default_rng(4), 50_000, (0.4, 0.8))
    with pm.Model():
        pml.Khoudraji("u", pml.Comonotonic.dist(), pm.Uniform("a", shape=2), observed=uniforms())
        posterior = pml.plot_asymmetry(fit(uniforms(), a=[[0.4, 0.8]]), kind="posterior")
    u, v = np.meshgrid(*[np.linspace(0, 1, 51)] * 2)
    cdf = np.minimum(u**0.6 * v, u * v**0.2)
    assert_allclose(posterior.collections[0].get_array(), cdf - cdf.T, atol=1e-12)
    assert_allclose(pml.plot_asymmetry(data).collections[0].get_array(), cdf - cdf.T, atol=0.005)


def assert_normal_contours(ax, mean, sd, rho):
    assert len(contours(ax)) == 4
    for vertices, mass in zip(contours(ax), [0.95, 0.8, 0.5, 0.25], strict=True):
        x, y = ((vertices - mean) / sd).T
        distance = (x**2 - 2 * rho * x * y + y**2) / (1 - rho**2)
        assert_allclose(stats.chi2.cdf(distance, 2), mass, atol=0.01)


def test_density_contours_enclose_their_mass():
    with pm.Model():
        copula = pml.Gaussian.dist(pm.Uniform("rho", -1, 1))
        margins = [pm.Normal.dist(pm.Normal("mu"), 2.0), pm.Normal.dist(-1.0, 0.5)]
        pml.Joint("u", copula, margins=margins, observed=uniforms())
        idata = fit(uniforms(), rho=[0.6, 0.6], mu=[3.0, 3.0])
        assert_normal_contours(pml.plot_density(idata), [3, -1], [2, 0.5], 0.6)
        assert_normal_contours(pml.plot_density(idata, scale="normal"), 0, 1, 0.6)
        assert_normal_contours(pml.plot_density(idata, pair=(1, 0)), [-1, 3], [0.5, 2], 0.6)


def test_uniform_density_of_a_pair_is_level_along_contours():
    with pm.Model():
        inner = pml.Clayton.dist(pm.Exponential("theta", 1), d=3)
        pml.Khoudraji("u", inner, [0.9, 0.6, 0.4], observed=uniforms(3))
        ax = pml.plot_density(fit(uniforms(3), theta=[4.0]), pair=(2, 0), scale="uniform")
    vertices = contours(ax)[2]
    logp = evaluate(pm.logp(pml.KhoudrajiClayton.dist(4.0, 0.4, 0.9), vertices))
    assert np.ptp(logp) < 0.05


def test_flat_density_has_no_contours():
    with pm.Model():
        pml.Independence("u", observed=uniforms())
        assert not contours(pml.plot_density(fit(uniforms(), a=[0.0]), scale="uniform"))


def test_parameters_by_row_are_mixed_or_refused():
    with pm.Model():
        x = pm.Data("x", np.linspace(0, 1, 30))
        pml.Gumbel("u", 1 + pm.Exponential("slope", 1) * x, observed=uniforms())
        idata = fit(uniforms(), slope=np.ones(DRAWS))
        assert len(contours(pml.plot_density(idata))) == 4
        with pytest.raises(ValueError, match=r"vary by row.*set_data"):
            pml.plot_pickands_function(idata, kind="posterior")
        pm.set_data({"x": [1.0]})
        t, pickands = pml.plot_pickands_function(idata, kind="posterior").lines[0].get_data()
    assert_allclose(pickands, np.hypot(t, 1 - t))


def test_singular_curves_ignore_labels_and_padding():
    three = np.array([[0.1, 0.3, 0.6, 0], [0.5, 0.35, 0.15, 0]])
    two = np.array([[0.4, 0.6, 0, 0], [0.8, 0.2, 0, 0]])
    idata = fit(uniforms(), exponents=[three, three[:, ::-1], three[:, [2, 3, 0, 1]], two])
    with pm.Model():
        exponents = pm.Dirichlet("exponents", np.ones((2, 4)))
        pml.ComonotonicLiebscher("u", exponents, observed=uniforms())
        ax = pml.plot_singular_curves(idata)
        with pytest.raises(ValueError, match="plot_singular_curves"):
            pml.plot_density(idata)
    assert ax.get_title() == "3 curves in 75% of draws"
    for ratio, mass in zip(three[0, :3] / three[1, :3], ["0.10", "0.23", "0.15"], strict=True):
        u, v = line(ax, f"{mass} ({mass} to {mass})")
        assert_allclose(v[1:], u[1:] ** ratio)
    render(ax)


@pytest.mark.parametrize("kind", ["and", "or"])
@pytest.mark.parametrize("joint", [True, False])
def test_return_periods_hold_along_their_contours(kind, joint):
    with pm.Model():
        theta = pm.Uniform("theta", 1, 5)
        if joint:
            margins = [pm.Exponential.dist(1.0), pm.Exponential.dist(3.0)]
            pml.Joint("u", pml.Gumbel.dist(theta), margins=margins, observed=uniforms())
        else:
            pml.Gumbel("u", theta, observed=uniforms())
        idata = fit(uniforms(), theta=[1.8, 2.0, 2.2])
        ax = pml.plot_return_periods(idata, periods=[50, 5], kind=kind, events_per_year=4)
    for vertices, years in zip(contours(ax), [5, 50], strict=True):
        u, v = (1 - (np.exp(-vertices * [1, 3]) if joint else 1 / (4 * vertices))).T
        cdf = np.exp(-np.hypot(np.log(u), np.log(v)))
        probability = 1 - u - v + cdf if kind == "and" else 1 - cdf
        assert_allclose(1 / (4 * probability), years, rtol=0.01)
    render(ax)


def test_component_count_shows_the_shares():
    posterior = xr.Dataset({"K": (("chain", "draw"), [[2, 2, 4, 4], [2, 2, 2, 4]])})
    idata = result(posterior=posterior, prior=xr.Dataset({"K": (("chain", "draw"), [[2, 5]])}))
    bars = pml.plot_component_count(idata).patches
    assert [bar.get_height() for bar in bars] == [0.625, 0, 0.375, 0]
    with pytest.raises(ValueError, match="var_name='K'"):
        pml.plot_component_count(idata, "k")


def test_errors_give_the_remedy(replicated):
    idata = fit(uniforms(), theta=[2.0])
    with pytest.raises(ValueError, match="model=model"):
        pml.plot_density(idata)
    with pytest.raises(ValueError, match="sample_posterior_predictive"):
        pml.plot_kendall_function(idata)
    with pytest.raises(ValueError, match="sample_smc"):
        pml.plot_smc_progress(idata)
    with pm.Model():
        pml.Clayton("u", pm.Exponential("theta", 1), observed=uniforms())
        with pytest.raises(ValueError, match="Joint"):
            pml.plot_density(idata, scale="data")
        with pytest.raises(ValueError, match="plot_density"):
            pml.plot_singular_curves(idata)
        with pytest.raises(ValueError, match="periods must"):
            pml.plot_return_periods(idata, periods=[0.5])
        with pytest.raises(ValueError, match="extreme-value"):
            pml.plot_pickands_function(idata, kind="posterior")
    assert not plt.get_fignums()
    with pytest.raises(ValueError, match=r"plt.subplots\(1, 4\)"):
        pml.plot_replicates(replicated, ax=plt.gca())

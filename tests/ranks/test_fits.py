"""Whole fits of Ranks, and the check of a Joint's margins."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import stats

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.helpers import evaluate, numpy_function

# Short runs deserve their notes on convergence.
pytestmark = pytest.mark.filterwarnings("ignore:.*(samples|chains|draws)")
OPTIONS = {"chains": 1, "cores": 1, "random_seed": 1, "progressbar": False}
DRAWS = {"draws": 300, "tune": 300, "compute_convergence_checks": False}


def table(step):
    u = evaluate(pml.Gumbel.dist(2.5, size=200), random_seed=0)
    data = pd.DataFrame(np.round(stats.norm.ppf(u) / step) * step, columns=["height", "period"])
    data.iloc[::9, 0] = np.nan
    return data


@pytest.mark.parametrize(
    ("sampler", "step"),
    [
        ("pymc", 0.05),
        *(
            pytest.param(sampler, step, marks=pytest.mark.slow)
            for sampler, step in [
                ("pymc", 1.0),
                *((s, t) for s in ("nutpie", "numpyro") for t in (0.05, 1.0)),
            ]
        ),
    ],
)
# On PyMC 5, JAX remarks that it cannot reuse the memory of the knots, which are not stored.
@pytest.mark.filterwarnings("ignore:Some donated buffers")
def test_a_fit_recovers_the_truth_and_stores_little(sampler, step, tmp_path):
    pytest.importorskip(sampler)
    with pm.Model():
        copula = pml.Gumbel.dist(1 + pm.Exponential("excess", 0.3))
        pml.Ranks("sea", copula, observed=table(step))
        idata = pm.sample(nuts_sampler=sampler, **OPTIONS, **DRAWS)
        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            pm.compute_log_likelihood(idata, progressbar=False)
        tau = pml.posterior_measure(pml.kendall_tau, idata)
        # Heavy ties have no density in the data's units.
        label = "height (normal score)" if step == 1 else "height"
        assert pml.plot_density(idata, max_draws=5).get_xlabel() == label
    if sampler == "nutpie" and "excess_log__" in idata.posterior:
        # The last nutpie for Python 3.11 stores every unconstrained value, of any model.
        idata.posterior = idata.posterior.drop_vars(["excess_log__", "sea_latent_folded__"])
    assert az.summary(idata, kind="stats").index.tolist() == ["excess", "sea_latent"]
    assert idata.posterior.nbytes < 20_000
    assert abs(tau.mean() - 0.6) < 3 * tau.std() < 0.15
    assert az.loo(idata, pointwise=True).pareto_k.max() < 0.7
    idata.to_netcdf(tmp_path / "fit.nc")


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.05, 1.0])
def test_jax_finds_the_same_gradient(step):
    jax = pytest.importorskip("jax")
    from pymc.sampling.jax import get_jaxified_logp

    with pm.Model() as model:
        pml.Ranks("sea", pml.copula_prior("Khoudraji-Gumbel"), observed=table(step))
    point = [model.initial_point()[v.name] for v in model.value_vars]
    found = jax.jit(jax.grad(get_jaxified_logp(model)))(point)
    expected = numpy_function(model.value_vars, model.dlogp())(*point)
    assert_allclose(np.hstack(found), expected, rtol=1e-6, atol=1e-8)


@pytest.mark.costly
def test_margins_can_be_named_by_column():
    logps = []
    for margins in ([None, pm.Normal.dist(0, 2)], {"period": pm.Normal.dist(0, 2)}, None):
        with pm.Model() as model:
            pml.Ranks("sea", pml.Frank.dist(2.0), margins, observed=table(0.05))
            with pytest.raises(ValueError, match="margins names 'wind'"):
                pml.Ranks("x", pml.Frank.dist(2.0), {"wind": None}, observed=table(0.05))
        logp = numpy_function(model.value_vars, model.logp())
        logps.append(logp(np.zeros(model.value_vars[0].type.shape)))
    gain = stats.norm(0, 2).logpdf(table(0.05).period).sum()
    assert logps[0] == logps[1] == pytest.approx(logps[2] + gain)


@pytest.fixture(scope="module")
def buoy():
    """Log-normal margins, whose level that is passed once in 175,320 rows is 8.97."""
    u = evaluate(pml.KhoudrajiClayton.dist(10, 0.95, 0.6, size=2000), random_seed=0)
    return pd.DataFrame(np.exp(stats.norm.ppf(u) * [0.5, 0.2] + [0, 1.5]), columns=["h", "t"])


def fit_with_margins(kind, family, data):
    with pm.Model() as model:
        mu, sigma = pm.Normal("mu", 0, 2, shape=2), pm.HalfNormal("sigma", shape=2)
        margins = [pm.LogNormal.dist(mu[j], sigma[j]) for j in range(2)]
        kind("sea", pml.copula_prior(family), margins, observed=data)
        return model, pm.sample(**OPTIONS, **DRAWS)


@pytest.mark.slow
def test_a_wrong_copula_moves_the_margins_of_joint_and_not_those_of_ranks(buoy):
    q = 1 - 1 / 175_320
    alone = stats.lognorm(*stats.lognorm.fit(buoy.h, floc=0)).ppf(q)
    model, idata = fit_with_margins(pml.Ranks, "Khoudraji-Gumbel", buoy)
    level = pml.conditional_quantile(idata, "h", q, model=model)
    assert level.median() == pytest.approx(alone, rel=0.01)
    assert abs(level.median() - 8.97) < 3 * level.std()

    model, idata = fit_with_margins(pml.Joint, "Khoudraji-Gumbel", buoy)
    row = pml.check_margins(idata, q=[q], model=model, **OPTIONS, **DRAWS).loc["h", q]
    assert row["alone"] == pytest.approx(alone, rel=0.01)
    assert row["joint"] > 1.1 * alone
    assert "pml.Ranks" in row["verdict"]


@pytest.mark.costly
def test_the_check_sets_a_margin_beside_its_fit_alone():
    data = np.random.default_rng(0).normal(size=(100, 2))
    with pm.Model(), pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        margins = [pm.Normal.dist(pm.Flat("mu")), pm.Normal.dist()]
        pml.Joint("x", pml.Frank.dist(1.0), margins, observed=data)
        # Three standard errors away from the mean of the column.
        moved = pd.Series([data[:, 0].mean() + 0.3], name="mu").rename_axis("draw").to_xarray()
        found = pml.check_margins(
            moved.expand_dims("chain").to_dataset(), q=[0.5], **OPTIONS, **DRAWS
        )
    assert found["alone"].tolist() == pytest.approx([data[:, 0].mean(), 0], abs=0.03)
    assert found["shift"].tolist() == pytest.approx([3, 0], abs=0.7)
    assert (found["verdict"] == "ok").tolist() == [False, True]

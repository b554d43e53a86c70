"""What every kind of observed variable does with its data."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr

import pymc_liebscher as pml
from pymc_liebscher._compat.groups import from_groups
from tests.compare import assert_allclose
from tests.helpers import evaluate

RAW = pd.DataFrame(np.random.default_rng(0).gamma(3, size=(30, 3)), columns=list("abc"))
U = pml.pseudo_observations(RAW)


def margins(d):
    return [pm.Weibull.dist(2.0, 1.0)] * d


# Each adds a variable for a table of pseudo-observations, given the name of a family.
KINDS = {
    "plain": lambda f, theta, d, **kw: getattr(pml, f)("u", theta, d, **kw),
    "Joint": lambda f, theta, d, **kw: pml.Joint(
        "u", getattr(pml, f).dist(theta, d), margins(d), **kw
    ),
    "RankIntervals": lambda f, theta, d, **kw: pml.RankIntervals(
        "u", getattr(pml, f).dist(theta, d), **kw
    ),
    "Simulator": lambda f, theta, d, **kw: pml.Simulator(
        "u", getattr(pml, f).dist(theta, d), epsilon=0.1, **kw
    ),
}
LIKELIHOODS = [kind for kind in KINDS if kind != "Simulator"]


@pytest.fixture(autouse=True)
def without_compiler():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("labels", [list("cba"), list("bax")])
@pytest.mark.parametrize("convert", [pd.DataFrame, xr.DataArray, xr.Dataset])
def test_names_must_agree_with_dims(kind, labels, convert):
    model = pm.Model(coords={"row": range(30), "v": labels})
    with model, pytest.raises(ValueError, match="in the order"):
        KINDS[kind]("Clayton", 2.0, 3, observed=convert(U), dims=("row", "v"))


@pytest.mark.parametrize("kind", KINDS)
def test_bad_constants_and_rows_are_refused(kind):
    with pm.Model(), pytest.raises(Exception, match="theta > 0"):
        KINDS[kind]("Clayton", -2.0, 3, observed=U)
    with pm.Model(), pytest.raises(ValueError, match="one value per row"):
        KINDS[kind]("Clayton", np.ones(7), 3, observed=U)


@pytest.mark.parametrize("kind", LIKELIHOODS)
@pytest.mark.parametrize(
    ("family", "columns"),
    [("Gumbel", [U.a, U.a]), ("Frank", [U.a, 1 - U.a]), ("Clayton", [U.a, U.b, U.a])],
)
def test_perfect_dependence_is_refused(kind, family, columns):
    with pm.Model(), pytest.raises(ValueError, match=r"perfectly dependent.*no maximum"):
        KINDS[kind](family, pm.Pareto("t", 1, 1), len(columns), observed=np.column_stack(columns))


@pytest.mark.parametrize("kind", LIKELIHOODS)
def test_perfect_dependence_is_accepted_where_the_likelihood_has_a_maximum(kind):
    with pm.Model() as model:
        KINDS[kind]("Gumbel", pm.Pareto("theta", 1, 1), 2, observed=np.column_stack([U.a, 1 - U.a]))
    assert np.isfinite(model.compile_logp()(model.initial_point()))


@pytest.mark.parametrize("kind", LIKELIHOODS)
def test_too_many_columns_are_refused_before_the_data_are_read(kind):
    with pm.Model(), pytest.raises(ValueError, match="limit"):
        KINDS[kind]("Clayton", 2.0, 100_000, observed="not read")


def test_a_margin_needs_numbers_in_a_unit_that_the_user_chose():
    waits = pd.DataFrame({"wait": pd.to_timedelta(RAW.a, "h"), "b": RAW.b})
    with pm.Model(), pytest.raises(ValueError, match=r"'wait'.*Timedelta\(hours=1\)"):
        pml.Joint("x", pml.Clayton.dist(2.0), margins(2), observed=waits)


def test_other_data_do_not_meet_the_old_cells_or_codes():
    coarse, fine = (np.ceil(levels * U[["a", "b"]].to_numpy()) for levels in (3, 20))
    with pm.Model() as ranked:
        pml.RankIntervals("u", pml.Clayton.dist(2.0), observed=coarse)
    with pm.Model() as censored:
        pml.Joint("u", pml.Clayton.dist(2.0), margins(2), coarse > 2, observed=coarse)
    for model in (ranked, censored):
        for other in (fine, pml.pseudo_observations(fine)):
            with pytest.raises(ValueError, match=r"other data.*Build the model again"):
                pm.observe(model, {"u": other}).logp()


@pytest.mark.parametrize("kind", ["plain", "Joint"])
def test_the_rows_may_follow_the_covariates(kind):
    with pm.Model():
        x = pm.Data("x", np.ones(30))
        KINDS[kind]("Clayton", pm.HalfNormal("b") * x, 3, observed=U, shape=(x.shape[0], 3))
        idata = from_groups(
            posterior=pm.sample_prior_predictive(2, random_seed=0).prior.b.to_dataset()
        )
        pm.set_data({"x": np.ones(7)})
        new = pm.sample_posterior_predictive(idata, predictions=True, progressbar=False)
    assert new.predictions["u"].shape == (1, 2, 7, 3)
    assert new.predictions["u_dim_1"].values.tolist() == list("abc")


def test_a_minibatch_keeps_its_copula():
    with pm.Model():
        batch = pm.Minibatch(U[["a", "b"]].to_numpy(), batch_size=10)
        u = pml.Clayton("u", 2.0, observed=batch, total_size=30)
        assert evaluate(pml.kendall_tau(u)) == 0.5


@pytest.mark.costly
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_takes_rows_with_one_entry():
    ratings = np.ceil(4 * U[["a", "b"]].to_numpy())
    ratings[:3, 0] = ratings[0, 1] = np.nan
    theta = np.random.default_rng(0).gamma(50, 0.01, size=(2, 100))
    idata = from_groups(posterior=xr.Dataset({"theta": (("chain", "draw"), theta)}))
    with pm.Model():
        pml.RankIntervals("u", pml.Clayton.dist(pm.HalfNormal("theta")), observed=ratings)
        pm.compute_log_likelihood(idata, progressbar=False)
    assert_allclose(idata.log_likelihood["u"][..., :3], 0, atol=1e-11)
    assert (az.loo(idata, pointwise=True).pareto_k[:3] < 0.5).all()

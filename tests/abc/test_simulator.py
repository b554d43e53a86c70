import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError

import pymc_liebscher as pml
from tests.abc.models import reject, smc, two_curve_model, two_curves
from tests.compare import assert_allclose, assert_array_equal
from tests.helpers import evaluate, numpy_function

TRUTH = np.array([[0.4, 0.6], [0.8, 0.2]])
U = two_curves(60)


def distances(copula, u, count=100, **options):
    """Undo the kernel of many evaluations of the log-probability."""
    logp = numpy_function([], pm.logp(pml.Simulator.dist(copula, epsilon=0.5, **options), u), 0)
    return 0.5 * np.sqrt(-2 * np.array([logp() for _ in range(count)]))


@pytest.mark.slow
def test_defaults_recover_the_exponents():
    model = two_curve_model(two_curves(500))
    idata = smc(model, 1000, chains=1)
    exponents = idata.posterior["exponents"].values[0]
    assert exponents.std(axis=0).max() <= 0.04
    assert np.abs(exponents.mean(axis=0) - TRUTH).max() <= 0.05
    assert len(np.unique(exponents, axis=0)) > 500
    assert idata.constant_data["u_epsilon"].item() == model["u_epsilon"].get_value()
    assert pml.check_abc(idata, model=model).ok


@pytest.mark.slow
def test_tolerance_serves_when_no_simulation_comes_close():
    noise = np.random.default_rng(0).normal(size=(100, 2))
    u = pml.pseudo_observations(noise @ [[1, -1], [0, 0.3]])
    with pm.Model() as model:
        pml.Simulator("u", pml.Clayton.dist(pm.Exponential("theta", 0.5)), observed=u)
    idata = smc(model, 300)
    assert pml.check_abc(idata, model=model).ok
    # Independence is the nearest that Clayton comes to negative dependence.
    assert idata.posterior["theta"].mean() < 0.2


@pytest.mark.costly
def test_tolerance_is_seeded_and_shrinks_with_more_data():
    small, again, large = (
        two_curve_model(two_curves(n))["u_epsilon"].get_value() for n in (30, 30, 120)
    )
    assert small == again
    assert large < small / 1.5


@pytest.mark.costly
@pytest.mark.usefixtures("no_compiler")
def test_pilot_takes_discrete_hierarchical_and_invalid_parameters():
    with pm.Model() as model:
        theta = pm.Normal("theta", pm.Poisson("centre", 1.0), 1.0)
        pml.Simulator("u", pml.Clayton.dist(theta), observed=U)
    assert 0.005 < model["u_epsilon"].get_value() < 0.1
    with pm.Model(), pytest.raises(ValueError, match="Clayton needs theta > 0"):
        pml.Simulator("u", pml.Clayton.dist(pm.Uniform("theta", -2, -1)), observed=U)


@pytest.mark.slow
@pytest.mark.parametrize("start", ["fork", "spawn"])
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning", "ignore:os.fork:RuntimeWarning")
def test_a_seed_gives_the_same_draws_on_two_cores(start):
    model = two_curve_model(U, distance="learned")
    one, two = (
        smc(model, 100, **options).posterior["a"].values
        for options in ({}, {"cores": 2, "mp_ctx": start})
    )
    assert_array_equal(one, two)
    assert not np.isin(one[0], one[1]).any()


@pytest.mark.costly
@pytest.mark.parametrize(
    "copula",
    [
        lambda: pml.KhoudrajiClayton.dist(5.0, 0.3, 0.8),
        lambda: pml.Khoudraji.dist(pml.Gumbel.dist(3.0), [0.4, 0.9], pml.Comonotonic.dist()),
    ],
    ids=["kernel", "compiled"],
)
def test_logp_is_a_gaussian_kernel_on_the_distance(copula):
    samples = evaluate(pm.distributions.shape_utils.change_dist_size(copula(), (300, 60)), 1)
    expected = np.array([pml.hilbert_distance(U, pml.pseudo_observations(s)) for s in samples])
    single, averaged = (distances(copula(), U, 300, replicates=r) for r in (1, 4))
    error = expected.std() * np.sqrt(2 / 300)
    assert single.mean() == pytest.approx(expected.mean(), abs=4 * error)
    assert averaged.mean() == pytest.approx(expected.mean(), abs=4 * error)
    assert averaged.std() == pytest.approx(single.std() / 2, rel=0.25)


def test_a_callable_gets_samples_with_the_observed_ties():
    tied, seen = pml.pseudo_observations(U.round(1)), []

    def distance(observed, simulated):
        assert_array_equal(observed, tied)
        seen.append(np.sort(simulated, axis=0))
        observed[:] = 0
        return 0.25

    copula = pml.ComonotonicLiebscher.dist(TRUTH)
    assert distances(copula, tied, 2, distance=distance) == pytest.approx(0.25)
    assert_array_equal(seen[-1], np.sort(tied, axis=0))
    distances(copula, tied, 1, distance=distance, match_margins=False)
    assert len(np.unique(seen[-1])) == tied.size


@pytest.mark.parametrize("value", [np.nan, -1, [1, 2], None])
def test_a_callable_must_return_a_distance(value):
    with pytest.raises(ValueError, match="must return one number"):
        distances(pml.Independence.dist(), U, 1, distance=lambda x, y: value)


@pytest.mark.costly
def test_invalid_parameters_are_impossible():
    with pm.Model() as model:
        pml.Simulator("u", pml.Clayton.dist(pm.Normal("theta")), observed=U, epsilon=0.1)
    logp = model.compile_logp()
    assert logp({"theta": -1.0}) == -np.inf
    assert -np.inf < logp({"theta": 1.0}) != logp({"theta": 1.0})
    theta = pt.dscalar()
    outside = pm.logp(pml.Simulator.dist(pml.Clayton.dist(theta), epsilon=0.1), U)
    with pytest.raises(ParameterValueError):
        numpy_function([theta], outside)(-1.0)


@pytest.mark.usefixtures("no_compiler")
def test_follows_set_data():
    line = np.column_stack([U[:, 0], U[:, 0]])
    with pm.Model() as model:
        pml.Simulator("u", pml.Comonotonic.dist(), observed=pm.Data("data", line), epsilon=0.1)
        logp = model.compile_logp()
        assert logp({}) == 0
        pm.set_data({"data": U[:40], "u_epsilon": 0.2})
    ordered = np.sort(U[:40], axis=0)
    assert logp({}) == pytest.approx(-0.5 * (pml.hilbert_distance(U[:40], ordered) / 0.2) ** 2)


@pytest.mark.usefixtures("no_compiler")
def test_predictive_draws_have_the_observed_shape_and_labels():
    model = two_curve_model(pd.DataFrame(U, columns=["height", "period"]), epsilon=0.1)
    assert issubclass(pml.Simulator, pm.Simulator)
    with model:
        prior = pm.sample_prior_predictive(5, random_seed=1)
        idata = pml.sample_rejection_abc(4, 20, random_seed=1, progressbar=False)
        fresh = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    assert prior.prior_predictive["u"].shape == (1, 5, 60, 2)
    draws = fresh.posterior_predictive["u"]
    assert draws.shape == (1, 4, 60, 2)
    assert list(draws["u_dim_1"].values) == ["height", "period"]
    # Points of a comonotonic Liebscher copula lie between its first and last curve.
    ratios = np.log(draws.values[0, ..., 1]) / np.log(draws.values[0, ..., 0])
    p, q = np.moveaxis(idata.posterior["exponents"].values[0], 1, 0)
    assert_allclose(np.c_[ratios.min(axis=1), ratios.max(axis=1)], p / q)


def test_resizing_keeps_the_parameters_batch_axis():
    simulator = pml.Simulator.dist(pml.Clayton.dist([1.0, 2.0, 3.0]), epsilon=1.0)
    resized = pm.distributions.shape_utils.change_dist_size(simulator, (5,), expand=True)
    assert evaluate(resized).shape == (5, 3, 2)


def test_measures_and_the_cdf_see_the_copula():
    copula = pml.ComonotonicLiebscher.dist(TRUTH)
    simulator = pml.Simulator.dist(copula, epsilon=1.0)
    assert evaluate(pml.kendall_tau(simulator)) == pytest.approx(0.6)
    assert evaluate(pm.logcdf(simulator, [0.5, 0.5])) == pytest.approx(1.4 * np.log(0.5))


@pytest.mark.costly
@pytest.mark.filterwarnings("ignore:`find_MAP` will:FutureWarning")
@pytest.mark.usefixtures("no_compiler")
def test_methods_that_need_a_likelihood_are_refused():
    with two_curve_model(U, epsilon=0.1) as model:
        idata = pml.sample_rejection_abc(4, 20, progressbar=False)
        for method in (pm.sample, pm.Metropolis, pm.Slice, pm.NUTS, pm.find_MAP, model.dlogp):
            with pytest.raises(TypeError, match=r"Use pm\.sample_smc"):
                method()
        with pytest.raises(TypeError, match="LOO and WAIC mean nothing"):
            pm.stats.compute_log_likelihood(idata)
        pm.stats.compute_log_prior(idata, progressbar=False)
    assert (idata.log_prior["a"] == 0).all()


def test_mcmc_is_refused_for_discrete_parameters_too():
    with pm.Model():
        copula = pml.Clayton.dist(pm.DiscreteUniform("theta", 1, 5))
        pml.Simulator("u", copula, observed=U, epsilon=0.1)
        with pytest.raises(TypeError, match=r"Use pm\.sample_smc"):
            pm.sample()


def test_a_number_for_epsilon_skips_no_check():
    with pm.Model():
        with pytest.raises(ValueError, match="theta > 0"):
            pml.Simulator("u", pml.Clayton.dist(-2.0), observed=U, epsilon=0.1)
        with pytest.raises(ValueError, match="one value for each row"):
            pml.Simulator("u", pml.Clayton.dist(np.ones(7)), observed=U[:30], epsilon=0.1)


@pytest.mark.costly
def test_the_pilot_waits_until_it_is_needed():
    stored, calls = reject(two_curve_model(U, epsilon=1), 4, 20), []

    def distance(observed, simulated):
        calls.append(1)
        return abs(np.mean(observed.prod(axis=1) - simulated.prod(axis=1)))

    with two_curve_model(U, distance=distance) as model:
        pml.posterior_measure(pml.kendall_tau, "u", stored)
        pml.check_abc(stored)
        replicates = pm.sample_posterior_predictive(stored, progressbar=False)
        pm.stats.compute_log_prior(stored, progressbar=False)
        copy = model.copy()
    assert not calls
    assert replicates.constant_data["u_epsilon"] == 1
    assert copy["u_epsilon"].get_value() == model["u_epsilon"].get_value() < 0.1
    assert calls


@pytest.mark.costly
@pytest.mark.parametrize("distance", ["hilbert", "learned"])
def test_a_model_and_its_copies_each_keep_the_pilot_of_their_own_data(distance):
    def stored(model):
        names = ["u_epsilon", *["u_summaries", "u_misfit"] * (distance == "learned")]
        return np.hstack([model[name].get_value().ravel() for name in names])

    with pm.Model() as model:
        copula = pml.ComonotonicLiebscher.dist(pml.stick_breaking(pm.Uniform("a", shape=(2, 1))))
        pml.Simulator("u", copula, observed=pm.Data("data", U[:30]), distance=distance)
    own = stored(model)
    other, copy = pm.observe(model, {"u": U[30:]}), model.copy()
    other.logp()
    pm.logp(model["u"], U[30:])
    assert_array_equal(stored(model), own)
    assert stored(other)[0] != own[0]
    pm.set_data({"data": U[30:]}, model=model)
    assert_array_equal(stored(model), stored(other))
    assert_array_equal(stored(copy), own)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epsilon": 0}, "epsilon must be"),
        ({"epsilon": np.nan}, "epsilon must be"),
        ({"epsilon": "best"}, "epsilon must be"),
        ({"distance": "gaussian"}, "distance must be"),
        ({"replicates": 0}, "replicates must be"),
        ({"match_margins": "no"}, "match_margins must be"),
        ({"observed": None}, "needs observed"),
        ({"observed": U * 3}, "pseudo_observations"),
        ({"observed": U.T}, "transposed"),
        ({"observed": U[:1]}, "one row"),
        ({"observed": U[None]}, "one sample"),
        ({"observed": two_curves(501), "distance": "wasserstein"}, "limited to 500"),
    ],
)
def test_bad_arguments_leave_the_model_untouched(options, message):
    with pm.Model() as model, pytest.raises(ValueError, match=message):
        pml.Simulator("u", pml.Independence.dist(), **{"observed": U, **options})
    assert not model.named_vars


def test_the_copula_must_be_a_plain_dist():
    with pm.Model():
        with pytest.raises(TypeError, match="must be a copula"):
            pml.Simulator("u", pm.Gumbel.dist(0, 1), observed=U)
        with pytest.raises(ValueError, match="already registered"):
            pml.Simulator("u", pml.Independence("v"), observed=U)
        with pytest.raises(TypeError, match="plain copula"):
            pml.Simulator("u", pml.Simulator.dist(pml.Independence.dist(), epsilon=1), observed=U)

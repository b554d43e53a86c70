import multiprocessing
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_liebscher as pml
from pymc_liebscher._compat.groups import dataset, group_names
from pymc_liebscher.abc.distances import wasserstein_distance
from tests.abc.models import reject, two_curve_model, two_curves
from tests.compare import assert_allclose, assert_array_equal
from tests.helpers import evaluate

U = two_curves(100)
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*fork:DeprecationWarning", "ignore:os.fork:RuntimeWarning"
)


class Inline(Executor):
    """Runs a task when it is submitted; the one with this number is interrupted."""

    def __init__(self, interrupted=None):
        self.interrupted, self.submitted = interrupted, 0

    def submit(self, function, *arguments):
        future = Future()
        if self.submitted == self.interrupted:
            future.set_exception(KeyboardInterrupt())
        else:
            future.set_result(function(*arguments))
        self.submitted += 1
        return future


@pytest.fixture(scope="module")
def model():
    return two_curve_model(U, epsilon=1)


@pytest.fixture(scope="module")
def result(model):
    return reject(model, 50, 3200)


def assert_same(first, second):
    assert group_names(first) == group_names(second)
    for group in group_names(first):
        xr.testing.assert_equal(dataset(first, group), dataset(second, group))


def test_result_holds_draws_distances_and_samples(result):
    exponents = result.posterior["exponents"].values
    assert_allclose(
        exponents, evaluate(pml.sort_components(pml.stick_breaking(result.posterior["a"].values)))
    )
    assert np.abs(exponents.mean(axis=(0, 1)) - [[0.4, 0.6], [0.8, 0.2]]).max() < 0.15
    samples = result.posterior_predictive["u"].values[0]
    distances = [pml.hilbert_distance(U, sample) for sample in samples]
    assert_allclose(result.sample_stats["distance"].values[0], distances)
    assert_array_equal(result.observed_data["u"], U)


def test_keeps_the_closest_of_all_simulations(model):
    every, best = (
        reject(model, draws, 1200).sample_stats["distance"].values[0] for draws in (1200, 30)
    )
    assert_array_equal(np.sort(best), np.sort(every)[:30])


def test_saves(result, tmp_path):
    result.to_netcdf(tmp_path / "result.nc")
    loaded = az.from_netcdf(tmp_path / "result.nc")
    for group in group_names(result):
        xr.testing.assert_equal(dataset(result, group), dataset(loaded, group))


@pytest.mark.parametrize(
    "executor",
    [
        Inline,
        lambda: ThreadPoolExecutor(3),
        lambda: ProcessPoolExecutor(2),
        pytest.param(
            lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["inline", "threads", "processes", "spawned"],
)
def test_a_seed_gives_the_same_result_on_any_executor(model, result, executor):
    with executor() as workers:
        assert_same(reject(model, 50, 3200, executor=workers), result)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_runs_on_a_local_dask_cluster(model, result):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, scheduler_kwargs=scheduler, **local
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same(reject(model, 50, 3200, executor=client.get_executor()), result)
        with pytest.raises(TypeError, match=r"client\.get_executor"):
            reject(model, 50, 3200, executor=client)


def test_another_seed_gives_other_draws(model, result):
    other = reject(model, 50, 3200, random_seed=2)
    assert not np.isin(other.posterior["a"], result.posterior["a"]).any()


def test_an_interrupt_returns_the_best_so_far(model):
    with pytest.warns(UserWarning, match="Interrupted after 1000 of 3200"):
        partial = reject(model, 50, 3200, executor=Inline(interrupted=2))
    assert_same(partial, reject(model, 50, 1000))
    with pytest.raises(KeyboardInterrupt):
        reject(model, 50, 3200, executor=Inline(interrupted=0))


@pytest.mark.costly
def test_only_so_many_tasks_are_held_at_once():
    executor = Inline(interrupted=1)
    with pytest.warns(UserWarning, match="Interrupted"):
        reject(two_curve_model(U[:3], epsilon=1), 5, 10**12, executor=executor)
    assert executor.submitted < 300


@pytest.mark.parametrize("shown", [True, False])
def test_the_pilot_and_the_simulations_show_progress(shown, capsys, monkeypatch):
    monkeypatch.setattr("pymc_liebscher.progress.DELAY_SECONDS", 0)
    reject(two_curve_model(U[:20]), 5, 3000, progressbar=shown)
    text = capsys.readouterr().err
    assert ("Pilot run" in text) == ("Simulating" in text) == shown


def test_wasserstein_distance():
    result = reject(two_curve_model(U[:20], distance="wasserstein", epsilon=1), 5, 120)
    expected = [wasserstein_distance(U[:20], s) for s in result.posterior_predictive["u"].values[0]]
    assert_allclose(result.sample_stats["distance"].values[0], expected)


@pytest.mark.costly
@pytest.mark.usefixtures("no_compiler")
def test_mixed_copula_in_three_dimensions():
    def copula(theta):
        parts = [pml.Comonotonic.dist(3), pml.Frank.dist(theta, 3)]
        return pml.Liebscher.dist(parts, [[0.1, 0.9], [0.2, 0.8], [0.3, 0.7]], size=200)

    u = pml.pseudo_observations(evaluate(copula(5.0), 0))
    with pm.Model() as model:
        # A third of this prior is outside Frank's range in three dimensions.
        theta = pm.Uniform("theta", -10, 20)
        pml.Simulator("u", copula(theta), observed=u, epsilon=1)
    result = reject(model, 40, 1700)
    draws = result.posterior["theta"].values
    assert 0 < draws.min() < 5 < draws.max() < 12
    assert_same(reject(model, 40, 1700, executor=ThreadPoolExecutor(2)), result)
    with pytest.raises(ValueError, match="had valid parameters"):
        reject(model, 100, 100)


@pytest.mark.usefixtures("no_compiler")
def test_parameters_that_differ_by_row():
    group = np.arange(100) < 50
    with pm.Model() as model:
        theta = pm.Uniform("theta", 500, 1000)
        copula = pml.Clayton.dist(pm.math.switch(group, theta, 1e-3))
        pml.Simulator("u", copula, observed=U, epsilon=1, match_margins=False)
    gaps = np.ptp(reject(model, 5, 5).posterior_predictive["u"].values[0], axis=-1)
    assert gaps[:, group].max() < 0.03 < 0.2 < gaps[:, ~group].mean()


@pytest.mark.usefixtures("no_compiler")
def test_hierarchical_priors_keep_their_dependence():
    with pm.Model() as model:
        centre = pm.Uniform("centre", 1, 10)
        theta = pm.Uniform("theta", centre, centre + 0.1)
        pml.Simulator("u", pml.Clayton.dist(theta), observed=U, epsilon=1)
    posterior = reject(model, 50, 100).posterior
    assert (np.abs(posterior["theta"] - posterior["centre"] - 0.05) < 0.05).all()
    assert len(np.unique(posterior["centre"])) == 50


@pytest.mark.costly
def test_priors_with_dims_truncation_and_order():
    with pm.Model(coords={"margin": ["p", "q"], "part": [0, 1]}) as model:
        exponents = pm.Dirichlet("exponents", np.ones(2), dims=("margin", "part"))
        theta = pm.Gamma("theta", 2, 1, shape=2, transform=pm.distributions.transforms.ordered)
        scale = pm.Truncated("scale", pm.Laplace.dist(1, 1), lower=0.5, upper=2)
        parts = [pml.Clayton.dist(scale * theta[k]) for k in range(2)]
        pml.Simulator("u", pml.Liebscher.dist(parts, exponents), observed=U[:30])
    assert 0.005 < model["u_epsilon"].get_value() < 0.1
    posterior = reject(model, 100, 400).posterior
    assert posterior["exponents"].dims == ("chain", "draw", "margin", "part")
    assert (np.diff(posterior["theta"]) > 0).all()
    assert 0.5 < posterior["scale"].min() < posterior["scale"].max() < 2


def test_refuses_what_it_would_get_wrong(model):
    with pytest.raises(ValueError, match="simulations must be an integer of at least 50"):
        reject(model, 50, 10)
    with pytest.raises(ValueError, match="draws must be"):
        reject(model, 0.03, 100)
    with pytest.raises(ValueError, match=r"no pml\.Simulator"):
        reject(pm.Model(), 5, 10)
    with two_curve_model(U, epsilon=1) as other:
        pm.Potential("penalty", -other["a"].sum())
        pm.Normal("y", other["a"].sum(), observed=0.0)
    with pytest.raises(ValueError, match=r"ignore \['y', 'penalty'\]"):
        reject(other, 5, 10)

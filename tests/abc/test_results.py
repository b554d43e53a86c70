"""tidy_smc, compare_evidence and check_abc, on the same few fits."""

import copy

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from pymc.smc.kernels import IMH

import pymc_liebscher as pml
from pymc_liebscher._compat.groups import dataset, from_groups, group_names
from tests.abc.models import reject, smc, two_curve_model, two_curves
from tests.compare import assert_array_equal

U = two_curves(60)
EVIDENCE = "log_marginal_likelihood"
# PyMC 5 warns of its own layout when the chains have a single stage.
pytestmark = [pytest.mark.costly, pytest.mark.filterwarnings("ignore:More chains:UserWarning")]


class Uneven(IMH):
    """Tempers more slowly in each further chain, so that their numbers of stages differ."""

    def setup_kernel(self):
        self.threshold += 0.2


class Even(IMH):
    """Gives every chain one seed, and so one number of stages."""

    def initialize(self, start, rng):
        super().initialize(start, np.random.default_rng(0))


@pytest.fixture(scope="module")
def model():
    return two_curve_model(U, epsilon=0.04)


@pytest.fixture(scope="module")
def fits(model):
    return {
        "equal": smc(model, 100, kernel=Even),
        "one stage": smc(model, 100, threshold=0.01),
        "unequal": smc(model, 300, kernel=Uneven, threshold=0.3),
        "single": smc(model, 300, chains=1),
    }


def changed(idata, group, change):
    groups = {name: dataset(idata, name).copy(deep=True) for name in group_names(idata)}
    change(groups[group])
    return from_groups(**groups)


@pytest.mark.parametrize("layout", ["equal", "one stage", "unequal", "single"])
def test_tidy_results_are_numeric_and_survive_saving(fits, layout, tmp_path):
    raw, before = fits[layout], copy.deepcopy(dataset(fits[layout], "sample_stats"))
    tidy = pml.tidy_smc(raw)
    stats = dataset(tidy, "sample_stats")
    assert type(tidy) is type(raw)
    assert dataset(raw, "sample_stats").sizes == before.sizes
    assert len(set(stats["stages"].values)) == (2 if layout == "unequal" else 1)
    assert stats["beta"].dims == stats["accept_rate"].dims == ("chain", "stage")
    assert stats[EVIDENCE].dims == ("chain",)
    assert stats[EVIDENCE]["u_epsilon"] == 0.04
    for name in ("beta", "accept_rate", EVIDENCE):
        expected, found = np.hstack(before[name].values.ravel()).astype(float), stats[name].values
        assert_array_equal(found[np.isfinite(found)], expected[np.isfinite(expected)])

    tidy.to_netcdf(tmp_path / "fit.nc")
    loaded = az.from_netcdf(tmp_path / "fit.nc")
    for group in group_names(raw):
        xr.testing.assert_equal(dataset(loaded, group), dataset(tidy, group))
    xr.testing.assert_identical(dataset(pml.tidy_smc(tidy), "sample_stats"), stats)
    assert pml.compare_evidence({"a": loaded, "b": raw})["difference"].eq(0).all()


def test_tidy_refuses_other_results(model):
    with pytest.raises(ValueError, match=r"not a result of pm\.sample_smc"):
        pml.tidy_smc(reject(model, 5, 10))


@pytest.mark.usefixtures("no_compiler")
def test_evidence_favours_the_better_model(fits):
    with pm.Model() as weak:
        pml.Simulator("v", pml.Clayton.dist(pm.Uniform("theta", 0, 0.2)), observed=U, epsilon=0.04)
    table = pml.compare_evidence({"weak": smc(weak, 100), "right": fits["unequal"]})
    assert list(table.index) == ["right", "weak"]
    assert table.loc["weak", "difference"] < -table["chain_range"].max()


@pytest.mark.parametrize(
    ("group", "name", "message"),
    [
        ("constant_data", "u_epsilon", "Fit every model with epsilon=0.08"),
        ("constant_data", "u_settings", "same distance"),
        ("observed_data", "u", "different observed data"),
    ],
)
def test_incomparable_evidence_is_refused(fits, group, name, message):
    other = changed(fits["equal"], group, lambda data: data.update({name: 2 * data[name]}))
    with pytest.raises(ValueError, match=message):
        pml.compare_evidence({"a": fits["equal"], "b": other})


def test_each_setting_changes_the_checksum():
    options = [{}, {"replicates": 2}, {"match_margins": False}, {"distance": "wasserstein"}]
    options += [{"distance": pml.hilbert_distance}, {"distance": lambda x, y: 0}]
    models = [two_curve_model(U, epsilon=1, **{"replicates": 1, **option}) for option in options]
    assert len({model["u_settings"].get_value().item() for model in models}) == len(options)


def test_check_passes_good_fits(model, fits):
    with model:
        report = pml.check_abc(fits["unequal"])
        assert pml.check_abc(reject(model, 200, 4000)).ok
    assert report.ok
    assert "No problem found" in str(report)


@pytest.mark.parametrize(("epsilon", "problem"), [(0.004, "collapsed"), (1.0, "prior")])
def test_check_finds_a_bad_tolerance(epsilon, problem):
    model = two_curve_model(U, epsilon=epsilon)
    report = pml.check_abc(smc(model, 300), model=model)
    assert {"collapsed": "Raise epsilon", "prior": "Lower epsilon"}[problem] in report.problems[
        problem
    ]
    assert not report.ok


def test_check_finds_chains_that_disagree(model, fits):
    def shift(posterior):
        posterior["a"].values[0] /= 2

    def lower(stats):
        stats[EVIDENCE].values[0] -= 3

    tidy = pml.tidy_smc(fits["unequal"])
    for group, change, text in (("posterior", shift, "'a'"), ("sample_stats", lower, "evidence")):
        assert text in pml.check_abc(changed(tidy, group, change), model=model).problems["chains"]


def test_check_needs_the_prior(model, fits):
    with pytest.raises(ValueError, match="model=model"):
        pml.check_abc(fits["single"])
    groups = {name: dataset(fits["single"], name) for name in ("posterior", "sample_stats")}
    prior = dataset(reject(model, 500, 500), "posterior")
    assert pml.check_abc(from_groups(**groups, prior=prior)).ok
    with pytest.raises(ValueError, match="this model's variables"):
        pml.check_abc(fits["single"], model=pm.Model())

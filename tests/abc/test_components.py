import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_liebscher as pml
from tests.abc.models import reject, smc, two_curves
from tests.compare import assert_allclose
from tests.helpers import evaluate

ZIPF = np.arange(1, 5) ** -2.0 / (np.arange(1, 5) ** -2.0).sum()
# PyMC 5 warns of its own layout when the chains have a single stage.
pytestmark = pytest.mark.filterwarnings("ignore:More chains:UserWarning")


def unknown_k(u, prior=(), **options):
    with pm.Model() as model:
        exponents = pml.exponents_prior("exponents", **{"max_components": 5, **dict(prior)})
        pml.Simulator("u", pml.ComonotonicLiebscher.dist(exponents), observed=u, **options)
    return model


def shares(idata, weights=None):
    totals = np.bincount(idata.posterior["K"].values.ravel() - 2, weights, minlength=4)
    return totals / totals.sum()


@pytest.mark.costly
@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        ({}, ZIPF),
        ({"zipf": 0}, np.full(4, 0.25)),
        ({"binomial": 0.3, "sticks": (2, 5)}, stats.binom.pmf(range(4), 3, 0.3)),
    ],
)
def test_prior(prior, expected):
    idata = reject(unknown_k(two_curves(5), prior, epsilon=1), 3000, 3000)
    assert stats.chisquare(3000 * shares(idata), 3000 * expected).pvalue > 1e-3
    assert idata.posterior["exponents"].dims[2:] == ("exponents_margin", "exponents_component")
    exponents, counts = idata.posterior["exponents"].values[0], idata.posterior["K"].values[0]
    assert_allclose(exponents.sum(axis=-1), 1)
    active = np.arange(5) < counts[:, None]
    assert ((exponents > 0) == active[:, None]).all()
    angles = np.arctan2(exponents[:, 0], exponents[:, 1])
    assert (np.diff(angles)[active[:, 1:]] >= 0).all()
    # With two components the exponents of a margin are a and 1 - a.
    pairs = exponents[counts == 2, 0, :2]
    a = stats.beta(*prior.get("sticks", (1, 1)))
    assert stats.kstest(pairs.min(axis=1), lambda t: a.cdf(t) + a.sf(1 - t)).pvalue > 1e-3


@pytest.mark.costly
@pytest.mark.usefixtures("no_compiler")
def test_an_uninformative_distance_returns_the_prior():
    prior = {"sticks": (2, 1)}
    model = unknown_k(two_curves(5), prior, distance=lambda x, y: 1.0)
    for idata in (smc(model, 1000), reject(model, 2000, 2500)):
        assert shares(idata) == pytest.approx(ZIPF, abs=4 * 0.5 / np.sqrt(2000))
        sticks = idata.posterior["exponents_sticks"].values
        assert stats.kstest(sticks.ravel(), stats.beta(2, 1).cdf).statistic < 0.02
        assert set(pml.check_abc(idata, model=model).problems) == {"prior"}


@pytest.mark.slow
def test_smc_agrees_with_a_long_rejection_run():
    copula = pml.ComonotonicLiebscher.dist([[0.1, 0.3, 0.6], [0.5, 0.35, 0.15]], size=50)
    u = pml.pseudo_observations(evaluate(copula, 0))
    model = unknown_k(u, epsilon=0.03, replicates=1)
    long = reject(model, 20_000, 40_000)
    kernel = np.exp(-0.5 * (long.sample_stats["distance"].values[0] / 0.03) ** 2)
    # The discarded half weighs less than this.
    assert kernel.min() < 0.05 * kernel.mean()
    idata = smc(model, 1000)
    # Four standard errors, if a quarter of the particles are effective.
    assert shares(idata) == pytest.approx(shares(long, kernel), abs=4 * 0.5 / np.sqrt(500))
    evidence = pml.tidy_smc(idata).sample_stats["log_marginal_likelihood"].values
    assert evidence == pytest.approx(np.log(kernel.sum() / 40_000), abs=0.4)


def test_names_and_dims():
    with pm.Model(coords={"site": ["a", "b", "c"]}) as model:
        exponents = pml.exponents_prior("e", 3, count_name="count", dims=("site", "part"))
        assert exponents.type.shape == (3, 10)
        assert model.named_vars_to_dims["e"] == ("site", "part")
        assert "count" in model.named_vars
        with pytest.raises(ValueError, match="'site' has length 3"):
            pml.exponents_prior("f", 2, dims=("site", "part"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"d": 1}, "d must be"),
        ({"max_components": 1}, "max_components must be"),
        ({"max_components": 51}, "limit is 50"),
        ({"zipf": -1}, "zipf must be"),
        ({"binomial": 2}, "binomial must be"),
        ({"zipf": 2, "binomial": 0.5}, "one of them"),
        ({"sticks": (0, 1)}, "sticks must be"),
        ({"dims": "ab"}, "two axes"),
    ],
)
def test_refuses(options, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        pml.exponents_prior("exponents", **options)

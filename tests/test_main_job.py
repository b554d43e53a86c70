"""One real recovery by each sampler, with the defaults, from data that the library did not draw."""

import arviz as az
import numpy as np
import pymc as pm
import pytest

import pymc_liebscher as pml
from tests.abc.models import smc, two_curve_model, two_curves


def khoudraji_clayton(n, theta, p, q):
    """Khoudraji's maximum of a Clayton pair, drawn by its gamma frailty, and an independent one."""
    rng, shapes = np.random.default_rng(0), np.array([p, q])
    clayton = (1 + rng.exponential(size=(n, 2)) / rng.gamma(1 / theta, size=(n, 1))) ** (-1 / theta)
    return np.maximum(clayton ** (1 / shapes), rng.random((n, 2)) ** (1 / (1 - shapes)))


# PyMC's kinetic energy overflows on the first, too long steps of tuning.
@pytest.mark.filterwarnings("ignore:overflow encountered:RuntimeWarning")
def test_nuts_recovers_khoudraji_clayton():
    truth = {"theta": 6.0, "p": 0.5, "q": 0.9}
    with pm.Model():
        theta, p, q = pm.Gamma("theta", 2, 0.25), pm.Uniform("p"), pm.Uniform("q")
        pml.KhoudrajiClayton("u", theta, p, q, observed=khoudraji_clayton(1000, **truth))
        idata = pm.sample(500, tune=500, chains=2, cores=1, random_seed=0, progressbar=False)
    for name, value in truth.items():
        draws = idata.posterior[name].values
        assert abs(draws.mean() - value) < 3 * draws.std() < value / 2, name
        assert az.rhat(draws) < 1.02, name


def test_smc_recovers_a_comonotonic_liebscher_copula():
    model = two_curve_model(two_curves(300))
    idata = smc(model, 500)
    truth = pml.sort_components(pml.stick_breaking(np.array([[0.4], [0.8]]))).eval()
    draws = idata.posterior["exponents"].values.reshape(-1, 2, 2)
    # Under the prior, each has an sd of over 0.2.
    assert (np.abs(draws.mean(axis=0) - truth) < 3 * draws.std(axis=0)).all()
    assert draws.std(axis=0).max() < 0.1
    assert pml.check_abc(idata, model=model).ok

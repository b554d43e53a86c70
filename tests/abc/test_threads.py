"""ABC in many threads."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytensor
import pytest

import pymc_liebscher as pml
from pymc_liebscher.numerics import threads
from tests.abc.models import reject, two_curve_model, two_curves
from tests.compare import assert_array_equal


def models():
    """One is simulated by the kernel, and one by a compiled sampler that the threads share."""
    with pm.Model() as smooth:
        copula = pml.Clayton.dist(pm.Gamma("theta", 2, 1))
        pml.Simulator("u", copula, observed=two_curves(30), epsilon=0.1)
    return [two_curve_model(two_curves(30)), smooth]


def fit(model):
    with ThreadPoolExecutor(2) as executor:
        idata = reject(model, 20, 200, executor=executor)
    pml.check_abc(idata, model=model)
    return np.append(idata.sample_stats["distance"], idata.constant_data["u_epsilon"])


@pytest.mark.costly
def test_eight_threads_give_the_fits_of_one(monkeypatch):
    expected, own = list(map(fit, models())), [model for _ in range(4) for model in models()]
    change, locked = type(pytensor.config).change_flags, []

    def watched(config, **flags):
        locked.append(threads._PYTENSOR._is_owned())
        return change(config, **flags)

    monkeypatch.setattr(type(pytensor.config), "change_flags", watched)
    with ThreadPoolExecutor(8) as pool:
        assert_array_equal(list(pool.map(fit, own)), 4 * expected)
    assert locked
    assert all(locked), "PyTensor's configuration changed while other threads could run."

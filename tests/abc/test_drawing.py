import re

import cloudpickle
import numpy as np
import pymc as pm
import pytest

import pymc_liebscher as pml
from pymc_liebscher.abc.drawing import Drawer
from pymc_liebscher.distributions.variable import as_copula
from tests.cases import CASES
from tests.helpers import evaluate

# Root finding is slow without a compiler.
BY_BISECTION = "Husler|Galambos|AliMikhailHaq|own-links"
SWEEP = [
    pytest.param(case, marks=pytest.mark.slow) if re.search(BY_BISECTION, case.name) else case
    for case in CASES
]


@pytest.mark.usefixtures("no_compiler")
@pytest.mark.parametrize("case", SWEEP, ids=lambda case: case.name)
def test_every_copula_is_simulated_from_its_cdf(case):
    copula, n = as_copula(case.dist()), 1500
    drawer = Drawer(copula)
    valid, *parameters = evaluate(drawer.inputs(copula))
    u = np.exp(-cloudpickle.loads(cloudpickle.dumps(drawer))(1, n, *parameters).T)
    points = np.random.default_rng(0).random((5, copula.d)) ** (1 / copula.d)
    cdf = np.exp(evaluate(pm.logcdf(case.dist(), points)))
    found = (u[:, None] <= points).all(axis=-1).mean(axis=0)
    assert valid
    assert (np.abs(found - cdf) <= 4 * np.sqrt(cdf * (1 - cdf) / n) + 1 / n).all()


def test_the_papers_models_use_the_kernel():
    mixed = pml.Khoudraji.dist(pml.Clayton.dist(2.0), [0.3, 0.8], pml.Comonotonic.dist())
    singular = pml.ComonotonicLiebscher.dist(np.full((3, 4), 0.25))
    for copula in (mixed, singular, pml.KhoudrajiClayton.dist(5.0, 0.3, 0.8)):
        assert Drawer(as_copula(copula)).has_kernel

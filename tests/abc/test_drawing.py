import re

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_liebscher as pml
from pymc_liebscher.abc.drawing import Seeded, SeededSampler
from pymc_liebscher.distributions.variable import as_copula
from tests.cases import CASES
from tests.compare import assert_allclose
from tests.helpers import evaluate

# Root finding is slow without a compiler.
BY_BISECTION = "Husler|Galambos|AliMikhailHaq|own-links"
SWEEP = [
    pytest.param(case, marks=[pytest.mark.slow] * bool(i % 5 or re.search(BY_BISECTION, case.name)))
    for i, case in enumerate(CASES)
]


@pytest.mark.costly
@pytest.mark.usefixtures("no_compiler")
@pytest.mark.parametrize("case", SWEEP, ids=lambda case: case.name)
def test_every_copula_is_simulated_from_its_cdf(case):
    copula, n = as_copula(case.dist()), 1500
    sampler = SeededSampler(copula)
    valid, *parameters = evaluate(sampler.inputs(copula))
    sampler = cloudpickle.loads(cloudpickle.dumps(sampler))
    u = np.exp(-sampler(np.array([1]), 1, n, *(p[None] for p in parameters))[0].T)
    points = np.random.default_rng(0).random((5, copula.d)) ** (1 / copula.d)
    cdf = np.exp(evaluate(pm.logcdf(case.dist(), points)))
    found = (u[:, None] <= points).all(axis=-1).mean(axis=0)
    assert valid
    assert (np.abs(found - cdf) <= 4 * np.sqrt(cdf * (1 - cdf) / n) + 1 / n).all()


def test_products_of_shocks_need_no_compiler():
    singular = pml.ComonotonicLiebscher.dist([[0.1, 0.9], [0.5, 0.5], [0.7, 0.3]])
    nested = pml.Khoudraji.dist(singular, [0.3, 0.8, 0.5])
    copula = as_copula(nested)
    assert SeededSampler(copula).has_kernel
    points = np.random.default_rng(0).random((5, 3))
    # All of x >= -log u holds when every shock passes its largest threshold.
    expected = (np.log(points)[:, :, None] * evaluate(copula.shocks())).min(axis=1).sum(axis=1)
    assert_allclose(evaluate(pm.logcdf(nested, points)), expected)


@pytest.mark.parametrize(
    ("draw", "law"),
    [
        (lambda random, size: random.normal(size), stats.norm),
        (lambda random, size: random.uniform(size), stats.uniform),
        (lambda random, size: random.draw(pm.Beta, 2.0, 5.0, size=size), stats.beta(2, 5)),
    ],
)
def test_seeded_variates(draw, law):
    random = Seeded(pt.constant(np.int64(1)))
    first, second = evaluate([draw(random, (5000,)), draw(random, (5000,))])
    assert stats.kstest(first, law.cdf).pvalue > 1e-3
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.05

"""Copulas, their measures and the sample measures give one answer, in any number of threads."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import pymc_liebscher as pml
from pymc_liebscher.numerics import threads
from tests.cases import FGM
from tests.compare import assert_array_equal
from tests.diagnostics import samples
from tests.helpers import evaluate

DATA = samples.rounded(samples.khoudraji_clayton(np.random.default_rng(0), 200), (20, None))
REPLICATES = samples.khoudraji_clayton(np.random.default_rng(1), (1, 5, 200))


def copulas(theta):
    """Build with every constructor. A theta of unknown length makes PyTensor infer shapes."""
    clayton, sticks = pml.Clayton.dist(theta), pt.stack([1 / theta, 0.5 / theta], -1)[..., None]
    exponents = pml.sort_components(pml.stick_breaking(sticks))
    links = [[pml.RootLink(theta), pml.Link(lambda t: 2 * t / (1 + t))]]
    return [
        pml.StudentT.dist(theta, 0.5),
        FGM.dist(1 / theta),
        pml.KhoudrajiClayton.dist(theta, 0.3, 0.8),
        pml.Khoudraji.dist(pml.Gumbel.dist(theta), [0.3, 0.8]),
        pml.Liebscher.dist([clayton, pml.Comonotonic.dist()], exponents),
        pml.ComonotonicLiebscher.dist(exponents),
        pml.IterativeLiebscher.dist([clayton, pml.Independence.dist()], links),
        pml.Rotated.dist(clayton, [True, False]),
        pml.marginal_copula(pml.Joe.dist(theta, d=3), [2, 0]),
        pml.NoisyComonotonicLiebscher.dist(sticks, 0.001),
    ]


@pytest.mark.costly
def test_pytensors_configuration_changes_only_while_other_threads_are_kept_out(monkeypatch):
    change, locked = type(pytensor.config).change_flags, []

    def watched(config, **flags):
        locked.append(threads._PYTENSOR._is_owned())
        return change(config, **flags)

    monkeypatch.setattr(type(pytensor.config), "change_flags", watched)
    built = copulas(pt.dvector())
    pml.kendall_function(built[2], 0.5)
    pml.singular_curves(built[4])
    assert locked
    assert all(locked)


def answers(seed):
    student = pml.StudentT.dist(pytensor.shared(np.array([2.0 + seed])), 0.5)
    product = pml.KhoudrajiClayton.dist(2.0 + seed, 0.3, 0.8, size=pytensor.shared(3))
    graphs = [pml.upper_tail_dependence(student), pml.spearman_rho(product), product.ravel()]
    result = samples.predictive_result(DATA, REPLICATES)
    return np.hstack(
        [
            *evaluate(graphs, random_seed=seed),
            pml.symmetry_test(DATA, 20, random_seed=seed),
            pml.predictive_checks(result, progressbar=False)["tail_probability"],
        ]
    )


@pytest.mark.costly
def test_eight_threads_give_the_answers_of_one_and_leave_the_configuration_alone():
    before, interval = str(pytensor.config), sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(8) as pool:
            together = list(pool.map(answers, [0, 1] * 4))
    finally:
        sys.setswitchinterval(interval)
    assert str(pytensor.config) == before
    assert_array_equal(together, [answers(0), answers(1)] * 4)

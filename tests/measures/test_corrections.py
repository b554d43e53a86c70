"""The numbers in docs/corrections.md: the paper's formulas as printed, beside ours and draws."""

import numpy as np
import pytest
from scipy import stats

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.helpers import evaluate
from tests.measures.copulas import PAPER_EXAMPLE, THREE_CURVES, three_curves
from tests.measures.oracles import assert_is_mean, simulate


def proposition_7(p, q):
    """Return tau, and rho's first part and sum, for increasing ratios."""
    r, rest, q_bar = p / q, 1 - np.cumsum(p)[:-1], np.cumsum(q)[:-1]
    tau = 1 - np.sum(rest * q_bar * np.diff(r) / ((q_bar * r[:-1] + rest) * (q_bar * r[1:] + rest)))
    first = 12 * (1 + r[0] + r[0] * r[-1]) / ((2 + r[0]) * (1 + 2 * r[-1])) - 3
    ends = [(1 + q_bar) * ratio + 1 + rest for ratio in (r[:-1], r[1:])]
    return tau, first, np.sum(np.diff(r) / (ends[0] * ends[1]))


@pytest.mark.parametrize("exponents", [PAPER_EXAMPLE, THREE_CURVES])
def test_tau_is_right_and_the_sum_in_rho_lacks_a_factor(exponents):
    copula, (tau, first, total) = (
        pml.ComonotonicLiebscher.dist(exponents),
        proposition_7(*exponents),
    )
    ours = evaluate([pml.kendall_tau(copula), pml.spearman_rho(copula)])
    assert_allclose(ours, [tau, first + 12 * total])


def test_rho_of_the_example():
    _, first, total = proposition_7(*PAPER_EXAMPLE)
    assert first + total == pytest.approx(-0.818, abs=5e-4)
    assert first + 12 * total == pytest.approx(0.7607655502, abs=1e-10)
    draws = simulate(pml.ComonotonicLiebscher.dist(PAPER_EXAMPLE), 2_000_000)
    assert_is_mean(first + 12 * total, 1 - 6 * np.diff(draws) ** 2)


@pytest.mark.costly
def test_an_inner_curve_has_less_mass_than_printed():
    ratios, masses = evaluate(list(pml.singular_curves(three_curves())))
    assert_allclose(masses, [0.1, 0.225806, 0.15], atol=5e-7)
    u, v = simulate(three_curves(), 2_000_000).T[..., None]
    assert_is_mean(masses, np.abs(u**ratios - v) < 1e-12)
    assert evaluate(pml.upper_tail_dependence(three_curves())) == pytest.approx(0.55)


def test_the_continuous_part_in_the_proof_has_an_inverted_power():
    (p, q), v = PAPER_EXAMPLE[:, 0], 0.1
    copula = pml.ComonotonicLiebscher.dist(PAPER_EXAMPLE)
    ours = evaluate(pml.absolutely_continuous_cdf(copula, [0.9, v]))
    assert ours == pytest.approx(q * v - p * v ** (q / p))
    assert_allclose([ours, q * v - p * v ** (p / q)], [0.0731, -0.0448], atol=5e-5)


def test_algorithm_2_as_printed_starts_from_independence():
    a, rng = np.array([0.4, 0.8]), np.random.default_rng(0)
    draws = np.maximum(
        rng.random((100_000, 2)) ** (1 / (1 - a)), rng.random((100_000, 1)) ** (1 / a)
    )
    meant = pml.ComonotonicLiebscher.dist(pml.stick_breaking(a[:, None]))
    drawn = pml.Khoudraji.dist(pml.Comonotonic.dist(), a)
    taus = evaluate([pml.kendall_tau(meant), pml.kendall_tau(drawn)])
    assert_allclose(taus, [0.6, 4 / 11])
    assert stats.kendalltau(*draws.T).statistic == pytest.approx(4 / 11, abs=0.01)

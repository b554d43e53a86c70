import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.diagnostics.samples import clayton, marshall_olkin, rounded

GRID = np.linspace(0, 1, 21)
SCALARS = [
    pml.empirical_kendall_tau,
    pml.empirical_spearman_rho,
    pml.empirical_blomqvist_beta,
    pml.empirical_asymmetry,
]


@pytest.fixture(params=[(None, None), (6, 6), (4, None), (30, 7)], ids=str)
def data(request):
    return rounded(marshall_olkin(np.random.default_rng(0), 301, (0.4, 0.8)), request.param)


def mid_ranks(data):
    return stats.rankdata(data, axis=0) / (len(data) + 1)


def direct_cdf(u, points):
    return (u <= points[..., None, :]).all(axis=-1).mean(axis=-1)


def test_tau_and_rho_are_scipys(data):
    assert_allclose(pml.empirical_kendall_tau(data), stats.kendalltau(*data.T).statistic)
    assert_allclose(pml.empirical_spearman_rho(data), stats.spearmanr(data).statistic)


def test_copula_and_asymmetry_follow_their_definitions(data):
    u = mid_ranks(data)
    points = np.concatenate([u, np.column_stack([GRID, GRID[::-1]]), [[1, 1], [0, 0]]])
    assert_allclose(pml.empirical_copula(data, points), direct_cdf(u, points))
    gaps = direct_cdf(u, u) - direct_cdf(u, u[:, ::-1])
    assert_allclose(pml.empirical_asymmetry(data), np.mean(gaps**2))


@pytest.mark.parametrize("n", [2, 63, 64, 65, 128, 192, 256, 1025])
@pytest.mark.parametrize("d", [2, 4])
def test_copula_at_any_size(n, d):
    rng = np.random.default_rng(n)
    data, points = rng.random((n, d)), np.minimum(1.2 * rng.random((5, 20, d)), 1)
    assert_allclose(pml.empirical_copula(data, points), direct_cdf(mid_ranks(data), points))


def test_kendall_function_follows_its_definition(data):
    levels = (data < data[:, None]).all(axis=-1).sum(axis=1) / (len(data) - 1)
    expected = (levels <= GRID[:, None]).mean(axis=1)
    assert_allclose(pml.empirical_kendall_function(data, GRID), expected)


def test_pickands_function_follows_its_definition(data):
    x, y = -np.log(mid_ranks(data)).T
    t = GRID[1:-1, None]
    terms = (1 - t) * np.log(x) + t * np.log(y) - np.log(np.minimum(x / (1 - t), y / t))
    expected = [1, *np.exp(terms.mean(axis=1)), 1]
    assert_allclose(pml.empirical_pickands_function(data, GRID), expected)


def test_large_sample_reaches_the_marshall_olkin_values():
    a, b = 0.4, 0.8
    data = marshall_olkin(np.random.default_rng(1), 100_000, (a, b))
    tau, t = a * b / (a + b - a * b), GRID[1:]
    pickands = 1 - np.minimum(a * (1 - GRID), b * GRID)
    assert_allclose(pml.empirical_kendall_tau(data), tau, atol=0.01)
    assert_allclose(pml.empirical_spearman_rho(data), 3 * tau / (2 + tau), atol=0.01)
    assert_allclose(pml.empirical_blomqvist_beta(data), 2**a - 1, atol=0.01)
    assert_allclose(pml.empirical_pickands_function(data, GRID), pickands, atol=0.005)
    assert_allclose(
        pml.empirical_kendall_function(data, t), t - (1 - tau) * t * np.log(t), atol=0.005
    )

    def cdf(u, v):
        return np.minimum(u ** (1 - a) * v, u * v ** (1 - b))

    asymmetry = np.mean((cdf(*data.T) - cdf(*data.T[::-1])) ** 2)
    assert_allclose(pml.empirical_asymmetry(data), asymmetry, rtol=0.1)


def test_beta_of_an_exactly_independent_table_is_zero():
    column = [0] * 7 + [1] * 3
    table = np.array([(x, y) for x in column for y in column])
    assert pml.empirical_blomqvist_beta(table) == pytest.approx(0)


@pytest.mark.parametrize("measure", SCALARS)
def test_only_ranks_matter(measure, data):
    shuffled = np.random.default_rng(2).permutation(data)
    assert measure(np.exp(shuffled).tolist()) == pytest.approx(measure(data))


def test_pair_by_name_or_position_ignores_gaps_elsewhere():
    frame = pd.DataFrame(clayton(np.random.default_rng(3), 50, 2.0, d=3), columns=list("abc"))
    frame.loc[0, "b"] = np.nan
    expected = pml.empirical_pickands_function(frame[["c", "a"]], 0.3)
    assert pml.empirical_pickands_function(frame, 0.3, pair=("c", "a")) == expected
    assert pml.empirical_pickands_function(frame, 0.3, pair=(-1, 0)) == expected


@pytest.mark.parametrize(
    ("data", "pair", "message"),
    [
        (pd.DataFrame({"a": [1, 2, 3], "b": [1, np.nan, 2]}), None, "'b'.*dropna"),
        (pd.DataFrame({"a": [1, 1, 1], "b": [1, 3, 2]}), None, "'a'.*constant"),
        (np.eye(3), None, r"pair=\(0, 1\)"),
        (np.eye(3), (0, 0), "two different"),
        (np.eye(3), (0, 3), "not among"),
        (np.eye(3), "ab", "two column names"),
        (np.ones((1, 2)), None, "two complete rows"),
        (np.ones((5, 1)), None, "two columns"),
    ],
)
def test_bad_data(data, pair, message):
    with pytest.raises(ValueError, match=message):
        pml.empirical_kendall_tau(data, pair=pair)


def test_bad_points():
    with pytest.raises(ValueError, match=r"t must lie in \[0, 1\]"):
        pml.empirical_kendall_function(np.eye(2), [0.5, np.nan])
    with pytest.raises(ValueError, match="each of the 2 columns"):
        pml.empirical_copula(np.eye(2), [0.5, 0.5, 0.5])

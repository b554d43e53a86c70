"""Joint and RankIntervals as PyMC distributions: draws, models, labels and refusals."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.distributions.shape_utils import change_dist_size
from scipy import stats

import pymc_liebscher as pml
from tests.compare import assert_allclose, assert_array_equal
from tests.helpers import evaluate, numpy_function

NAN = np.nan
ROWS = np.array([[1.0, 2.0], [3.0, 4.0], [0.5, 1.0]])


def normals(d=2):
    return [pm.Normal.dist()] * d


@pytest.mark.costly
def test_draws_have_the_margins_and_the_copula():
    margins = [
        pm.Weibull.dist(2, 3),
        pm.Truncated.dist(pm.Gamma.dist(2, 1), lower=1),
        pm.ZeroInflatedPoisson.dist(0.7, 3),
    ]
    joint = pml.Joint.dist(pml.Clayton.dist(2.0, d=3), margins, size=3000)
    draws = evaluate(joint, random_seed=0)
    truncated = 1 - stats.gamma.sf(draws[:, 1], 2) / stats.gamma.sf(1, 2)
    assert stats.kstest(draws[:, 0], stats.weibull_min(2, scale=3).cdf).pvalue > 0.001
    assert stats.kstest(truncated, "uniform").pvalue > 0.001
    assert (draws[:, 2] % 1 == 0).all()
    points = np.array([[2, 2, 0], [4, 1.5, 3], [np.inf, np.inf, 0], [1, 3, 5]])
    cdf = np.exp(evaluate(pm.logcdf(pml.Joint.dist(pml.Clayton.dist(2.0, d=3), margins), points)))
    share = (draws[:, None] <= points).all(axis=-1).mean(axis=0)
    assert (abs(share - cdf) < 4 * np.sqrt(cdf * (1 - cdf) / len(draws))).all()


@pytest.mark.parametrize(
    ("theta", "margin", "options", "shape"),
    [
        (2.0, {}, {}, (2,)),
        (2.0, {}, {"shape": (4, 2)}, (4, 2)),
        ([2.0, 3.0, 4.0], {}, {}, (3, 2)),
        (2.0, {"size": 5}, {}, (5, 2)),
        ([[2.0], [3.0]], {"mu": np.zeros(3)}, {}, (2, 3, 2)),
        (2.0, {"mu": np.zeros(3)}, {"size": (4, 3)}, (4, 3, 2)),
    ],
)
def test_shapes(theta, margin, options, shape):
    margins = [pm.Normal.dist(**margin), pm.Exponential.dist(1)]
    joint = pml.Joint.dist(pml.Clayton.dist(theta), margins, **options)
    draws, logp = evaluate([joint, pm.logp(joint, np.ones(shape))], random_seed=0)
    assert (draws.shape, logp.shape) == (shape, shape[:-1])
    assert np.unique(draws).size == draws.size
    assert change_dist_size(joint, 7, expand=True).type.shape == (7, *shape)


def test_gaps_stay_gaps_and_add_no_variables():
    table = pd.DataFrame(
        {"a": pd.array([1.5, None, 2], "Float64"), "b": pd.array([None, 2, 3], "Int64")}
    )
    before = table.copy()
    with pm.Model() as model:
        margins = [pm.Normal.dist(), pm.Poisson.dist(2)]
        x = pml.Joint("x", pml.Frank.dist(pm.Normal("theta")), margins, observed=table)
    assert [rv.name for rv in model.basic_RVs] == ["theta", "x"]
    assert_array_equal(model.rvs_to_values[x].data, [[1.5, NAN], [NAN, 2], [2, 3]], equal_nan=True)
    assert model.coords[model.named_vars_to_dims["x"][-1]] == ("a", "b")
    assert "Joint" in model.str_repr()
    pd.testing.assert_frame_equal(table, before)


def test_censored_columns_are_matched_by_name():
    table = pd.DataFrame({"a": [1.0, 2.0], "b": [0.5, NAN]})
    codes = pd.DataFrame({"b": [0, NAN], "a": [True, True]})
    with pm.Model() as model:
        pml.Joint("x", pml.Independence.dist(), normals(), codes, observed=table)
    expected = stats.norm.logsf([1, 2]) + np.array([stats.norm.logpdf(0.5), 0])
    assert_allclose(evaluate(model.logp(sum=False))[0], expected)


def test_data_and_censoring_follow_set_data():
    with pm.Model() as model:
        data, codes = pm.Data("data", ROWS), pm.Data("codes", np.zeros((3, 2), dtype=int))
        pml.Joint("x", pml.Clayton.dist(2.0), normals(), codes, observed=data)
        pm.set_data({"data": ROWS[:2], "codes": [[1, 0], [0, -1]]})
    fixed = pml.Joint.dist(pml.Clayton.dist(2.0), normals(), [[1, 0], [0, -1]])
    assert_allclose(evaluate(model.logp(sum=False))[0], evaluate(pm.logp(fixed, ROWS[:2])))


@pytest.mark.slow
def test_a_free_variable_is_sampled_on_the_real_line():
    margins = [pm.Weibull.dist(2, 3), pm.TruncatedNormal.dist(0, 1, lower=-1, upper=2)]
    with pm.Model() as model:
        x = pml.Joint("x", pml.Frank.dist(3.0), margins)
    grid = np.stack(np.meshgrid(np.arange(-3, 3, 0.5), np.arange(-8, 9, 1.0)), axis=-1)
    [value] = model.value_vars
    logp = numpy_function([value], model.logp())
    rows = grid.reshape(-1, 2)
    assert np.exp([logp(row) for row in rows]).sum() * 0.5 == pytest.approx(1, abs=0.005)
    start = evaluate(pm.distributions.distribution.support_point(x))
    assert_allclose(start, [3 * np.sqrt(np.log(2)), stats.truncnorm.median(-1, 2)])


def test_as_a_mixture_component():
    parts = [pml.Joint.dist(pml.Clayton.dist(2.0), [pm.Normal.dist(m)] * 2) for m in (0.0, 3.0)]
    found, *each = evaluate(
        [pm.logp(x, ROWS) for x in (pm.Mixture.dist([0.3, 0.7], parts), *parts)]
    )
    assert_allclose(np.exp(found), np.dot([0.3, 0.7], np.exp(each)))


def test_rank_intervals_keep_mid_ranks_and_draw_uniforms():
    table = pd.DataFrame({"a": [1, 1, 2, NAN], "b": [5, 7, 7, 9]})
    with pm.Model() as model:
        u = pml.RankIntervals("u", pml.Clayton.dist(2.0), observed=table)
    assert_array_equal(model.rvs_to_values[u].data, pml.pseudo_observations(table), equal_nan=True)
    draw = numpy_function([], u, random_seed=0)
    draws = np.concatenate([draw() for _ in range(200)])
    assert stats.kstest(draws[:, 0], "uniform").pvalue > 0.001
    assert stats.kendalltau(*draws.T).statistic == pytest.approx(0.5, abs=0.08)


def joint(margins=None, censored=None, observed=ROWS, copula=None):
    copula = pml.Frank.dist(2.0) if copula is None else copula
    return pml.Joint(
        "x", copula, normals() if margins is None else margins, censored, observed=observed
    )


def mislabelled():
    pm.modelcontext(None).add_coords({"row": range(3), "column": ["b", "a"]})
    table = pd.DataFrame(ROWS, columns=["a", "b"])
    pml.Joint("x", pml.Frank.dist(2.0), normals(), observed=table, dims=("row", "column"))


def free_counts():
    joint([pm.Poisson.dist(2)] * 2, observed=None)
    pm.modelcontext(None).logp()


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: pml.Joint(pml.Frank.dist(2.0), normals(), None), TypeError, "variable's name"),
        (lambda: joint(normals(3)), ValueError, "margins has 3 distributions"),
        (lambda: joint(pm.Normal.dist(size=2)), TypeError, "margins must be a list"),
        (
            lambda: joint([pm.Normal.dist(), pm.SkewNormal.dist()]),
            NotImplementedError,
            r"margins\[1\]",
        ),
        (lambda: joint(copula=pm.Gumbel.dist(0, 1)), TypeError, "must be a copula"),
        (lambda: joint(copula=pml.Comonotonic.dist()), NotImplementedError, "Simulator"),
        (lambda: joint(observed=ROWS.T), ValueError, "transposed"),
        (lambda: joint(observed=[[1, np.inf]]), ValueError, "infinite"),
        (lambda: joint(observed=pd.DataFrame({"a": ["<5"], "b": [1]})), ValueError, "'a'"),
        (lambda: joint(censored=[0, 1, 0]), ValueError, "needs that of observed"),
        (lambda: joint(censored=np.full((3, 2), 2)), ValueError, "censored holds 2"),
        (lambda: joint(censored=np.zeros((3, 2)), observed=None), ValueError, "Pass `observed`"),
        (
            lambda: joint(None, pd.DataFrame(0 * ROWS, [2, 1, 0]), pd.DataFrame(ROWS)),
            ValueError,
            "indexes",
        ),
        (lambda: joint([pm.Normal.dist(np.zeros(4))] * 2), ValueError, "one value for each row"),
        (lambda: joint([pm.Normal.dist(0, -1)] * 2), Exception, "sigma > 0"),
        (
            lambda: joint([pm.LogNormal.dist(pm.Normal("m"))] * 2, observed=ROWS - 0.5),
            ValueError,
            "row 2",
        ),
        (lambda: joint([pm.Uniform.dist(0, 4)] * 2), ValueError, "on its edge"),
        (lambda: joint([pm.Poisson.dist(2)] * 2), ValueError, "not whole"),
        (
            lambda: joint(
                [pm.Poisson.dist(2)] * 9, None, np.ones((2, 9)), pml.Frank.dist(2.0, d=9)
            ),
            ValueError,
            "limit is 8",
        ),
        (
            lambda: pml.RankIntervals("u", pml.Frank.dist(2.0), observed=pm.Data("d", ROWS)),
            TypeError,
            "pm.Data",
        ),
        (
            lambda: pml.RankIntervals("u", pml.Frank.dist(2.0), observed=ROWS.T),
            ValueError,
            "transposed",
        ),
        (
            lambda: joint([pm.TruncatedNormal.dist(pm.Normal("m"), lower=0.5)] * 2),
            ValueError,
            "edge",
        ),
        (mislabelled, ValueError, r"in the order \['b', 'a'\]"),
        (free_counts, NotImplementedError, "free variable"),
        (pml.initial_values, ValueError, "no observed `pml.Joint`"),
    ],
)
def test_refusals(build, error, message):
    with pm.Model(), pytest.raises(error, match=message):
        build()


def test_other_censored_values_are_noticed_in_small_units():
    data = 1e-10 * np.array([[1.0, 2.0], [3.0, 1.0], [2.0, 4.0]])
    with pm.Model() as model:
        margins = [pm.Exponential.dist(1e10)] * 2
        pml.Joint("x", pml.Clayton.dist(2.0), margins, data > 2.5e-10, observed=data)
    with pytest.raises(ValueError, match="still describes the first"):
        pm.observe(model, {"x": 2 * data}).logp()

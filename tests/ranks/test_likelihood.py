"""The likelihood behind Ranks, against the frequency of a table's ranks in simulation."""

import itertools

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import stats
from scipy.special import logsumexp

import pymc_liebscher as pml
from pymc_liebscher.ranks import likelihood, order
from tests.compare import assert_allclose
from tests.helpers import evaluate, numpy_function

nan = np.nan


def ranks_model(copula, data):
    with pm.Model() as model:
        pml.Ranks("x", copula, observed=data)
    return model


def probability_ratio(copula, data, draws=1500):
    """Return P(ranks) over that under independence, and its error, by importance sampling."""
    model = ranks_model(copula, np.array(data))
    [z] = model.value_vars
    function = numpy_function([z], [model.varlogp, model.datalogp])
    proposal = stats.t(5, -0.3, 1.2)
    points = proposal.rvs((draws, *z.type.shape), random_state=0)
    prior, rows = np.transpose([function(point) for point in points])
    weights = prior - proposal.logpdf(points).sum(axis=1)
    weights = np.exp(weights - logsumexp(weights))
    ratio = weights @ np.exp(rows)
    return ratio, np.sqrt(weights**2 @ (np.exp(rows) - ratio) ** 2)


def frequency_ratio(copula, data, tables=20_000):
    """Return how much more often than under independence a table is in the order of the data."""
    data = np.array(data)
    u = evaluate(copula(size=(tables, len(data))), random_seed=0)
    counts = []
    for draws in (u, np.random.default_rng(0).random(u.shape)):
        count = 0
        for rows in map(list, itertools.permutations(range(len(data)))):
            wanted = data[rows][:, None] < data[rows]
            count += ((draws[:, :, None] < draws[:, None]) | ~wanted).all(axis=(1, 2, 3)).sum()
        counts.append(count)
    return counts[0] / counts[1], counts[0] / counts[1] * np.sqrt(1 / counts[0] + 1 / counts[1])


def khoudraji(**options):
    return pml.KhoudrajiClayton.dist(4.0, 0.5, 0.9, **options)


def frank(**options):
    return pml.Frank.dist(5.0, d=3, **options)


@pytest.mark.costly
@pytest.mark.parametrize(
    ("copula", "data"),
    [
        (khoudraji, [[1, 1], [2, 2], [3, 4], [4, 3]]),
        (khoudraji, [[1, 3], [2, nan], [3, 1], [4, 2]]),
        (frank, [[1, 1, 1], [2, 3, nan], [3, 2, 2]]),
    ],
)
def test_it_is_the_probability_of_the_ranks(copula, data):
    (found, error), (expected, noise) = (
        probability_ratio(copula(), data),
        frequency_ratio(copula, data),
    )
    assert abs(np.log(expected)) > 0.3
    assert found == pytest.approx(expected, abs=4 * np.hypot(error, noise))


@pytest.mark.costly
def test_a_rare_gap_as_an_unknown_is_a_gap_integrated_out(monkeypatch):
    data = [[1, 1, 1], [2, 3, nan], [3, 2, 2]]
    monkeypatch.setattr(likelihood, "MAX_PATTERNS", 0)
    (found, error), (expected, noise) = (
        probability_ratio(frank(), data),
        frequency_ratio(frank, data),
    )
    assert found == pytest.approx(expected, abs=4 * np.hypot(error, noise))


@pytest.mark.costly
def test_ties_as_cells_and_as_unknown_places_agree(monkeypatch):
    data = [[1, 1], [1, 1], [2, 1], [2, 2], [2, 2]]
    by_places, error = probability_ratio(khoudraji(), data, 3000)
    monkeypatch.setattr(order, "_MANY_TIED", 0)
    by_cells, noise = probability_ratio(khoudraji(), data, 600)
    assert by_cells == pytest.approx(by_places, abs=4 * np.hypot(error, noise))
    # The same table from an ordinal model, whose cuts have Jeffreys' prior.
    rng, wanted, counts = np.random.default_rng(0), np.sort(np.dot(data, [2, 1]) - 3), []
    for u in (evaluate(khoudraji(size=(200_000, 5)), 0), rng.random((200_000, 5, 2))):
        levels = u > rng.beta(0.5, 0.5, (len(u), 1, 2))
        counts.append((np.sort(levels @ [2, 1]) == wanted).all(axis=1).sum())
    chance = by_cells * np.sqrt(1 / counts[0] + 1 / counts[1])
    assert by_cells == pytest.approx(counts[0] / counts[1], abs=4 * np.hypot(chance, noise))


def messy(d, step, n=60):
    data = stats.norm.ppf(evaluate(pml.Clayton.dist(2.0, d=d, size=n), random_seed=d))
    data = np.round(data / step) if step else data
    data[::7, 0] = data[::11, 1] = nan
    return data


@pytest.mark.parametrize(("d", "step"), [(2, 0), (2, 0.02), (2, 1.0), (3, 0.5)])
def test_gradients_with_parameters_by_row(d, step):
    data, rng = messy(d, step), np.random.default_rng(0)
    with pm.Model() as model:
        theta = pm.math.exp(pm.Normal("slope") * np.linspace(0, 1, len(data)))
        pml.Ranks("x", pml.Clayton.dist(theta, d=d), observed=data)
    logp = model.logp()
    function = numpy_function(model.value_vars, [logp, *pytensor.grad(logp, model.value_vars)])
    point, direction = (
        [rng.normal(size=variable.type.shape) for variable in model.value_vars] for _ in range(2)
    )
    _, *gradient = function(*point)
    ends = [
        function(*(x + h * v for x, v in zip(point, direction, strict=True)))[0]
        for h in (1e-6, -1e-6)
    ]
    slope = sum(np.sum(g * v) for g, v in zip(gradient, direction, strict=True))
    assert slope == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-5)


def pointwise(model):
    """The log-likelihood that LOO gets, for a model whose parameters are known."""
    model = pm.model.transform.conditioning.remove_value_transforms(model)
    rows = model.compile_logp(model.observed_RVs, sum=False, mode="FAST_COMPILE")
    return rows({"x_latent": 0.3})[0]


def test_loo_gets_the_density_of_the_pseudo_observations():
    data, theta = messy(2, 0), np.linspace(1, 3, 60)
    u, complete = pml.pseudo_observations(data), ~np.isnan(data).any(axis=1)
    expected = evaluate(pm.logp(pml.Clayton.dist(theta[complete]), u[complete]))
    found = pointwise(ranks_model(pml.Clayton.dist(theta), data))
    assert_allclose(found[complete], expected, rtol=1e-9)
    assert_allclose(found[~complete], 0, atol=1e-11)


@pytest.mark.costly
def test_loo_gets_the_mean_density_of_a_cell(monkeypatch):
    data = messy(2, 1.0)
    exact = pointwise(ranks_model(pml.Frank.dist(4.0), data))
    monkeypatch.setattr(order, "_HEAVY_SHARE", 1)
    assert_allclose(pointwise(ranks_model(pml.Frank.dist(4.0), data)), exact, atol=0.06)


@pytest.mark.costly
def test_given_margins_add_their_own_likelihood():
    rng = np.random.default_rng(0)
    data = np.column_stack([rng.gamma(2, size=40), rng.poisson(3, 40)]).astype(float)
    data[3, 0] = data[5, 1] = nan
    copula = pml.Frank.dist(2.0)
    with pm.Model() as model:
        pml.Ranks("x", copula, [pm.Gamma.dist(2, 1), pm.Poisson.dist(3)], observed=data)
    added = np.nansum([stats.gamma(2).logpdf(data[:, 0]), stats.poisson(3).logpmf(data[:, 1])], 0)
    assert_allclose(pointwise(model) - pointwise(ranks_model(copula, data)), added)

    with pm.Model() as model:
        tailed = pml.Empirical.dist(data[:, 0], 3.0, 1.5, 0.1)
        pml.Ranks("x", copula, [tailed, None], observed=data)
    added = np.where(data[:, 0] > 3, stats.genpareto(0.1, 3, 1.5).logpdf(data[:, 0]), 0)
    found = pointwise(model) - pointwise(ranks_model(copula, data))
    assert_allclose(found, added, atol=1e-12)


def test_only_the_order_of_the_values_counts_and_a_model_can_be_pickled():
    data = messy(2, 0.02)
    first = ranks_model(khoudraji(), data)
    second = cloudpickle.loads(cloudpickle.dumps(ranks_model(khoudraji(), np.exp(data / 50))))
    z = np.random.default_rng(0).normal(size=first.value_vars[0].type.shape)
    logps = [numpy_function(model.value_vars, model.logp())(z) for model in (first, second)]
    assert logps[0] == logps[1]


def test_the_unknowns_are_few_for_many_rows():
    data = evaluate(pml.Gumbel.dist(2.0, size=20_000), random_seed=0)
    assert ranks_model(khoudraji(), data).value_vars[0].type.shape[0] < 250


TABLE = pd.DataFrame({"a": [1.0, 2, 3, 4], "b": [2.0, 1, 4, 3]})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: {"margins": [pm.Normal.dist(np.arange(4.0)), None]}, "vary by row.*pml.Joint"),
        (lambda: {"margins": [None]}, "margins has 1"),
        (lambda: {"margins": [None, pm.Beta.dist(1, 1)]}, "outside the support"),
        (lambda: {"copula": pml.Comonotonic.dist()}, "pml.Simulator"),
        (lambda: {"copula": pml.Clayton.dist(np.ones(3))}, "one value for each row"),
        (lambda: {"observed": pm.Data("d", TABLE.to_numpy())}, "not `pm.Data`"),
        (lambda: {"observed": TABLE.assign(b=TABLE.a * 3.28)}, "perfectly dependent"),
        (lambda: {"observed": TABLE.assign(b=1.0)}, "'b' of observed is constant"),
        (lambda: {"observed": TABLE.mask([[True, False]] * 2 + [[False, True]] * 2)}, "No row"),
    ],
)
def test_refusals_leave_the_model_without_a_latent_variable(change, message):
    with pm.Model() as model:
        arguments = {"copula": pml.Gumbel.dist(pm.Pareto("theta", 1, 1)), "observed": TABLE}
        with pytest.raises((ValueError, TypeError, NotImplementedError), match=message):
            pml.Ranks("x", **arguments | change())
    assert "x_latent" not in model.named_vars


def test_other_data_and_a_start_from_the_prior_are_refused():
    model = ranks_model(khoudraji(), TABLE)
    with pytest.raises(ValueError, match="Build the model again"):
        pm.observe(model, {"x": TABLE.to_numpy()[::-1] + 1}).logp()
    start = pm.initial_point.make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies={},
        default_strategy="prior",
        return_transformed=True,
    )
    with pytest.raises(ValueError, match=r"Use pm\.sample\(\)"):
        evaluate(start)


@pytest.mark.parametrize(
    ("theta", "ranked", "lines"), [(3.0, True, 1), (0.05, True, 0), (3.0, False, 0)]
)
def test_a_plain_fit_to_dependent_ranks_points_to_ranks(caplog, theta, ranked, lines):
    u = evaluate(pml.Clayton.dist(theta, size=300), random_seed=0)
    with pm.Model():
        free = pm.Gamma("theta", 2, 0.5)
        pml.Clayton("u", free, observed=pml.pseudo_observations(u) if ranked else u)
        assert caplog.text.count("pml.Ranks") == lines
        caplog.clear()
        pml.RankIntervals("v", pml.Clayton.dist(free), observed=u)
        pml.Ranks("w", pml.Clayton.dist(free), observed=u)
        assert caplog.text.count("pml.Ranks") == (theta > 1)

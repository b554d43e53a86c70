"""Is Ranks calibrated, do its intervals cover, and do its knots lose anything?

``python -m tests.studies.ranks [calibration] [coverage] [knots] [loo]``; needs PyMC 6 and nutpie.
"""

import itertools
import sys
from functools import partial
from unittest import mock

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
from nutpie.compiled_pyfunc import from_pyfunc
from pytensor.graph.replace import graph_replace, vectorize_graph
from scipy import stats
from scipy.special import expit, logsumexp

import pymc_liebscher as pml
from pymc_liebscher.ranks.order import OrderStatistics
from tests.helpers import evaluate, numpy_function
from tests.studies.calibration import simulate, with_beta
from tests.studies.runner import markdown_table, repeat

ROWS, SETS, PRIOR_SETS, TUNE, DRAWS, THINNING = 500, 100, 100, 150, 285, 15
# In standard deviations of normal margins.
STEPS = (0, 0.1, 0.25, 0.5, 1.0)
BY_TAU = {"Clayton": lambda tau: 2 * tau / (1 - tau), "Gumbel": lambda tau: 1 / (1 - tau)}
KHOUDRAJI = "Khoudraji-Clayton"


def prior(family):
    """Return the copula, with a flat prior on tau or the README's priors."""
    if family in BY_TAU:
        return getattr(pml, family).dist(BY_TAU[family](pm.Uniform("tau")))
    return pml.KhoudrajiClayton.dist(pm.Gamma("theta", 2, 0.25), pm.Uniform("p"), pm.Uniform("q"))


def draw(family, truth, rows, seed):
    if family in BY_TAU:
        return evaluate(getattr(pml, family).dist(BY_TAU[family](*truth), size=rows), seed)
    return simulate(np.random.default_rng(seed), rows, *truth)


def rounded(u, steps):
    steps = np.broadcast_to(steps, 2)
    return np.round(stats.norm.ppf(u) / steps) if steps.all() else u


def ranks_model(family, data):
    with pm.Model() as model:
        pml.Ranks("x", prior(family), observed=data)
    return model


def all_free_model(family, data):
    """Every order statistic from its own exponential spacing, in plain PyMC."""
    with pm.Model() as model:
        copula = prior(family)
        spacings = pm.Exponential("spacings", 1, shape=(len(data) + 1, 2))
        ordered = spacings.cumsum(axis=0) / spacings.sum(axis=0)
        ranks = data.argsort(axis=0).argsort(axis=0)
        pm.Potential("ranks", pm.logp(copula, ordered[ranks, [0, 1]]))
    return model


_compiled = {}


def logp_and_gradient(family, data):
    """Build the model, and load its arrays into the compiled function of one with its formulas.

    Compiling for each of thousands of tables would take hours. The first reuse is checked.
    """
    arrays = []

    def replaceable(array):
        arrays.append(np.ascontiguousarray(array))
        return pytensor.shared(arrays[-1], name=str(len(arrays) - 1))

    with mock.patch.object(OrderStatistics, "held", staticmethod(replaceable)):
        model = ranks_model(family, data)
    groups = model["x"].owner.op.record.log_likelihood.args[0].groups
    kinds = [[(not b.lower, not b.odds) for b in g.blocks] + [not spread] for g, spread in groups]
    key, count = repr((family, len(data), kinds)), len(model.value_vars) - 1
    size = count + model.value_vars[-1].type.shape[0]
    if key not in _compiled:
        x = pt.dvector()
        scalars = {v: x[i] for i, v in enumerate(model.value_vars[:-1])}
        logp = vectorize_graph(model.logp(), scalars | {model.value_vars[-1]: x[count:]})
        _compiled[key] = [pm.compile([x], [logp, pt.grad(logp, x)]), 0]
    function, uses = _compiled[key]
    _compiled[key][1] += 1
    for variable in function.get_shared():
        variable.set_value(np.array(arrays[int(variable.name)]))
    if uses == 1:
        x = np.random.default_rng(0).normal(size=size) / 2
        fresh = numpy_function(model.value_vars, model.logp())(*x[:count], x[count:])
        np.testing.assert_allclose(function(x)[0], fresh, rtol=1e-8)
    # At a few hundred rows, PyTensor's wrapper would take longer than the work.
    kernel, arrays = function.vm.jit_fn, [cell.data for cell in function.input_storage[1:]]
    return lambda x: kernel(x, *arrays), size, count


def fit(family, data, seed, draws=DRAWS, tune=TUNE):
    """Return draws of the parameters, and the number of divergences."""
    function, size, count = logp_and_gradient(family, data)

    def density(x):
        logp, gradient = function(x)
        return float(logp), gradient

    compiled = from_pyfunc(
        size,
        lambda: density,
        lambda *seeds: lambda x: {"x": x[:count].copy()},
        [np.dtype("float64")],
        [(count,)],
        ["x"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1, 1, size),
    )
    result = nutpie.sample(
        compiled, draws=draws, tune=tune, chains=1, seed=seed, save_warmup=False, progress_bar=False
    )
    x = result.posterior["x"].values[0]
    found = expit(x) if family in BY_TAU else np.column_stack([np.exp(x[:, 0]), expit(x[:, 1:])])
    return found, int(result.sample_stats["diverging"].sum())


def rank_of_truth(rows, steps, index):
    rng = np.random.default_rng([rows, index])
    truth = rng.gamma(2, 4), *rng.uniform(size=2)
    draws, divergences = fit(KHOUDRAJI, rounded(simulate(rng, rows, *truth), steps), index + 1)
    quantities = with_beta(np.vstack([truth, draws[::THINNING]]))
    return {"ranks": (quantities[1:] < quantities[0]).sum(axis=0), "divergences": divergences}


def calibration():
    levels, table = DRAWS // THINNING + 1, []
    for rows, steps in [(30, 0), (300, 0), (300, 0.05), (30, (1.0, 0.5)), (300, (1.0, 0.5))]:
        study = f"ranks-calibration-{rows}-{steps}-{TUNE}-{DRAWS}"
        results = repeat(study, PRIOR_SETS, partial(rank_of_truth, rows, steps))
        ranks = np.array([result["ranks"] for result in results])
        counts = [np.bincount(column * 10 // levels, minlength=10) for column in ranks.T]
        pvalues = [f"{stats.chisquare(count).pvalue:.2f}" for count in counts]
        inside = np.mean((ranks > 0) & (ranks < levels - 1))
        diverged = sum(result["divergences"] > 0 for result in results)
        table.append([rows, steps or "none", *pvalues, f"{inside:.0%}", diverged])
    header = [
        "Rows",
        "Rounding (sd)",
        "theta",
        "p",
        "q",
        "beta",
        "In the 90%",
        "Fits that diverged",
    ]
    return markdown_table(header, table)


def interval(family, truth, step, index):
    data = rounded(draw(family, truth, ROWS, [index, round(100 * step)]), step)
    # With one parameter, successive draws are nearly independent.
    draws, divergences = fit(family, data, index + 1, 150 if family in BY_TAU else DRAWS)
    # NumPy's default would make intervals from so few draws cover 89%.
    quantiles = np.quantile(draws, [0.05, 0.5, 0.95], axis=0, method="weibull")
    return {"quantiles": quantiles, "divergences": divergences}


def coverage():
    cases = [(KHOUDRAJI, (8, 0.7, 0.9), 0), (KHOUDRAJI, (20, 0.9, 0.97), 0)]
    cases += itertools.product(BY_TAU, [(0.3,), (0.7,)], STEPS)
    table = []
    for family, truth, step in cases:
        study = f"ranks-coverage-{family}-{truth}-{step}-{ROWS}-{TUNE}-{DRAWS}"
        results = repeat(study, SETS, partial(interval, family, truth, step))
        low, median, high = np.transpose([r["quantiles"] for r in results], (1, 0, 2))
        covered = ((low <= truth) & (truth <= high)).mean(axis=0)
        figures = [truth, [step or "none"], [f"{share:.0%}" for share in covered]]
        figures.append([f"{bias:+.3f}" for bias in np.median(median, axis=0) - truth])
        diverged = sum(result["divergences"] > 0 for result in results)
        table.append([family, *(", ".join(map(str, figure)) for figure in figures), diverged])
    header = ["Copula", "Truth", "Rounding (sd)", "90% covers", "Median bias", "Fits that diverged"]
    return markdown_table(header, table)


def both_models(family, truth, index):
    data = draw(family, truth, ROWS, index)
    knots, _ = fit(family, data, index + 1, draws=3000, tune=300)
    model = all_free_model(family, data)
    options = {"draws": 3000, "tune": 300, "chains": 1, "seed": 1, "progress_bar": False}
    posterior = nutpie.sample(nutpie.compile_pymc_model(model), **options).posterior
    free = np.column_stack([posterior[rv.name].values[0] for rv in model.free_RVs[:-1]])
    sizes = [float(az.ess(column[None])) for draws in (knots, free) for column in draws.T]
    return {
        "shift": (knots.mean(axis=0) - free.mean(axis=0)) / free.std(axis=0),
        "ratio": knots.std(axis=0) / free.std(axis=0),
        "size": min(sizes),
    }


def knots():
    table = []
    for family, truth in [("Clayton", (0.9,)), ("Gumbel", (0.9,)), (KHOUDRAJI, (20, 0.9, 0.97))]:
        [result] = repeat(f"ranks-knots-{family}-{truth}", 1, partial(both_models, family, truth))
        figures = [", ".join(f"{x:.2f}" for x in result[name]) for name in ("shift", "ratio")]
        table.append([family, ", ".join(map(str, truth)), *figures, f"{result['size']:.0f}"])
    header = [
        "Copula",
        "Truth",
        "Shift of the mean (sd)",
        "Ratio of the sds",
        "Least effective size",
    ]
    return markdown_table(header, table)


def loo_and_folds(family, index, rows=300, folds=10):
    """Score each fold's pseudo-observations under a fit to the ranks of the other rows."""
    data = draw(KHOUDRAJI, (8, 0.5, 0.9), rows, index)
    model, u = ranks_model(family, data), pml.pseudo_observations(data)
    draws, _ = fit(family, data, 1, draws=1000)
    names = [rv.name for rv in model.free_RVs]
    posterior = dict(zip(names, [*draws.T[:, None], np.zeros((1, len(draws)))], strict=True))
    idata = az.from_dict({"posterior": posterior})
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        pm.compute_log_likelihood(idata, model=model, progressbar=False)
    loo = az.loo(idata, pointwise=True)

    with pm.Model() as plain:
        logp = pm.logp(prior(family), u)
    inputs = [pt.dscalar() for _ in plain.free_RVs]
    density = numpy_function(
        inputs, graph_replace(logp, dict(zip(plain.free_RVs, inputs, strict=True)))
    )
    total = 0.0
    for fold in range(folds):
        held_out = np.arange(rows) % folds == fold
        draws, _ = fit(family, data[~held_out], fold + 1)
        scores = np.array([density(*values)[held_out] for values in draws[::2]])
        total += (logsumexp(scores, axis=0) - np.log(len(scores))).sum()
    return {"loo": loo.elpd, "folds": total, "k": loo.pareto_k.max()}


def loo():
    families, table = [KHOUDRAJI, *BY_TAU], []
    results = [repeat(f"ranks-loo-{f}", 3, partial(loo_and_folds, f)) for f in families]
    for index, found in enumerate(zip(*results, strict=True)):
        pairs = [f"{result['loo']:.1f}, {result['folds']:.1f}" for result in found]
        table.append([index + 1, *pairs, f"{max(result['k'] for result in found):.2f}"])
    return markdown_table(["Data set", *families, "Largest Pareto k"], table)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["calibration", "coverage", "knots", "loo"]:
        print(globals()[name](), end="\n\n", flush=True)

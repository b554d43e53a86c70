"""Is Ranks calibrated, do its intervals cover, and do its knots lose anything?

``python -m tests.studies.ranks [calibration] [coverage] [knots] [loo]``; needs PyMC 6 and nutpie.
"""

import itertools
import logging
import sys
from functools import partial

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from scipy import stats
from scipy.special import logsumexp

import pymc_liebscher as pml
from tests.helpers import evaluate, numpy_function
from tests.studies.calibration import simulate, with_beta
from tests.studies.runner import markdown_table, repeat

ROWS, SETS, TUNE, DRAWS, THINNING = 500, 50, 150, 285, 15
# Rows, rounding, and the number of data sets from the prior.
CALIBRATIONS = [
    (30, 0, 100),
    (30, (1.0, 0.5), 100),
    (300, 0, 300),
    (300, 0.05, 100),
    (300, (1.0, 0.5), 100),
]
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


def sample(model, seed, draws=DRAWS, tune=TUNE):
    # nutpie would compile for 12 s at each table. The gradients make up for so short a warm-up.
    return pm.sample(
        draws,
        tune=tune,
        chains=1,
        model=model,
        random_seed=seed,
        nuts_sampler="pymc",
        init="jitter+adapt_diag_grad",
        progressbar=False,
        compute_convergence_checks=False,
    )


def parameters(model, idata):
    """Return a column of draws for each free variable but the last, the order statistics."""
    return np.column_stack([idata.posterior[rv.name].values[0] for rv in model.free_RVs[:-1]])


def fit(family, data, seed, draws=DRAWS, tune=TUNE):
    """Return draws of the parameters, and the number of divergences."""
    model = ranks_model(family, data)
    idata = sample(model, seed, draws, tune)
    return parameters(model, idata), int(idata.sample_stats["diverging"].sum())


def rank_of_truth(rows, steps, index):
    rng = np.random.default_rng([rows, index])
    truth = rng.gamma(2, 4), *rng.uniform(size=2)
    draws, divergences = fit(KHOUDRAJI, rounded(simulate(rng, rows, *truth), steps), index + 1)
    quantities = with_beta(np.vstack([truth, draws[::THINNING]]))
    return {"ranks": (quantities[1:] < quantities[0]).sum(axis=0), "divergences": divergences}


def calibration():
    levels, table = DRAWS // THINNING + 1, []
    for rows, steps, sets in CALIBRATIONS:
        study = f"ranks-calibration-{rows}-{steps}-{TUNE}-{DRAWS}"
        results = repeat(study, sets, partial(rank_of_truth, rows, steps))
        ranks = np.array([result["ranks"] for result in results])
        counts = [np.bincount(column * 10 // levels, minlength=10) for column in ranks.T]
        pvalues = [f"{stats.chisquare(count).pvalue:.2g}" for count in counts]
        inside = np.mean((ranks > 0) & (ranks < levels - 1))
        diverged = sum(result["divergences"] > 0 for result in results)
        # A lean moves the mean rank, and a wrong width its distance from the middle.
        scores = [
            (value[ranks].mean(axis=0) - value.mean()) * np.sqrt(sets) / value.std()
            for value in (np.arange(levels), np.abs(np.arange(levels) - (levels - 1) / 2))
        ]
        figures = *pvalues, f"{inside:.0%}", f"{np.abs(scores).max():.1f}", diverged
        table.append([rows, steps or "none", sets, *figures])
    header = ["Rows", "Rounding (sd)", "Data sets", "theta", "p", "q", "beta", "In the 90%"]
    return markdown_table([*header, "Largest z", "Fits that diverged"], table)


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
    free = parameters(model, nutpie.sample(nutpie.compile_pymc_model(model), **options))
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
    idata = sample(model, 1, draws=1000)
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
    logging.getLogger("pymc").setLevel(logging.ERROR)
    for name in sys.argv[1:] or ["calibration", "coverage", "knots", "loo"]:
        print(globals()[name](), end="\n\n", flush=True)

"""Is NUTS calibrated for Khoudraji-Clayton, and do its intervals cover when it is given ranks?

Needs nutpie, which compiles the model once and then swaps its data.
"""

from functools import cache, partial

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

import pymc_liebscher as pml
from tests.benchmarks.common import library_model
from tests.helpers import evaluate, numpy_function
from tests.studies.runner import markdown_table, repeat

PRIOR_ROWS, PRIOR_SETS = 100, 500
ROWS, SETS = 500, 200
TUNE, DRAWS, THINNING, BINS = 300, 495, 5, 10
TRUTHS = [(1.0, 0.5, 0.8), (5.0, 0.3, 0.8), (8.0, 0.7, 0.9), (20.0, 0.9, 0.97)]
NAMES = ["theta", "p", "q"]


@cache
def copula_model(rows):
    return nutpie.compile_pymc_model(library_model(np.full((rows, 2), 0.5), mutable=True))


def simulate(rng, rows, theta, p, q):
    """Draw by Marshall and Olkin's frailty, on the log scale, without the package."""
    shape, shapes = 1 / theta, np.array([p, q])
    log_frailty = np.log(rng.gamma(shape + 1, size=rows)) - rng.exponential(size=rows) / shape
    x = np.logaddexp(0, np.log(rng.exponential(size=(rows, 2))) - log_frailty[:, None]) / theta
    return np.exp(-np.minimum(x / shapes, rng.exponential(size=(rows, 2)) / (1 - shapes)))


def fit(data, seed):
    """Return draws of (theta, p, q), and the number of divergences."""
    result = nutpie.sample(
        copula_model(len(data)).with_data(data=data),
        draws=DRAWS,
        tune=TUNE,
        chains=1,
        seed=seed,
        save_warmup=False,
        progress_bar=False,
    )
    draws = np.column_stack([result.posterior[name][0] for name in NAMES])
    return draws, int(result.sample_stats["diverging"].sum())


def with_beta(parameters):
    """Append Blomqvist's beta, 4 C(1/2, 1/2) - 1, which stands for the strength of dependence."""
    theta, p, q = np.transpose(parameters)
    cdf = (2 ** (p * theta) + 2 ** (q * theta) - 1) ** (-1 / theta) * 2 ** (p + q - 2)
    return np.column_stack([parameters, 4 * cdf - 1])


@cache
def log_likelihood():
    parameters, u = pt.dmatrix(), pt.dmatrix()
    copula = pml.KhoudrajiClayton.dist(*(parameters[:, j, None] for j in range(3)))
    return numpy_function([parameters, u], pm.logp(copula, u).sum(axis=-1))


def rank_of_truth(index):
    rng = np.random.default_rng([0, index])
    truth = rng.gamma(2, 4), *rng.uniform(size=2)
    u = simulate(rng, PRIOR_ROWS, *truth)
    draws, divergences = fit(u, index + 1)
    parameters = np.vstack([truth, draws[::THINNING]])
    # The likelihood depends on the data, so it would expose a posterior that ignored them.
    quantities = np.column_stack([with_beta(parameters), log_likelihood()(parameters, u)])
    return {"ranks": (quantities[1:] < quantities[0]).sum(axis=0), "divergences": divergences}


def calibration_table():
    results = repeat(f"calibration-{PRIOR_ROWS}-{TUNE}-{DRAWS}", PRIOR_SETS, rank_of_truth)
    levels = DRAWS // THINNING + 1
    rows = []
    labels = [*NAMES, "Blomqvist's beta", "log-likelihood"]
    for label, ranks in zip(labels, np.transpose([r["ranks"] for r in results]), strict=True):
        counts = np.bincount(ranks * BINS // levels, minlength=BINS)
        inside = np.mean((ranks >= 0.05 * levels) & (ranks < 0.95 * levels))
        pvalue = stats.chisquare(counts).pvalue
        rows.append([label, " ".join(map(str, counts)), f"{pvalue:.2f}", f"{inside:.0%}"])
    table = markdown_table(["Quantity", "Ranks, by tenth", "Chi-square p", "In the 90%"], rows)
    diverged = sum(result["divergences"] > 0 for result in results)
    return f"{table}\n\n{diverged} of {PRIOR_SETS} fits had a divergence."


def summary(truth, given, index):
    u = simulate(np.random.default_rng([1, index]), ROWS, *truth)
    data = pml.pseudo_observations(u) if given == "ranks" else u
    draws = with_beta(fit(data, index + 1)[0])
    return {"quantiles": np.quantile(draws, [0.05, 0.5, 0.95], axis=0)}


def coverage_row(truth, given):
    study = "-".join(map(str, ["coverage", given, *truth, ROWS, TUNE, DRAWS]))
    results = repeat(study, SETS, partial(summary, truth, given))
    low, median, high = np.transpose([result["quantiles"] for result in results], (1, 0, 2))
    error = with_beta([truth]) - median
    # By how much each interval must be stretched about its median to reach the truth.
    stretch = error / np.where(error > 0, high - median, low - median)
    tau = float(evaluate(pml.kendall_tau(pml.KhoudrajiClayton.dist(*truth))))
    return [
        ", ".join(f"{value:g}" for value in truth),
        f"{tau:.2f}",
        given,
        *(f"{share:.0%}" for share in np.mean(stretch <= 1, axis=0)),
        f"{np.median(median[:, 0]) / truth[0] - 1:+.0%}",
        f"{np.quantile(stretch, 0.9, axis=0).max():.1f}",
    ]


def coverage_table():
    rows = [coverage_row(truth, given) for truth in TRUTHS for given in ("uniforms", "ranks")]
    header = ["theta, p, q", "tau", "Given", *NAMES, "beta", "Bias of theta", "Stretch"]
    return markdown_table(header, rows)


if __name__ == "__main__":
    print(calibration_table(), end="\n\n", flush=True)
    print(coverage_table())

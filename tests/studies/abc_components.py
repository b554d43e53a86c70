"""The posterior of K from SMC beside long rejection runs, on one data set with K = 3.

Run as ``python -m tests.studies.abc_components [runs]``.
"""

from functools import cache

import numpy as np

import pymc_liebscher as pml
from tests.helpers import evaluate
from tests.studies.abc_common import N, comonotonic_model, repetitions, run_smc
from tests.studies.runner import markdown_table, repeat

EXPONENTS = [[0.1, 0.3, 0.6], [0.5, 0.35, 0.15]]
SIMULATIONS = 100_000
# The kernel must vanish on the rest, which are mostly K = 2: the best tenth lacks 1% of its weight.
KEPT = 30_000


@cache
def model(replicates):
    u = evaluate(pml.ComonotonicLiebscher.dist(EXPONENTS, size=N), 8)
    return comonotonic_model(pml.pseudo_observations(u), replicates=replicates)


def shares(counts, weights=None):
    totals = np.bincount(np.minimum(counts, 6) - 2, weights, minlength=5)
    return totals / totals.sum()


def run(index):
    rng = np.random.default_rng([8, index])
    single, default = model(1), model(None)
    idata = pml.sample_rejection_abc(KEPT, SIMULATIONS, single, rng, progressbar=False)
    counts, distances = idata.posterior["K"].values[0], idata.sample_stats["distance"].values[0]
    kernel = np.exp(-0.5 * (distances / single["u_epsilon"].get_value()) ** 2)
    return {
        "SMC, `replicates=1`": shares(*run_smc(single, [single["K"]], rng)),
        "Rejection, weighted by the same kernel": shares(counts, kernel),
        "SMC, defaults": shares(*run_smc(default, [default["K"]], rng)),
        "Rejection, the best 100": shares(counts[np.argsort(distances)[:100]]),
        "Rejection, the best 3,000": shares(counts[np.argsort(distances)[:3000]]),
    }


def main():
    results = repeat("abc_components", repetitions(5), run)
    prior = shares(np.arange(2, 11), np.arange(1, 10) ** -2.0)
    rows = [["Prior", *(f"{share:.2f}" for share in prior)]]
    for name in results[0]:
        runs = np.array([result[name] for result in results])
        errors = runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
        rows.append([name, *map("{:.2f} ± {:.2f}".format, runs.mean(axis=0), errors)])
    print(markdown_table(["K", 2, 3, 4, 5, "6 or more"], rows))


if __name__ == "__main__":
    main()

"""Default SMC-ABC beside the paper's procedure: Pickands error and coverage of 90% intervals.

Run as ``python -m tests.studies.abc_accuracy [data sets per K]``.
"""

from functools import partial

import numpy as np

import pymc_liebscher as pml
from tests.helpers import evaluate
from tests.studies.abc_common import (
    comonotonic_model,
    distinct_share,
    paper_procedure,
    prior_data,
    repetitions,
    run_smc,
)
from tests.studies.runner import markdown_table, repeat

COMPONENTS = (2, 3, 4, 5)
GRID = np.linspace(0, 1, 101)
QUARTILES = [25, 50, 75]


def pickands(exponents):
    p, q = exponents[..., 0, :, None], exponents[..., 1, :, None]
    return np.maximum(p * (1 - GRID), q * GRID).sum(axis=-2)


def quantities(exponents):
    """Return tau, then A(t) at the quartiles."""
    tau = evaluate(pml.kendall_tau(pml.ComonotonicLiebscher.dist(exponents)))
    return np.concatenate([tau[..., None], pickands(exponents)[..., QUARTILES]], axis=-1)


def run(index, known):
    components = COMPONENTS[index % len(COMPONENTS)]
    rng = np.random.default_rng([1, index])
    truth, u = prior_data(rng, components)
    given = components if known else None
    paper = paper_procedure(u, rng, given).posterior["exponents"].values[0]
    model = comonotonic_model(pml.pseudo_observations(u), given)
    [smc] = run_smc(model, [model["exponents"]], rng)
    low, high = np.quantile(quantities(smc), [0.05, 0.95], axis=0)
    true = quantities(truth)
    return {
        "K": components,
        "paper": np.abs(pickands(paper) - pickands(truth)).mean(),
        "smc": np.abs(pickands(smc) - pickands(truth)).mean(),
        # Where A(t) = max(t, 1 - t), truth and interval coincide up to rounding.
        "covered": (low - 1e-9 <= true) & (true <= high + 1e-9),
        "distinct": distinct_share(smc),
    }


def summary(results):
    paper, smc, covered, distinct = (
        np.array([r[name] for r in results]) for name in ("paper", "smc", "covered", "distinct")
    )
    ratio = smc.mean() / paper.mean()
    error = (smc - ratio * paper).std(ddof=1) / np.sqrt(len(smc)) / paper.mean()
    return [
        len(results),
        f"{100 * paper.mean():.2f}",
        f"{100 * smc.mean():.2f}",
        f"{ratio:.2f} ± {error:.2f}",
        *(f"{share:.0%}" for share in covered.mean(axis=0)),
        f"{distinct.mean():.0%}",
    ]


def main():
    count = repetitions(25) * len(COMPONENTS)
    header = ["K", "Data sets", "Paper's error x 100", "SMC's error x 100", "Ratio"]
    header += ["Covers tau", "A(.25)", "A(.5)", "A(.75)", "Distinct"]
    for known, title in ((True, "K known"), (False, "K unknown, with the Zipf prior")):
        study = "abc_accuracy_known" if known else "abc_accuracy_zipf"
        results = repeat(study, count if known else count // 2, partial(run, known=known))
        rows = [[k, *summary([r for r in results if r["K"] == k])] for k in COMPONENTS]
        print(f"{title}:\n\n{markdown_table(header, [*rows, ['All', *summary(results)]])}\n")


if __name__ == "__main__":
    main()

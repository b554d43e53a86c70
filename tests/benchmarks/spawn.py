"""The time of a draw in spawned workers, as on macOS and Windows, beside that in forked ones."""

import logging

import numpy as np
import pymc as pm

import pymc_liebscher as pml
from tests.benchmarks.common import microseconds, report, simulate

ROUNDS = 3


def seconds_per_draw(model, context):
    """Return the workers' CPU time. With one seed, both kinds of them take the same steps."""
    idata = pm.sample(
        1000,
        tune=300,
        chains=2,
        cores=2,
        model=model,
        mp_ctx=context,
        nuts_sampler="pymc",
        random_seed=1,
        progressbar=False,
        compute_convergence_checks=False,
    )
    return float(idata.sample_stats["process_time_diff"].mean())


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.WARNING)
    with pm.Model() as model:
        pml.Ranks("x", pml.copula_prior("Khoudraji-Gumbel"), observed=simulate(300))
    times = [[seconds_per_draw(model, way) for way in ("fork", "spawn")] for _ in range(ROUNDS)]
    fork, spawn = np.median(times, axis=0)
    report(
        "A draw of Khoudraji-Gumbel in Ranks, n = 300",
        ["Fork, µs", "Spawn, µs", "Ratio"],
        [[microseconds(fork), microseconds(spawn), f"{spawn / fork:.2f}"]],
    )

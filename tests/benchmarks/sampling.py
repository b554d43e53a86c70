"""Effective draws per second of the library's model and the hand-written one, by sampler."""

import importlib.util
import logging
import time

import arviz as az
import pymc as pm

from tests.benchmarks.common import baseline_model, library_model, report, simulate

SETTINGS = {"draws": 1000, "tune": 500, "chains": 1, "cores": 1}


def with_pymc(model):
    """Return the result and its CPU time, from the first tuning step to the last draw."""
    stamps = []
    result = pm.sample(
        **SETTINGS,
        model=model,
        nuts_sampler="pymc",
        random_seed=1,
        progressbar=False,
        compute_convergence_checks=False,
        callback=lambda **_: stamps.append(time.process_time()),
    )
    return result, stamps[-1] - stamps[0]


def with_nutpie(model):
    import nutpie

    compiled = nutpie.compile_pymc_model(model)
    start = time.process_time()
    result = nutpie.sample(compiled, **SETTINGS, seed=1, progress_bar=False)
    return result, time.process_time() - start


def rows():
    samplers = {"PyMC's NUTS": with_pymc}
    if importlib.util.find_spec("nutpie"):
        samplers["nutpie"] = with_nutpie
    u = simulate(10_000)
    for label, sample in samplers.items():
        rates, seconds = [], []
        for build in (library_model, baseline_model):
            result, elapsed = sample(build(u))
            sizes = az.ess(result, var_names=["theta", "p", "q"])
            rates.append(min(float(sizes[name]) for name in ("theta", "p", "q")) / elapsed)
            seconds.append(elapsed)
        ratios = rates[0] / rates[1], seconds[1] / seconds[0]
        yield [label, *(f"{figure:.1f}" for figure in (*rates, *ratios))]


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.WARNING)
    report(
        "Effective draws per CPU second, of the worst parameter, n = 10,000",
        ["Sampler", "Library", "Hand-written", "Ratio", "Ratio of run times"],
        rows(),
    )

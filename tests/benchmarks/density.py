"""Time a model's logp and gradient against a hand-written model and two other libraries."""

from functools import partial

import numpy as np
import pymc as pm
import pyvinecopulib
import rcopula

import pymc_liebscher as pml
from tests.benchmarks.common import (
    baseline_model,
    gradient_call,
    library_model,
    microseconds,
    report,
    seconds_per_call,
    simulate,
)
from tests.compare import assert_allclose

SHAPES = np.array([0.3, 0.8])
# Each family's parameter, and its name in rcopula.
FAMILIES = {
    "Clayton": (5.0, "ClaytonCopula"),
    "Gumbel": (3.0, "GumbelCopula"),
    "Frank": (8.0, "FrankCopula"),
    "Joe": (3.0, "JoeCopula"),
    "AliMikhailHaq": (0.6, "AMHCopula"),
    "GumbelBarnett": (0.5, None),
    "Galambos": (2.0, "GalambosCopula"),
    "HuslerReiss": (2.0, "HuslerReissCopula"),
    "Gaussian": (0.7, "GaussianCopula"),
}


def row(label, ours, theirs):
    fast, slow = seconds_per_call(ours, theirs)
    return [label, microseconds(fast), microseconds(slow), f"{slow / fast:.1f}"]


def against_baseline():
    logit = np.log(SHAPES / (1 - SHAPES))
    truth = {"theta_log__": np.log(5.0), "p_interval__": logit[0], "q_interval__": logit[1]}
    for n, mutable in ((10_000, False), (500, False), (10_000, True)):
        models = [build(simulate(n), mutable) for build in (library_model, baseline_model)]
        calls = [gradient_call(model, **truth) for model in models]
        assert_allclose(np.hstack(calls[0]()), np.hstack(calls[1]()), rtol=1e-8)
        yield row(f"n = {n:,}" + ", in `pm.Data`" * mutable, *calls)


def against_libraries():
    u = simulate(10_000)
    for name, (theta, peer) in FAMILIES.items():
        with pm.Model() as model:
            family = getattr(pml, name).dist(pm.Flat("theta", initval=theta))
            pml.Khoudraji("u", family, pm.Uniform("shapes", shape=2, initval=SHAPES), observed=u)
        ours = gradient_call(model)
        if peer is None:
            yield [name, microseconds(*seconds_per_call(ours)), "", ""]
            continue
        others = {}
        base = getattr(rcopula, peer)(theta)
        copula = rcopula.KhoudrajiCopula(rcopula.IndependenceCopula(2), base, SHAPES)
        others["rcopula"] = partial(copula.logpdf, u)
        if name == "Gumbel":
            parameters = np.array([*SHAPES, theta])[:, None]
            tawn = pyvinecopulib.Bicop(family=pyvinecopulib.BicopFamily.tawn, parameters=parameters)
            others["pyvinecopulib"] = partial(tawn.loglik, np.asfortranarray(u))
        likelihood = ours()[0] - np.log(SHAPES * (1 - SHAPES)).sum()
        for library, theirs in others.items():
            assert_allclose(np.sum(theirs()), likelihood, rtol=1e-6)
            yield row(f"{name}, `{library}`", ours, theirs)


if __name__ == "__main__":
    report(
        "Khoudraji-Clayton, logp and gradient",
        ["Data", "Library, µs", "Hand-written, µs", "Ratio"],
        against_baseline(),
    )
    report(
        "Each family times independence, n = 10,000",
        ["Family, other library", "Logp and gradient, µs", "Their value alone, µs", "Ratio"],
        against_libraries(),
    )

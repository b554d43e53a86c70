"""Error, time and memory of the quadratures: ``python -m tests.benchmarks.measures``."""

import resource
import time
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pymc_liebscher as pml
from pymc_liebscher.measures import extreme, kendall, quadrature, singular
from tests.helpers import evaluate
from tests.studies.runner import markdown_table

DRAWS, CHECKED = 4000, 60
RULES = [
    (quadrature, "_OUTER_NODES"),
    (quadrature, "_OUTER_NODES_IF_CROSSING"),
    (quadrature, "_PANEL_NODES"),
    (extreme, "_PANEL_NODES"),
    (kendall, "_PANEL_NODES"),
    (singular, "_NODES"),
]


def minimum():
    return pml.Comonotonic.dist()


def rotated(copula):
    return pml.Rotated.dist(copula, [True, False])


COPULAS = {
    "Khoudraji-Clayton": lambda theta, s: pml.Khoudraji.dist(pml.Clayton.dist(theta), s),
    "Khoudraji-Gumbel": lambda theta, s: pml.Khoudraji.dist(pml.Gumbel.dist(theta), s),
    "Khoudraji-Frank, negative": lambda theta, s: pml.Khoudraji.dist(pml.Frank.dist(-theta), s),
    "Clayton x comonotonic": lambda theta, s: pml.Khoudraji.dist(
        pml.Clayton.dist(theta), s, minimum()
    ),
    "rotated Clayton x comonotonic": lambda theta, s: pml.Khoudraji.dist(
        rotated(pml.Clayton.dist(theta)), s, minimum()
    ),
}


def parameters(count):
    """Theta is log-uniform on (1, 1000), and the shapes lean toward 0 and 1."""
    rng = np.random.default_rng(0)
    return np.exp(rng.uniform(0, np.log(1000), count)), rng.beta(0.7, 0.4, (count, 2))


def errors(build):
    """Return the largest distances from a rule with three times the nodes on each axis."""
    copula, levels = build(*parameters(CHECKED)), np.array([0.003, 0.05, 0.4])[:, None]

    def values():
        measures = pml.kendall_tau, pml.spearman_rho, pml.singular_mass
        return evaluate([*(f(copula) for f in measures), pml.kendall_function(copula, levels)])

    usual = values()
    with ExitStack() as stack:
        for module, name in RULES:
            stack.enter_context(mock.patch.object(module, name, 3 * getattr(module, name)))
        return [f"{np.abs(a - b).max():.0e}" for a, b in zip(usual, values(), strict=True)]


def seconds(build):
    inputs = [pt.dvector(), pt.tensor(shape=(None, 2))]
    function = pm.compile(inputs, pml.kendall_tau(build(*inputs)))
    function(*parameters(2))
    start = time.process_time()
    function(*parameters(DRAWS))
    return f"{time.process_time() - start:.1f}"


def main():
    times = [seconds(build) for build in COPULAS.values()]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    rows = [
        [name, *errors(build), t] for (name, build), t in zip(COPULAS.items(), times, strict=True)
    ]
    header = ["Copula", "tau", "rho", "singular mass", "K(t)", f"seconds for {DRAWS} taus"]
    print(markdown_table(header, rows))
    print(f"\nPeak memory of the process after the timings: {peak:.0f} MB")


if __name__ == "__main__":
    main()

"""Time and peak memory of logp and gradient as rows, components and dimensions are added."""

import tracemalloc

import numpy as np
import pymc as pm

import pymc_liebscher as pml
from tests.benchmarks.common import gradient_call, library_model, report, seconds_per_call, simulate

ROWS = 1000


def figures(call):
    """Return milliseconds and peak megabytes; tracemalloc sees NumPy's arrays and Numba's."""
    (seconds,) = seconds_per_call(call, rounds=5)
    tracemalloc.start()
    call()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return f"{seconds * 1e3:.3g}", f"{peak / 1e6:.2f}"


def by_rows():
    mutable = library_model(simulate(ROWS), mutable=True)
    call = gradient_call(mutable)
    for n in (1000, 10_000, 100_000, 1_000_000):
        u = simulate(n)
        mutable.set_data("data", u)
        yield [f"{n:,}", *figures(gradient_call(library_model(u))), *figures(call)]


def product(components, d):
    """Measure a product of families, with free parameters and exponents."""
    u = np.random.default_rng(d).uniform(size=(ROWS, d))
    with pm.Model() as model:
        theta = 1 + pm.Gamma("theta", 2, 1, shape=len(components))
        copulas = [
            family.dist(d=d) if family is pml.Independence else family.dist(theta[k], d=d)
            for k, family in enumerate(components)
        ]
        exponents = pm.Dirichlet("exponents", np.ones((d, len(components))))
        pml.Liebscher("u", copulas, exponents, observed=u)
    return [len(components), d, *figures(gradient_call(model))]


def by_structure():
    for count in (2, 10, 50):
        yield ["Clayton, K times", *product([pml.Clayton] * count, 2)]
    for d in (2, 10, 50):
        yield ["Clayton, independence", *product([pml.Clayton, pml.Independence], d)]


if __name__ == "__main__":
    costs = ["Time, ms", "Peak memory, MB"]
    report("Khoudraji-Clayton", ["Rows", *costs, "In `pm.Data`, ms", "In `pm.Data`, MB"], by_rows())
    report(
        f"Products, n = {ROWS:,}",
        ["Components", "K", "d", *costs],
        by_structure(),
    )

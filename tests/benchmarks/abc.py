"""The speed of ABC against NumPy. Run as ``python -m tests.benchmarks.abc [steps] [fits]``."""

import sys
import time
import tracemalloc

import numpy as np
import pymc as pm
from scipy.stats import rankdata

import pymc_liebscher as pml
from tests.benchmarks.common import microseconds, report, seconds_per_call
from tests.studies.abc_common import comonotonic_model, prior_data, run_smc

EXPONENTS = np.array([[0.1, 0.3, 0.6], [0.5, 0.35, 0.15]])
RNG = np.random.default_rng(0)


def numpy_step():
    """Draw one sample and rank it, on the log scale and along rows: the fastest plain way."""
    x = (RNG.standard_exponential((3, 1, 500)) / EXPONENTS.T[:, :, None]).min(axis=0)
    return rankdata(np.exp(-x), axis=1)


def simulator_model(**options):
    u = pml.pseudo_observations(np.random.default_rng(0).random((500, 2)))
    with pm.Model() as model:
        a = pm.Uniform("a", shape=(2, 2))
        exponents = pm.Deterministic("exponents", pml.sort_components(pml.stick_breaking(a)))
        copula = pml.ComonotonicLiebscher.dist(exponents)
        pml.Simulator("u", copula, observed=u, epsilon=0.01, **options)
    return model


def logp_call(model):
    """Return the call that SMC makes for each particle."""
    function = model.compile_fn(model.datalogp, inputs=model.value_vars, point_fn=False)
    function.trust_input = True
    position = np.array([[0.5, -0.3], [-1.0, 1.2]])
    return lambda: function(position)


def reject(model, simulations=10_000):
    pml.sample_rejection_abc(300, simulations, model, random_seed=0, progressbar=False)


def wall_seconds(call, repeats=1):
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - start) / repeats


def against_numpy():
    model = simulator_model()
    single = logp_call(simulator_model(replicates=1))
    step, logp, logp_single = seconds_per_call(numpy_step, logp_call(model), single)
    reject(model)
    pairs = [
        (wall_seconds(numpy_step, 2000), wall_seconds(lambda: reject(model))) for _ in range(3)
    ]
    wall_step, rejection = np.median(pairs, axis=0)
    rows = [
        ["one `Simulator` logp, default: three simulations", logp, step, 0.5],
        ["the same with `replicates=1`", logp_single, step, 0.5],
        ["10,000 rejection simulations, wall time of the call", rejection, 10_000 * wall_step, 0.4],
    ]
    report(
        "ABC at n = 500, K = 3",
        ["Work", "Time, µs", "NumPy draws and `rankdata`, µs", "Ratio", "Target"],
        [
            [work, microseconds(ours), microseconds(theirs), f"{ours / theirs:.2f}", target]
            for work, ours, theirs, target in rows
        ],
    )
    return model


def one_simulation(n, d, components):
    exponents = RNG.dirichlet(np.ones(components), d)
    with pm.Model() as model:
        copula, u = pml.ComonotonicLiebscher.dist(exponents), RNG.random((n, d))
        pml.Simulator("u", copula, observed=u, epsilon=1, replicates=1)
    logp = model.compile_logp()
    [seconds] = seconds_per_call(lambda: logp({}), rounds=3)
    return [f"{n:,}", d, components, microseconds(seconds), f"{seconds / n / d * 1e9:.0f}"]


def peak_megabytes(model, simulations):
    tracemalloc.start()
    reject(model, simulations)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return f"{peak / 1e6:.1f}"


def whole_fit(components, distance):
    rng = np.random.default_rng([5, components or 0])
    u, start = pml.pseudo_observations(prior_data(rng, components or 3)[1]), time.process_time()
    run_smc(comonotonic_model(u, components, distance=distance), rng, draws=2000, chains=2)
    return time.process_time() - start


def fits():
    """The CPU time of the pilot and of PyMC's default on two cores: two chains of 2,000."""
    distances, rows = ("learned", "hilbert"), []
    for distance in distances:
        whole_fit(2, distance)  # compiles
    for components in (2, 3, 5, None):
        learned, hilbert = (whole_fit(components, distance) for distance in distances)
        figures = f"{learned:.0f}", f"{hilbert:.0f}", f"{learned / hilbert:.2f}"
        rows.append([components or "unknown", *figures])
    report("A whole fit", ["K", "Learned, s", "Hilbert, s", "Ratio"], rows)


def steps():
    model = against_numpy()
    sizes = [(1000, 2, 3), (30_000, 2, 3), (1_000_000, 2, 3), (1000, 2, 50), (1000, 50, 3)]
    header = ["n", "d", "K", "Time, µs", "Per number, ns"]
    report("One logp with one simulation", header, [one_simulation(*size) for size in sizes])
    rows = [[f"{count:,}", peak_megabytes(model, count)] for count in (10_000, 50_000)]
    report("Memory of rejection ABC", ["Simulations", "Peak, MB"], rows)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["steps", "fits"]:
        globals()[name]()

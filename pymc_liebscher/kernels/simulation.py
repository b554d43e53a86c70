"""The steps of ABC without Python: simulate, match margins, and measure or summarise.

Samples are x = -log u, of shape (samples, d, n). Every argument is an array, as in a graph.
"""

import numpy as np
from numba import uint64

from pymc_liebscher.kernels.exponentials import fill_exponential, mix
from pymc_liebscher.kernels.hilbert import hilbert_ranks, mean_distance
from pymc_liebscher.kernels.ranks import break_ties, order_uniforms
from pymc_liebscher.kernels.summaries import add_summaries
from pymc_liebscher.numerics.jit import jit


@jit(nogil=True, error_model="numpy")
def draw_shocks(weights: np.ndarray, seeds: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Draw ``sizes[0]`` samples of ``sizes[1]`` rows for each seed and its ``Copula.shocks``."""
    (_, d, shocks), (replicates, n) = weights.shape, sizes
    x, shock = np.full((len(seeds) * replicates, d, n), np.inf), np.empty(n)
    for s in range(len(seeds)):
        state = mix(uint64(seeds[s]))
        for sample in range(s * replicates, (s + 1) * replicates):
            for m in range(shocks):
                drawn = False
                for j in range(d):
                    if weights[s, j, m] > 0:
                        if not drawn:
                            state, drawn = fill_exponential(state, shock), True
                        _lower(x[sample, j], shock, 1 / weights[s, j, m])
    return x


@jit(nogil=True)
def _lower(column: np.ndarray, shock: np.ndarray, scale: float) -> None:
    for i in range(len(column)):
        scaled = shock[i] * scale
        column[i] = scaled if scaled < column[i] else column[i]


@jit(nogil=True)
def hilbert_distances(
    x: np.ndarray,
    match_margins: np.ndarray,
    points: np.ndarray,
    values: np.ndarray,
    run_starts: np.ndarray,
    splits: np.ndarray,
) -> np.ndarray:
    """Return (samples, 1) distances from a ``SortedSample``; inf where a simulation failed."""
    samples, d, n = x.shape
    distances, order = np.full((samples, 1), np.inf), np.empty((d, n), np.uint32)
    ordered = values.copy()
    for s in range(samples):
        if not order_uniforms(x[s], order):
            continue
        if not match_margins[0]:
            for j in range(d):
                for place in range(n):
                    ordered[j, place] = np.exp(-x[s, j, order[j, place]])
        elif run_starts.size:
            break_ties(order, run_starts)
        distances[s, 0] = mean_distance(points, ordered, hilbert_ranks(order, splits))
    return distances


@jit(nogil=True)
def summarise(
    x: np.ndarray,
    match_margins: np.ndarray,
    values: np.ndarray,
    logs: np.ndarray,
    plan: np.ndarray,
    observed: np.ndarray,
) -> np.ndarray:
    """Return each sample's raw summaries less the ``observed`` ones; inf where a simulation failed.

    ``values`` are the observed columns, sorted, and ``logs`` their negative logarithms.
    """
    samples, d, n = x.shape
    discrepancies, order = np.empty((samples, len(observed))), np.empty((d, n), np.uint32)
    u, matched = np.empty((d, n)), np.empty((d, n))
    for s in range(samples):
        valid = order_uniforms(x[s], order)
        for k in range(len(observed)):
            discrepancies[s, k] = -observed[k] if valid else np.inf
        if not valid:
            continue
        for j in range(d):
            for place in range(n):
                row = order[j, place]
                if match_margins[0]:
                    u[j, row], matched[j, row] = values[j, place], logs[j, place]
                else:
                    matched[j, row] = min(max(x[s, j, row], 1e-300), 700.0)
                    u[j, row] = np.exp(-matched[j, row])
        add_summaries(u, matched, plan, discrepancies[s])
    return discrepancies


@jit(nogil=True, fastmath={"reassoc", "contract"})
def _total_discrepancies(x: np.ndarray, weights: np.ndarray, *data: np.ndarray) -> np.ndarray:
    raw, total = summarise(x, *data), np.zeros(len(weights))
    for s in range(len(x)):
        if raw[s, 0] == np.inf:
            return np.full(len(weights), np.inf)
        for k in range(len(weights)):
            discrepancy = 0.0
            for i in range(raw.shape[1]):
                discrepancy += weights[k, i] * raw[s, i]
            total[k] += discrepancy
    return total


@jit(nogil=True)
def _within(discrepancies: np.ndarray, reach: np.ndarray) -> bool:
    square = 0.0
    for k in range(len(discrepancies)):
        square += (discrepancies[k] / reach[k]) ** 2
    return square <= 1


@jit(nogil=True)
def learned_discrepancies(
    x: np.ndarray, weights: np.ndarray, reach: np.ndarray, *data: np.ndarray
) -> np.ndarray:
    """Return the samples' mean discrepancy in each learned summary, which is a row of ``weights``.

    If the first sample is out of ``reach``, as most are, the others cannot matter and are skipped.
    ``data`` are the further arguments of ``summarise``.
    """
    first = _total_discrepancies(x[:1], weights, *data)
    if not _within(first, reach):
        return first
    return (first + _total_discrepancies(x[1:], weights, *data)) / len(x)


@jit(nogil=True)
def learned_discrepancies_of_shocks(
    shocks: np.ndarray,
    seeds: np.ndarray,
    sizes: np.ndarray,
    weights: np.ndarray,
    reach: np.ndarray,
    *data: np.ndarray,
) -> np.ndarray:
    """Join ``draw_shocks`` and ``learned_discrepancies``, so that no skipped sample is drawn."""
    x = draw_shocks(shocks, seeds, np.array([1, sizes[1]]))
    first = _total_discrepancies(x, weights, *data)
    if not _within(first, reach):
        return first
    x = draw_shocks(shocks, seeds, sizes)
    return (first + _total_discrepancies(x[1:], weights, *data)) / len(x)

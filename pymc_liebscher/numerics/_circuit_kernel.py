"""A circuit and its reverse pass in Numba, one row at a time.

Sums run on the linear scale while that is safe, which saves an exponential per term.
"""

import numpy as np
from numba import njit

# A factor that underflowed, times one under exp(_LARGEST_LOG), is negligible beside _SMALLEST_SUM.
_LARGEST_LOG = 100.0
_SMALLEST_SUM = 1e-200


@njit(cache=True)
def _linear(log_value: float) -> float:
    return np.exp(log_value) if log_value < _LARGEST_LOG else np.inf


@njit(cache=True, error_model="numpy")
def run(
    entries: np.ndarray, pairs: np.ndarray, starts: np.ndarray, results: np.ndarray, reverse: bool
) -> np.ndarray:
    """Fill ``results``; or, in ``reverse``, read it as cotangents and return the entries' own."""
    inputs, rows = entries.shape
    size = inputs + len(starts) - 1
    first_result = size - len(results)
    logs, values, sums, weights = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    gradient = np.empty((inputs, rows if reverse else 0))
    for row in range(rows):
        for node in range(inputs):
            logs[node] = entries[node, row]
            values[node] = _linear(logs[node])
        for node in range(inputs, size):
            start, stop = starts[node - inputs], starts[node - inputs + 1]
            total = 0.0
            for term in range(start, stop):
                total += values[pairs[term, 0]] * values[pairs[term, 1]]
            if _SMALLEST_SUM < total < np.inf:
                logs[node], sums[node] = np.log(total), total
            else:
                largest, total = -np.inf, 0.0
                for term in range(start, stop):
                    largest = max(largest, logs[pairs[term, 0]] + logs[pairs[term, 1]])
                for term in range(start, stop):
                    total += np.exp(logs[pairs[term, 0]] + logs[pairs[term, 1]] - largest)
                logs[node], sums[node] = largest + np.log(total), 0.0
            values[node] = _linear(logs[node])
        for node in range(size):
            weights[node] = 0.0
            if node >= first_result and reverse:
                weights[node] = results[node - first_result, row]
            elif node >= first_result:
                results[node - first_result, row] = logs[node]
        if not reverse:
            continue
        for node in range(size - 1, inputs - 1, -1):
            for term in range(starts[node - inputs], starts[node - inputs + 1]):
                a, b = pairs[term, 0], pairs[term, 1]
                if sums[node] > 0:
                    share = values[a] * values[b] / sums[node]
                else:
                    share = np.exp(logs[a] + logs[b] - logs[node])
                weights[a] += weights[node] * share
                weights[b] += weights[node] * share
        for node in range(inputs):
            gradient[node, row] = weights[node]
    return gradient

"""Simulations as tasks for an executor. Their results never depend on who runs them."""

import os
from concurrent.futures import Executor
from functools import lru_cache
from typing import Any

import cloudpickle
import numpy as np

from pymc_liebscher.abc.comparison import Comparison

_NUMBERS_PER_TASK = 500_000
_MAX_SIMULATIONS_PER_TASK = 500


def check_executor(executor: Any) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not a {type(executor).__name__}. For "
            "a Dask client, pass client.get_executor()."
        )


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def task_size(comparison: Comparison) -> int:
    size = min(_NUMBERS_PER_TASK // comparison.observed.size, _MAX_SIMULATIONS_PER_TASK)
    # A distance in Python is slower, and an interrupt should not wait.
    return max(size if comparison.kernel else size // 10, 1)


def pack(comparison: Comparison) -> bytes:
    """Return a job for ``simulate``, compiled once: threads share it, and forks inherit it."""
    job = cloudpickle.dumps(comparison)
    _load(job).sampler.prepare()
    return job


@lru_cache(maxsize=1)
def _load(job: bytes) -> Comparison:
    return cloudpickle.loads(job)


def simulate(job: bytes, *arguments: Any) -> np.ndarray:
    """Return ``Comparison.discrepancies``."""
    return _load(job).discrepancies(*arguments)


def distances(job: bytes, weights: np.ndarray, *arguments: Any) -> np.ndarray:
    """Return the length of the weighted discrepancies of one simulation for each seed."""
    with np.errstate(invalid="ignore"):
        lengths = np.linalg.norm(simulate(job, 1, *arguments)[:, 0] @ weights, axis=1)
    return np.where(np.isnan(lengths), np.inf, lengths)

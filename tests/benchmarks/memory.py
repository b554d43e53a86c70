"""The memory that stays after a model is built, compiled, called and dropped.

``python -m tests.benchmarks.memory 20`` takes 20 models of each kind, in place of 200.
"""

import gc
import sys
import tempfile

import numpy as np
import psutil
import pymc as pm

import pymc_liebscher as pml
from tests.benchmarks.common import gradient_call, report, seconds_in_new_process

ROWS, WARM_UP = 150, 3
KINDS = {
    "Plain PyMC": lambda theta, u: pm.Normal("u", pm.Normal("mu", shape=2), theta, observed=u),
    "`Clayton`": lambda theta, u: pml.Clayton("u", theta, observed=u),
    "`Ranks`": lambda theta, u: pml.Ranks("u", pml.Clayton.dist(theta), observed=u),
}


def megabytes_per_model(kind, count, new_data):
    sizes = []
    for number in range(WARM_UP + count):
        u = np.random.default_rng(number if new_data else 0).random((ROWS, 2))
        with pm.Model() as model:
            KINDS[kind](pm.Gamma("theta", 2, 0.25), u)
        gradient_call(model)()
        del model
        gc.collect()
        sizes.append(psutil.Process().memory_info().rss / 1e6)
    return (sizes[-1] - sizes[WARM_UP - 1]) / count


def in_new_process(*arguments):
    """Caches start empty, or an earlier run's data would not be new."""
    code = f"from {__spec__.name} import *; print(megabytes_per_model(*{arguments!r}))"
    with tempfile.TemporaryDirectory() as cache:
        return f"{seconds_in_new_process('-c', code, cache=cache):.2f}"


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    report(
        f"MB left by each of {count} models, n = {ROWS}",
        ["Model", "The same data", "New data"],
        [[kind, *(in_new_process(kind, count, new) for new in (False, True))] for kind in KINDS],
    )

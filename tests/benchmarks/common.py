"""The models that the benchmarks share, and a timer that tolerates a busy machine."""

import os
import platform
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.stats import rankdata

from tests.studies.runner import markdown_table


def simulate(n, theta=5.0, p=0.3, q=0.8):
    """Draw from Khoudraji-Clayton with NumPy, which leaves PyTensor's caches cold."""
    rng = np.random.default_rng(n)
    clayton = (1 + rng.exponential(size=(n, 2)) / rng.gamma(1 / theta, size=(n, 1))) ** (-1 / theta)
    shapes = np.array([p, q])
    u = np.maximum(clayton ** (1 / shapes), rng.uniform(size=(n, 2)) ** (1 / (1 - shapes)))
    return rankdata(u, axis=0) / (n + 1)


def _hand_written_logp(value, theta, p, q):
    u, v = value[..., 0], value[..., 1]
    s = u ** (-p * theta) + v ** (-q * theta) - 1
    a, b = u ** (-p * theta) / s, v ** (-q * theta) / s
    bracket = (1 - p + p * a) * (1 - q + q * b) + theta * p * q * a * b
    return pt.log(u**-p * v**-q * s ** (-1 / theta) * bracket)


def priors():
    return pm.Gamma("theta", 2, 0.25), pm.Uniform("p"), pm.Uniform("q")


def baseline_model(u, mutable=False):
    """Khoudraji-Clayton as a user would type it."""
    with pm.Model() as model:
        u = pm.Data("data", u) if mutable else u
        pm.CustomDist(
            "u", *priors(), logp=_hand_written_logp, signature="(),(),()->(2)", observed=u
        )
    return model


def library_model(u, mutable=False):
    import pymc_liebscher as pml

    with pm.Model() as model:
        u = pm.Data("data", u) if mutable else u
        pml.KhoudrajiClayton("u", *priors(), observed=u)
    return model


def gradient_call(model, **values):
    """Return the call that NUTS makes at each step: the model's logp and its gradient."""
    function = model.logp_dlogp_function(ravel_inputs=True)._pytensor_function
    function.trust_input = True
    point = model.initial_point() | values
    position = np.concatenate([np.ravel(point[value.name]) for value in model.value_vars])
    return lambda: function(position)


def seconds_per_call(*calls, rounds=15, span=0.02):
    """Return the median CPU time of each call. They take turns, so load affects all alike."""

    def measure(call, count):
        start = time.process_time()
        for _ in range(count):
            call()
        return (time.process_time() - start) / count

    for call in calls:
        call()
    counts = [max(1, int(span / measure(call, 1))) for call in calls]
    times = [list(map(measure, calls, counts)) for _ in range(rounds)]
    return np.median(times, axis=0)


def cpu_time():
    """Return the seconds that this process and its compilers have used."""
    return time.process_time() + sum(os.times()[2:4])


def seconds_in_new_process(*arguments, cache=None):
    """Run Python, with PyTensor's and Numba's caches in a given folder, and read its one number."""
    folders = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": f"{cache}/kernels"}
    environment = os.environ | (folders if cache else {})
    return float(subprocess.check_output([sys.executable, *arguments], env=environment))


def microseconds(seconds):
    return f"{seconds * 1e6:,.0f}"


def report(title, header, rows):
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    print(f"{title} (PyMC {pm.__version__}, {names[0] if names else platform.processor()})\n")
    print(markdown_table(header, rows), end="\n\n", flush=True)

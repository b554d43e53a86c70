"""Time the import, and the compilation of a model from empty caches and from full ones."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from tests.benchmarks import common

WARM_RUNS = 3
IMPORT = """
import time, pymc
start = time.process_time()
import pymc_liebscher
print(time.process_time() - start)
"""


def measure(name):
    """Print the CPU time of this process and its compilers, from a model's definition on."""

    def clock():
        return time.process_time() + sum(os.times()[2:4])

    u = common.simulate(500)
    if name == "library":
        import pymc_liebscher  # noqa: F401
    start = clock()
    common.gradient_call(getattr(common, f"{name}_model")(u))()
    print(clock() - start)


def run(*arguments, cache=None):
    flags = {"PYTENSOR_FLAGS": f"base_compiledir={cache}"} if cache else {}
    command = [sys.executable, *arguments]
    return float(subprocess.check_output(command, env=os.environ | flags))


def main():
    with tempfile.TemporaryDirectory() as folder:
        names = "library", "baseline"
        times = [
            [run("-m", __spec__.name, name, cache=f"{folder}/{name}") for name in names]
            for _ in range(1 + WARM_RUNS)
        ]
    rows = [
        [label, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"]
        for label, (ours, theirs) in (
            ("First compilation", times[0]),
            ("From the cache", np.median(times[1:], axis=0)),
        )
    ]
    imports = [run("-c", IMPORT) for _ in range(WARM_RUNS)]
    rows.append(["Import, after PyMC's", f"{np.median(imports):.2f}", "", ""])
    common.report(
        "Defining Khoudraji-Clayton and compiling its logp and gradient, n = 500",
        ["Step", "Library, s", "Hand-written, s", "Ratio"],
        rows,
    )


if __name__ == "__main__":
    measure(sys.argv[1]) if sys.argv[1:] else main()

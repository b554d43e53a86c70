"""Time the import, and the compilation of a model from empty caches and from full ones."""

import sys
import tempfile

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
    u = common.simulate(500)
    if name == "library":
        import pymc_liebscher  # noqa: F401
    start = common.cpu_time()
    common.gradient_call(getattr(common, f"{name}_model")(u))()
    print(common.cpu_time() - start)


def main():
    run = common.seconds_in_new_process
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

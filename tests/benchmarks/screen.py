"""The default screen of 2,000 rows, against pyvinecopulib's choice among its parametric families.

Run ``python -m tests.benchmarks.screen``, and add the folder of real data to time that too.
"""

import sys
import tempfile
import time

import numpy as np

import pymc_liebscher as pml
from tests.benchmarks.common import report, seconds_in_new_process, seconds_per_call, simulate
from tests.studies.real_data import tables


def first_call():
    u, start = simulate(2000), time.process_time()
    pml.screen_copulas(u, progressbar=False)
    return time.process_time() - start


def main(folder=None):
    import pyvinecopulib as pv

    controls = pv.FitControlsBicop(family_set=pv.families.parametric)
    normal = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.6], [-0.6, 1]], 2000)
    samples = {"Khoudraji-Clayton": simulate(2000), "Gaussian, negative": normal}
    if folder:
        real = tables(folder)
        samples["sea states"] = real["sea states"][::41][:2000]
        samples["claims, 1,500 rows with wide ties"] = real["claims"]
    warm, rows = first_call(), []
    for name, table in samples.items():
        u = np.asfortranarray(pml.pseudo_observations(table))
        ours, theirs = seconds_per_call(
            lambda table=table: pml.screen_copulas(table, progressbar=False),
            lambda u=u: pv.Bicop.from_data(u, controls=controls),
            rounds=9,
        )
        rows.append([name, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"])
    report("CPU seconds", ["Data", "Screen", "pyvinecopulib", "Ratio"], rows)
    with tempfile.TemporaryDirectory() as cache:
        code = "from tests.benchmarks.screen import first_call; print(first_call())"
        cold = seconds_in_new_process("-c", code, cache=cache)
    print(f"First screen: {cold:.0f} s from empty caches, {warm:.0f} s in this process.")


if __name__ == "__main__":
    main(*sys.argv[1:])

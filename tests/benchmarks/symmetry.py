"""Time the symmetry test and the sample measures: ``python -m tests.benchmarks.symmetry``."""

import time
from functools import partial

import numpy as np

import pymc_liebscher as pml
from tests.diagnostics.samples import khoudraji_clayton, predictive_result, rounded
from tests.studies.runner import markdown_table


def seconds(work):
    start = time.process_time()
    work()
    return f"{time.process_time() - start:.2f}"


def main():
    rng = np.random.default_rng(0)
    small, large = khoudraji_clayton(rng, (1, 301, 500)), khoudraji_clayton(rng, 100_000)
    tied = rounded(small[0, 0], (20, 50))
    untied_fit, tied_fit = (predictive_result(data, small[:, 1:]) for data in (small[0, 0], tied))
    pml.symmetry_test(tied, 1)  # loads the compiled kernels
    pml.empirical_kendall_tau(tied)  # and scipy.stats
    grid = np.linspace(0, 1, 101)
    work = {
        "`symmetry_agreement`, 300 x 250, n = 500": partial(pml.symmetry_agreement, untied_fit),
        "the same, with ties": partial(pml.symmetry_agreement, tied_fit),
        "`relative_errors`, 300 replicates, n = 500": partial(pml.relative_errors, untied_fit),
        "`predictive_summary`, the same": partial(pml.predictive_summary, untied_fit),
        "`symmetry_test`, n = 100,000": partial(pml.symmetry_test, large),
        "the same, with ties ": partial(pml.symmetry_test, rounded(large, (20, 50))),
    }
    for measure, *arguments in [
        (pml.empirical_kendall_tau,),
        (pml.empirical_spearman_rho,),
        (pml.empirical_blomqvist_beta,),
        (pml.empirical_asymmetry,),
        (pml.empirical_kendall_function, grid),
        (pml.empirical_pickands_function, grid),
        (pml.empirical_copula, large),
    ]:
        work[f"`{measure.__name__}`, n = 100,000"] = partial(measure, large, *arguments)
    print(markdown_table(["Work", "Seconds"], [[name, seconds(job)] for name, job in work.items()]))


if __name__ == "__main__":
    main()

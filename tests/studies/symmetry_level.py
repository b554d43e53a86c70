"""Level and power of the symmetry test. Run as ``python -m tests.studies.symmetry_level``."""

import numpy as np

import pymc_liebscher as pml
from tests.diagnostics.samples import (
    clayton,
    gaussian,
    khoudraji_clayton,
    marshall_olkin,
    rounded,
)
from tests.studies.runner import markdown_table, repeat

RESAMPLES = 99
TIES = {
    "no ties": (None, None),
    "20 and 50 values": (20, 50),
    "5 and 5": (5, 5),
    "5 and untied": (5, None),
    "4 and 7": (4, 7),
}
SYMMETRIC = {
    "Independence": lambda rng, n: rng.random((n, 2)),
    "Clayton, tau 0.5": lambda rng, n: clayton(rng, n, 2.0),
    "Clayton, tau 0.9": lambda rng, n: clayton(rng, n, 18.0),
    "Gaussian, rho -0.8": lambda rng, n: gaussian(rng, n, -0.8),
}
TWO_CURVES = np.array([[0.45, 0.55], [0.55, 0.45]])
SINGULAR = {
    "Marshall-Olkin (0.6, 0.6)": lambda rng, n: marshall_olkin(rng, n, (0.6, 0.6)),
    "Two curves near the diagonal": lambda rng, n: np.max(
        rng.random((n, 1, 2)) ** (1 / TWO_CURVES), axis=-1
    ),
}
ASYMMETRIC = {
    "Khoudraji-Clayton (5, 0.3, 0.8)": lambda rng, n: khoudraji_clayton(rng, n, 5.0, (0.3, 0.8)),
    "Khoudraji-Clayton (5, 0.8, 0.3)": lambda rng, n: khoudraji_clayton(rng, n, 5.0, (0.8, 0.3)),
    "Marshall-Olkin (0.4, 0.8)": lambda rng, n: marshall_olkin(rng, n, (0.4, 0.8)),
}
LARGE = {name: SYMMETRIC[name] for name in ("Clayton, tau 0.5", "Clayton, tau 0.9")}
BATCH = 50


def rejection_rates(name, draw, n, samples):
    def run(index):
        rng = np.random.default_rng([n, index, *name.encode()])
        pvalues = [
            [pml.symmetry_test(rounded(u, ties), RESAMPLES, rng).pvalue for ties in TIES.values()]
            for u in (draw(rng, n) for _ in range(BATCH))
        ]
        return {"pvalues": pvalues}

    batches = repeat(f"symmetry {name} n={n} B={RESAMPLES}", samples // BATCH, run)
    return (np.concatenate([batch["pvalues"] for batch in batches]) <= 0.05).mean(axis=0)


def table(title, families, sizes):
    rows = [
        [name, n, samples, *(f"{100 * x:.1f}" for x in rejection_rates(name, draw, n, samples))]
        for name, draw in families.items()
        for n, samples in sizes.items()
    ]
    print(title, markdown_table(["Copula", "n", "Samples", *TIES], rows), sep="\n\n", end="\n\n")


if __name__ == "__main__":
    table("Level, %", SYMMETRIC, {100: 1000, 500: 400})
    table("Level in large samples, %", LARGE, {5000: 100})
    table("Level for singular copulas, %", SINGULAR, {500: 400})
    table("Power, %", ASYMMETRIC, {100: 200, 500: 200})

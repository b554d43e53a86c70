"""How the error of SMC-ABC with learned summaries falls from 500 rows to 5,000.

Run as ``python -m tests.studies.abc_growth [data sets]``.
"""

from functools import partial

import numpy as np

import pymc_liebscher as pml
from tests.studies.abc_accuracy import error, ratio
from tests.studies.abc_common import comonotonic_model, prior_data, repetitions, run_smc
from tests.studies.runner import markdown_table, repeat

CASES = {
    "K = 2, PyMC's kernel": (2, {"draws": 300}),
    "K = 3, PyMC's kernel": (3, {}),
    "K = 3, `MixtureIMH`": (3, {"kernel": pml.MixtureIMH, "draws": 500}),
    "K = 2, `MixtureIMH`": (2, {"kernel": pml.MixtureIMH, "draws": 300}),
}


def run(components, options, index):
    rng = np.random.default_rng([9, components, index])
    truth, u = prior_data(rng, components, 5000)
    errors = {}
    for n in (500, 5000):
        model = comonotonic_model(pml.pseudo_observations(u[:n]), components, distance="learned")
        errors[str(n)] = error(run_smc(model, rng, **options), truth)
    return errors


def main():
    count, rows = repetitions(3), []
    for number, (name, case) in enumerate(CASES.items()):
        results = repeat(f"abc_growth_{number}", count, partial(run, *case))
        few, many = (np.array([result[n] for result in results]) for n in ("500", "5000"))
        rows.append([name, f"{100 * few.mean():.2f}", f"{100 * many.mean():.2f}", ratio(many, few)])
    print(markdown_table([f"{count} data sets", "Error x 100, 500 rows", "5,000", "Ratio"], rows))


if __name__ == "__main__":
    main()

"""The bias of mid-ranks and of rank intervals on rounded data: ``python -m tests.studies.ties``.

Each data set is drawn from a copula, given standard normal margins, and rounded. The posterior of
Kendall's tau under a flat prior is summarised by its mode and its curvature there.
"""

import itertools
from functools import cache, partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

import pymc_liebscher as pml
from pymc_liebscher.distributions.variable import as_copula
from pymc_liebscher.joint.events import Span, log_probability
from pymc_liebscher.joint.margins.closed_forms import uniform
from tests.helpers import evaluate, numpy_function
from tests.studies.runner import markdown_table, repeat

ROWS, REPETITIONS = 500, 100
FAMILIES = {
    "Clayton": lambda tau, **options: pml.Clayton.dist(2 * tau / (1 - tau), **options),
    "Gumbel": lambda tau, **options: pml.Gumbel.dist(1 / (1 - tau), **options),
}
TAUS = (0.3, 0.7)
# In standard deviations of the data.
STEPS = (0.1, 0.25, 0.5, 1.0)
METHODS = ("mid-ranks", "intervals")


@cache
def likelihoods(family):
    """Return the two log-likelihoods of each distinct row, at several taus for each."""
    tau, first, second = pt.dmatrix(), pt.dmatrix(), pt.dmatrix()
    copula = FAMILIES[family](tau)
    # This is the likelihood of RankIntervals, built once for all data sets.
    cells = {j: Span(*(uniform(end[:, j], 0.0, 1.0) for end in (first, second))) for j in range(2)}
    return (
        numpy_function([tau, first], pm.logp(copula, first)),
        numpy_function([tau, first, second], log_probability(as_copula(copula), cells)),
    )


@cache
def samples(family, tau):
    return evaluate(FAMILIES[family](tau, size=(REPETITIONS, ROWS)), random_seed=0)


def modes_and_sds(function, data_sets, start, h=1e-3):
    """Run Newton's method on several data sets at once; each is (counts, *arguments)."""
    counts, *arguments = map(np.concatenate, zip(*data_sets, strict=True))
    owner = np.repeat(range(len(data_sets)), [len(data[0]) for data in data_sets])
    weights = counts[:, None] * np.eye(len(data_sets))[owner]
    tau = np.full(len(data_sets), start)
    for _ in range(30):
        left, middle, right = function(tau[owner] + [[-h], [0], [h]], *arguments) @ weights
        precision = (2 * middle - left - right) / h**2
        step = (right - left) / (2 * h * precision)
        tau += np.clip(step, -0.05, 0.05)
        if (abs(step) < 3e-3).all():
            return np.column_stack([tau, precision**-0.5])
    raise RuntimeError("Newton's method did not converge.")


def run(family, tau, index):
    u = samples(family, tau)[index]
    mid_ranks, intervals, largest, distinct = [], [], [], []
    for step in STEPS:
        data = np.round(stats.norm.ppf(u) / step)
        _, rows, counts = np.unique(data, axis=0, return_index=True, return_counts=True)
        low, high = (stats.rankdata(data, method, axis=0)[rows] for method in ("min", "max"))
        mid_ranks.append((counts, pml.pseudo_observations(data)[rows]))
        intervals.append((counts, (low - 1) / ROWS, high / ROWS))
        largest.append((high - low + 1).max() / ROWS)
        distinct.append(np.unique(data[:, 0]).size)
    by_mid_ranks, by_intervals = likelihoods(family)
    untied = (np.ones(ROWS), pml.pseudo_observations(u))
    unrounded, *rounded = modes_and_sds(by_mid_ranks, [untied, *mid_ranks], tau)
    return {
        "unrounded": unrounded,
        "mid-ranks": rounded,
        "intervals": modes_and_sds(by_intervals, intervals, unrounded[0]),
        "largest": largest,
        "distinct": distinct,
    }


def summary(fits, tau):
    """Return the bias, and how often the 90% interval holds the truth."""
    modes, sds = np.transpose(fits)
    return f"{modes.mean() - tau:+.3f}", f"{(abs(modes - tau) < 1.645 * sds).mean():.0%}"


def main():
    rows, errors = [], []
    for family, tau in itertools.product(FAMILIES, TAUS):
        results = repeat(
            f"ties-{family}-{tau}-{ROWS}-{REPETITIONS}", REPETITIONS, partial(run, family, tau)
        )
        found = {name: np.array([result[name] for result in results]) for name in results[0]}
        rows.append([family, tau, "none", ROWS, "", *summary(found["unrounded"], tau), "", ""])
        for i, step in enumerate(STEPS):
            ties = f"{found['distinct'][:, i].mean():.0f}", f"{found['largest'][:, i].mean():.0%}"
            figures = [figure for m in METHODS for figure in summary(found[m][:, i], tau)]
            rows.append([family, tau, step, *ties, *figures])
        errors += [found[m][..., 0].std(axis=0).max() / np.sqrt(REPETITIONS) for m in METHODS]
    header = ["Copula", "tau", "Rounding (sd)", "Distinct values", "Largest tie"]
    header += [f"{figure}, {method}" for method in METHODS for figure in ("Bias", "Coverage")]
    print(markdown_table(header, rows))
    print(f"\nLargest standard error of a bias: {max(errors):.4f}")


if __name__ == "__main__":
    main()

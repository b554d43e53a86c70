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
from tests.helpers import numpy_function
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
    """Return the two log-likelihoods of each distinct row, as functions of a column of taus."""
    tau, first, second = pt.dcol(), pt.dmatrix(), pt.dmatrix()
    copula = FAMILIES[family](tau)
    # This is the likelihood of RankIntervals, built once for all data sets.
    cells = {j: Span(*(uniform(end[:, j], 0.0, 1.0) for end in (first, second))) for j in range(2)}
    return (
        numpy_function([tau, first], pm.logp(copula, first)),
        numpy_function([tau, first, second], log_probability(as_copula(copula), cells)),
    )


def mode_and_sd(function, data, counts, tau, h=1e-3):
    for _ in range(30):
        left, middle, right = function(tau + np.array([[-h], [0], [h]]), *data) @ counts
        precision = (2 * middle - left - right) / h**2
        step = (right - left) / (2 * h * precision)
        tau += np.clip(step, -0.05, 0.05)
        if abs(step) < 2e-3:
            return tau, precision**-0.5
    raise RuntimeError("Newton's method did not converge.")


def run(family, tau, index):
    u = numpy_function([], FAMILIES[family](tau, size=ROWS), random_seed=index)()
    by_mid_ranks, by_intervals = likelihoods(family)
    exact = mode_and_sd(by_mid_ranks, [pml.pseudo_observations(u)], np.ones(ROWS), tau)
    result = {"unrounded": exact, "mid-ranks": [], "intervals": [], "largest": [], "distinct": []}
    for step in STEPS:
        data = np.round(stats.norm.ppf(u) / step)
        _, rows, counts = np.unique(data, axis=0, return_index=True, return_counts=True)
        low, high = (stats.rankdata(data, method, axis=0)[rows] for method in ("min", "max"))
        ranks, ends = pml.pseudo_observations(data)[rows], [(low - 1) / ROWS, high / ROWS]
        result["mid-ranks"].append(mode_and_sd(by_mid_ranks, [ranks], counts, exact[0]))
        result["intervals"].append(mode_and_sd(by_intervals, ends, counts, exact[0]))
        result["largest"].append((high - low + 1).max() / ROWS)
        result["distinct"].append(np.unique(data[:, 0]).size)
    return result


def summary(fits, tau):
    """Return the bias, and how often the 90% interval holds the truth."""
    modes, sds = np.transpose(fits)
    return f"{modes.mean() - tau:+.3f}", f"{(abs(modes - tau) < 1.645 * sds).mean():.0%}"


def main():
    rows, errors = [], []
    for family, tau in itertools.product(FAMILIES, TAUS):
        results = repeat(f"ties-{family}-{tau}-{ROWS}", REPETITIONS, partial(run, family, tau))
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

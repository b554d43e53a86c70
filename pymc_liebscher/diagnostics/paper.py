"""The measures of fit that Arbel, Crispino and Girard report."""

from typing import Any, NamedTuple

import numpy as np

from pymc_liebscher.data.table import Pair
from pymc_liebscher.diagnostics.symmetry import Seed, symmetry_pvalue
from pymc_liebscher.fits.observed import Observed
from pymc_liebscher.options import check_count, check_probability


class RelativeErrors(NamedTuple):
    """The result of :func:`relative_errors`."""

    kendall_function: float
    spearman_rho: float


class SymmetryAgreement(NamedTuple):
    """The result of :func:`symmetry_agreement`."""

    same: float
    different: float
    observed_pvalue: float
    pvalues: np.ndarray


def relative_errors(
    idata: Any,
    var_name: str | None = None,
    *,
    pair: Pair = None,
    max_draws: int = 1000,
    progressbar: bool = True,
) -> RelativeErrors:
    """The mean relative errors of the replicates in Kendall's function and Spearman's rho.

    Parameters
    ----------
    idata, var_name, pair, max_draws, progressbar
        As for :func:`predictive_checks`.

    Returns
    -------
    RelativeErrors
        ``kendall_function`` is the mean area between a replicate's Kendall function and the
        observed one, over the area under the observed one. ``spearman_rho`` is the mean of
        ``abs(rho - observed) / abs(observed)``, infinite if the observed rho is 0. Both are
        fractions; the paper prints them in percent.
    """
    observed = Observed.read(idata, var_name, progressbar).select(pair)
    levels, rho = observed.sample.kendall_levels, observed.sample.spearman_rho()
    # The area between two Kendall functions is the mean distance between their sorted levels.
    errors = [
        (np.abs(replicate.kendall_levels - levels).mean(), abs(replicate.spearman_rho() - rho))
        for replicate in observed.replicates(max_draws)
    ]
    kendall_error, rho_error = np.array(errors).mean(axis=0)
    return RelativeErrors(
        float(kendall_error / (1 - levels.mean())), float(rho_error / abs(rho)) if rho else np.inf
    )


def symmetry_agreement(
    idata: Any,
    var_name: str | None = None,
    *,
    pair: Pair = None,
    max_draws: int = 300,
    replicates: int = 250,
    level: float = 0.05,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> SymmetryAgreement:
    """How often :func:`symmetry_test` decides on a replicate as it does on the data.

    Parameters
    ----------
    idata, var_name, pair, max_draws, progressbar
        As for :func:`predictive_checks`.
    replicates : int, default 250
        The number of resamples in each test.
    level : float, default 0.05
        A test rejects symmetry when its p-value is at most this.
    random_seed : int or Generator, optional

    Returns
    -------
    SymmetryAgreement
        The shares of ``same`` and ``different`` decisions, the data's ``observed_pvalue``, and the
        ``pvalues`` of the posterior predictive data sets.
    """
    check_count(replicates, "replicates")
    check_probability(level, "level")
    if 1 / (replicates + 1) > level:
        raise ValueError(
            f"With replicates={replicates} no test can reject at level={level}. Use at least "
            f"{int(np.ceil(1 / level))} replicates."
        )
    observed = Observed.read(idata, var_name, progressbar).select(pair)
    rng = np.random.default_rng(random_seed)
    pvalues = np.array(
        [symmetry_pvalue(sample, replicates, rng) for sample in observed.replicates(max_draws)]
    )
    observed_pvalue = symmetry_pvalue(observed.sample, replicates, rng)
    same = float(np.mean((pvalues <= level) == (observed_pvalue <= level)))
    return SymmetryAgreement(same, 1 - same, observed_pvalue, pvalues)

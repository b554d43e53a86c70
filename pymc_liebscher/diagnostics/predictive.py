"""Posterior predictive checks of the dependence in the data."""

from itertools import chain, combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_liebscher.data.sample import RankedSample
from pymc_liebscher.data.table import Pair
from pymc_liebscher.fits.observed import Observed
from pymc_liebscher.options import check_count, check_probability

KENDALL_GRID = np.linspace(0, 1, 201)
_PROBABILITY = 0.95
# A smaller autocorrelation widens a copula's intervals by under 5%. Thinning aims at a lower one.
_HARMLESS, _AFTER_THINNING = 0.2, 0.15


def predictive_checks(
    idata: Any,
    var_name: str | None = None,
    *,
    pair: Pair = None,
    max_draws: int = 1000,
    tail: float = 0.1,
    progressbar: bool = True,
) -> xr.Dataset:
    """Compare the dependence in the data with that in posterior predictive replicates.

    Each replicate is given the ties and gaps of the data before it is measured.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A sampler's result with a ``posterior_predictive`` group.
    var_name : str, optional
        The observed variable. Needed when there are several.
    pair : tuple of two column names or positions, optional
        The columns to check. Needed when there are more than two. Rows that lack either are left
        out of the data and of the replicates.
    max_draws : int, default 1000
        At most this many replicates are used, spread evenly over all chains.
    tail : float, default 0.1
        The share of each column that counts as its tail.
    progressbar : bool
        Whether a long wait shows its progress.

    Returns
    -------
    xarray.Dataset
        ``observed`` and ``tail_probability`` by statistic, and ``replicated`` by sample and
        statistic. The tail probability is the share of replicates above the observed value, with
        equal ones counted half; a value near 0 or 1 shows a misfit. The statistics are:

        - ``kendall_tau``, ``spearman_rho`` and ``asymmetry``, as the ``empirical_*`` functions
          give them;
        - ``kendall_function``, the area between a sample's Kendall function and the mean of all
          samples' functions, for which only a large value is a misfit;
        - ``lower_tail`` and ``upper_tail``, the share of the rows in one column's tail that are
          in the other's too;
        - ``serial_dependence``, the correlation of the ranks in successive rows, in the column
          where it is stronger.

        The attribute ``thinning`` says one in how many rows to keep, if they are a time series.
        The Kendall functions are ``observed_kendall_function`` and ``replicated_kendall_function``.

    See Also
    --------
    predictive_summary : The same as a short table.
    """
    check_count(max_draws, "max_draws", minimum=2)
    check_probability(tail, "tail")
    observed = Observed.read(idata, var_name, progressbar).select(pair)
    rows, curves = [], []
    for sample in chain([observed.sample], observed.replicates(max_draws)):
        rows.append(_statistics(sample, tail))
        curves.append(sample.kendall_function(KENDALL_GRID))
    table, kendall = pd.DataFrame(rows), np.array(curves)
    # The mean includes the data's curve, so that data and replicates are treated alike.
    areas = np.trapezoid(np.abs(kendall - kendall.mean(axis=0)), KENDALL_GRID)
    table.insert(2, "kendall_function", areas)
    values = table.to_numpy()
    # Covariates can make successive rows alike in the replicates too; only the excess counts.
    allowed = max(table["serial_dependence"][1:].mean(), 0)
    lags = _autocorrelation(observed.sample) - allowed
    thinning = int(np.argmax(lags < _AFTER_THINNING)) if lags[1] > _HARMLESS else 1
    equal = np.isclose(values[1:], values[0], rtol=1e-12, atol=1e-15)
    return xr.Dataset(
        {
            "observed": ("statistic", values[0]),
            "replicated": (("sample", "statistic"), values[1:]),
            "tail_probability": ("statistic", np.where(equal, 0.5, values[1:] > values[0]).mean(0)),
            "observed_kendall_function": ("t", kendall[0]),
            "replicated_kendall_function": (("sample", "t"), kendall[1:]),
        },
        coords={"statistic": list(table.columns), "t": KENDALL_GRID},
        attrs={"rows": observed.sample.n, "tail": tail, "thinning": max(thinning, 1)},
    )


def _statistics(sample: RankedSample, tail: float) -> dict[str, float]:
    return {
        "kendall_tau": sample.kendall_tau(),
        "spearman_rho": sample.spearman_rho(),
        "asymmetry": sample.asymmetry(),
        "lower_tail": sample.lower_concentration(tail),
        "upper_tail": sample.upper_concentration(tail),
        "serial_dependence": _autocorrelation(sample)[1],
    }


def _autocorrelation(sample: RankedSample) -> np.ndarray:
    """Return the absolute rank autocorrelation at each lag, in the column where it is larger."""
    spectrum = np.fft.rfft(sample.u - 0.5, 2 ** (2 * sample.n).bit_length())
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, : sample.n + 1]
    return np.abs(covariance / covariance[:, :1]).max(axis=0)


def predictive_summary(
    idata: Any,
    var_name: str | None = None,
    *,
    pair: Pair = None,
    max_draws: int = 1000,
    tail: float = 0.1,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Tabulate :func:`predictive_checks`, with a verdict in words for each statistic.

    Parameters
    ----------
    idata, var_name, pair, max_draws, tail, progressbar
        As for :func:`predictive_checks`. Without ``pair``, data with more than two columns get a
        block of rows for every pair.

    Returns
    -------
    DataFrame
        For each statistic: the ``observed`` value, the mean of the ``replicated`` ones, their
        central 95% interval, the ``tail_probability``, and the ``verdict``. That is "ok" unless
        the tail probability is below 0.025 or above 0.975, which a right model also meets in up
        to one row in twenty. Serial dependence is reported only if it is also strong enough to
        matter, and then with the thinning that would remove it.
    """
    names = Observed.read(idata, var_name).all_labels

    def table(columns: Pair) -> pd.DataFrame:
        checks = predictive_checks(
            idata, var_name, pair=columns, max_draws=max_draws, tail=tail, progressbar=progressbar
        )
        return _tabulate(checks)

    if pair is not None or len(names) == 2:
        return table(pair)
    tables = {columns: table(columns) for columns in combinations(names, 2)}
    return pd.concat(tables, names=["first", "second"])


def _tabulate(checks: xr.Dataset) -> pd.DataFrame:
    replicated, probability = checks["replicated"].to_pandas(), checks["tail_probability"].values
    outside = (1 - _PROBABILITY) / 2
    is_distance = replicated.columns == "kendall_function"
    is_serial, thinning = replicated.columns == "serial_dependence", checks.attrs["thinning"]
    low, high = probability < outside, probability > 1 - outside
    advice = f"rows are sorted or not independent: if a time series, thin to 1 in {thinning}"
    verdicts = np.select(
        [is_serial & low & (thinning > 1), is_serial, low & is_distance, low, high & ~is_distance],
        [advice, "ok", "shape differs", "model too low", "model too high"],
        "ok",
    )
    return pd.DataFrame(
        {
            "observed": checks["observed"].values,
            "replicated": replicated.mean(),
            f"{outside:.1%}": replicated.quantile(outside),
            f"{1 - outside:.1%}": replicated.quantile(1 - outside),
            "tail_probability": probability,
            "verdict": verdicts,
        }
    )

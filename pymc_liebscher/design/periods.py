"""What contours, curves and design events share: the choice of draws and law, and the labels."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pymc_liebscher.design.laws import Laws
from pymc_liebscher.design.predictive import Law, Predictive
from pymc_liebscher.fits.exceedance import require_continuous
from pymc_liebscher.fits.fit import Fit
from pymc_liebscher.progress import in_chunks, progress

# From a law, k of its draws and a probability, to arrays whose first axis has length k.
Compute: TypeAlias = Callable[[Law, np.ndarray, float], Sequence[np.ndarray]]

_DRAWS_PER_CHUNK = 256


def continuous_draws(fit: Fit, max_draws: int | None, purpose: str) -> Fit:
    """Return the fit with one continuous law for each draw that is kept."""
    require_continuous(fit, range(len(fit.labels)), purpose)
    return replace(fit, by_row="refuse") if max_draws is None else fit.thinned(max_draws, "refuse")


def require_density(fit: Fit, purpose: str, remedy: str) -> None:
    if not fit.sklar.copula.has_density:
        raise ValueError(f"{purpose} needs a density, and this copula is singular. {remedy}")


def over_periods(
    fit: Fit, compute: Compute, years: Any, probabilities: np.ndarray, predictive: bool
) -> list[xr.DataArray]:
    """Label each result by chain and draw, unless predictive, and by years, if there are several.

    After its draws, a result may have an axis of points, and then one of columns.
    """
    laws = Laws(fit)
    law = Predictive(laws) if predictive else laws

    def chunk(draws: np.ndarray) -> list[np.ndarray]:
        results = [compute(law, draws, probability) for probability in probabilities]
        return [np.stack(arrays, axis=1) for arrays in zip(*results, strict=True)]

    if predictive:
        with progress("Averaging over draws", None, fit.progressbar):
            results = chunk(np.zeros(1, int))
    else:
        results = in_chunks(chunk, laws.count, _DRAWS_PER_CHUNK, fit.progressbar)
    sizes, coords = ((), {}) if predictive else (fit.sizes, fit.coords)
    coords = {**coords, "years": np.atleast_1d(years)}

    def labelled(result: np.ndarray) -> xr.DataArray:
        own = ["point", fit.column_dim][4 - result.ndim :]
        shaped = result.reshape(*sizes, *result.shape[1:])
        array = xr.DataArray(shaped, coords, [*coords, *own], attrs=fit.attrs())
        if own:
            labels = pd.Index(fit.labels, dtype=object).infer_objects()
            array = array.assign_coords({own[-1]: labels})
        return array if np.ndim(years) else array.isel(years=0)

    return list(map(labelled, results))

"""Which rows lie outside a contour, and how many should."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_liebscher.data.table import column_position, read_sample
from pymc_liebscher.progress import in_chunks


def points_outside(contour: xr.DataArray, data: Any, *, progressbar: bool = True) -> xr.Dataset:
    """Count the rows outside an environmental contour, against the number expected.

    Parameters
    ----------
    contour : DataArray
        From :func:`environmental_contour`, with two columns.
    data : DataFrame or array_like
        Rows on the contour's scale, best those that were not fitted. Columns go by name if both
        have names. A row with a gap in either column is not counted.
    progressbar : bool
        Whether a long wait shows its progress.

    Returns
    -------
    Dataset
        ``outside`` marks the rows, ``observed`` is their number, and ``expected`` is its mean under
        the model. Each has the contour's dimensions before point. Storms put several successive
        rows outside at once, so the count of a series varies more than a Poisson count does.

    Examples
    --------
    >>> pair = pml.Joint.dist(pml.Gaussian.dist(0.0), [pm.Normal.dist()] * 2)
    >>> contour = pml.environmental_contour(None, pair, 10, method="isorm", predictive=True)
    >>> pml.points_outside(contour, [[0, 1], [3, 0]]).outside.values
    array([False,  True])
    """
    from matplotlib.path import Path

    if not (isinstance(contour, xr.DataArray) and "probability_outside" in contour.coords):
        raise TypeError(
            "contour must be a result of pml.environmental_contour, or a selection of its draws "
            "or years. For one contour that stands for all draws, pass it predictive=True."
        )
    if contour.dims[-2:-1] != ("point",) or contour.shape[-1] != 2:
        raise ValueError(
            f"contour must end in its points and two columns, but has {dict(contour.sizes)}. For "
            "three columns, compare the normal scores of `pml.rosenblatt` with the sphere."
        )
    if contour["probability_outside"].isnull().any():
        raise ValueError(
            "This contour runs along the curves of a singular copula, so many rows lie on it and "
            'a count means nothing. Count against method="direct_sampling".'
        )
    rows, index = contour_rows(contour, data)
    polygons = [Path(points) for points in contour.values.reshape(-1, *contour.shape[-2:])]
    [inside] = in_chunks(
        lambda run: [polygons[run[0]].contains_points(rows)[None]], len(polygons), 1, progressbar
    )
    complete = ~np.isnan(rows).any(axis=1)
    probability = contour["probability_outside"].reset_coords("probability_outside", drop=True)
    coords = dict(probability.coords)
    if index is not None:
        coords["row"] = xr.DataArray(index.to_numpy(), dims="row")
    marks = (complete & ~inside).reshape(*probability.shape, -1)
    outside = xr.DataArray(marks, coords, (*probability.dims, "row"))
    expected = probability * complete.sum()
    return xr.Dataset({"observed": outside.sum("row"), "expected": expected, "outside": outside})


def contour_rows(contour: xr.DataArray, data: Any) -> tuple[np.ndarray, pd.Index | None]:
    """Return the data in the contour's two columns, and their index."""
    table, labels = read_sample(data), contour[contour.dims[-1]].values.tolist()
    if table.names is not None and any(isinstance(label, str) for label in labels):
        columns = [column_position(label, table.labels, "contour") for label in labels]
    elif len(table.labels) == 2:
        columns = [0, 1]
    else:
        raise ValueError(f"data has {len(table.labels)} columns. Pass the contour's two, {labels}.")
    rows = table.values[:, columns]
    if contour.attrs.get("scale") == "probability" and ((rows < 0) | (rows > 1)).any():
        raise ValueError(
            "data lie outside [0, 1], but the contour is that of a copula without margins. Pass "
            "probabilities, or take the contour of a `pml.Ranks` or `pml.Joint`."
        )
    return rows, table.index

"""A measure over a finished posterior, as a labelled array."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from pymc_liebscher.data.table import Pair, pair_positions
from pymc_liebscher.fits.fit import Fit
from pymc_liebscher.fits.observed import is_result
from pymc_liebscher.joint.sklar import Sklar
from pymc_liebscher.measures.singular import SingularCurves


def posterior_measure(
    measure: Callable[..., Any],
    copula: Any = None,
    idata: Any = None,
    *,
    model: pm.Model | None = None,
    pair: Pair = None,
    progressbar: bool = True,
    **arguments: Any,
) -> xr.DataArray | xr.Dataset:
    """Evaluate a measure at every draw of a finished posterior.

    Parameters
    ----------
    measure : callable
        One of the measures, such as ``pml.kendall_tau``.
    copula : TensorVariable or str, optional
        A model variable that has a copula, its name, or a ``.dist()`` built on model variables. It
        may be left out if the model has only one.
    idata : DataTree, InferenceData, Dataset or None
        What a sampler returned, or one group of it, such as ``idata.prior``. None if all
        parameters are known.
    model, progressbar
        As for :func:`conditional_cdf`.
    pair : tuple of two column names or positions, optional
        The two coordinates to describe. Required in more than two dimensions.
    **arguments
        Further arguments of the measure as numbers, such as ``t=np.linspace(0, 1, 51)``.

    Returns
    -------
    xarray.DataArray
        With the dimensions chain and draw, and then those of the measure. A single grid such as
        ``t`` names its dimension. For ``singular_curves``, a Dataset of ratios and masses.

    Examples
    --------
    >>> with pm.Model():
    ...     pair = pml.Clayton("u", pm.Gamma("theta", 2, 0.25))
    ...     prior = pm.sample_prior_predictive(100, var_names=["theta"]).prior
    ...     rho = pml.posterior_measure(pml.spearman_rho, pair, prior)
    >>> rho.shape
    (1, 100)
    """
    if not callable(measure):
        raise TypeError(
            f"measure must be a function such as pml.kendall_tau, not yet called; got {measure!r}."
        )
    if idata is None and (is_result(copula) or isinstance(copula, xr.Dataset)):
        copula, idata = None, copula
    fit = Fit.of(idata, copula, model, progressbar).without_margins()
    options = arguments if pair is None else {**arguments, "pair": pair_positions(pair, fit.labels)}
    names = [getattr(measure, "__name__", "measure")]

    def formula(sklar: Sklar) -> list[TensorVariable]:
        result = measure(sklar.copula, **options)
        if isinstance(result, SingularCurves):
            names[:] = result._fields
        return list(result) if isinstance(result, SingularCurves) else [result]

    shapes = [np.shape(v)[: -1 if name == "value" else None] for name, v in arguments.items()]
    shape = np.broadcast_shapes(*shapes, fit.batch_shape)
    arrays = fit.over_draws(formula, shape)
    result = _labelled(dict(zip(names, arrays, strict=True)), fit.coords, len(shape), arguments)
    return (result if len(arrays) > 1 else result[names[0]]).assign_attrs(fit.attrs())


def _labelled(
    arrays: dict[str, np.ndarray], draws: dict, ndim: int, arguments: dict[str, Any]
) -> xr.Dataset:
    name, first = next(iter(arrays.items()))
    coords: dict[str, Any] = dict(draws)
    dims = [f"{name if len(arrays) == 1 else 'batch'}_dim_{axis}" for axis in range(ndim)]
    for label, value in arguments.items():
        grid = np.asarray(value)
        if label != "value" and grid.size > 1 and grid.size in grid.shape:
            axis = ndim - grid.ndim + grid.shape.index(grid.size)
            if dims[axis] not in arguments:
                dims[axis] = label
            coords[label] = (dims[axis], grid.ravel())
    dims = ["chain", "draw", *dims, "curve"][: first.ndim]
    return xr.Dataset({name: (dims, array) for name, array in arrays.items()}, coords=coords)

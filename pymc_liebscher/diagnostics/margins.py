"""Whether the copula of a Joint has moved its margins."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.distributions.variable import defining_node
from pymc_liebscher.fits.fit import Fit
from pymc_liebscher.joint.initial_values import sample_margins_alone
from pymc_liebscher.options import check_probability

_DRAWS = 500
# A larger shift, in sds of the fit alone, counts as a move. If the model is right, the shift has an
# sd below 1 (Hausman, 1978).
_MOVED = 2.0
_BELOW_ONE_SD = 0.1587


def check_margins(
    idata: Any,
    var_name: Any = None,
    *,
    q: Sequence[float] = (0.01, 0.5, 0.99, 0.9999),
    model: pm.Model | None = None,
    progressbar: bool = True,
    **kwargs: Any,
) -> pd.DataFrame:
    """Set each margin of a :class:`Joint` beside its fit alone, and say if the copula has moved it.

    A copula that fits imperfectly bends the margins to suit itself, and most of all their tails,
    with no sign in r-hat or in the intervals. This samples the model again with independent
    columns, and compares quantiles.

    Parameters
    ----------
    idata, var_name, model, progressbar
        As ``idata``, ``variable``, ``model`` and ``progressbar`` of :func:`conditional_cdf`.
    q : sequence of float
        The probabilities to compare at. Include the one that you design for. Where a margin varies
        by row, its quantiles are averaged over the rows.
    **kwargs
        For ``pm.sample``, such as ``random_seed``.

    Returns
    -------
    DataFrame
        By column and probability: the quantile's posterior median in the ``joint`` fit and
        ``alone``, its ``sd`` alone, the ``shift`` in such sds, and the ``verdict``, which is "ok"
        for a shift of at most 2.

    Notes
    -----
    If gaps depend on the other columns, the fit alone is biased, and a shift is no fault.

    Examples
    --------
    .. code-block:: python

        with model:
            print(pml.check_margins(idata))
    """
    levels = np.atleast_1d(q)
    for level in levels.tolist():
        check_probability(level, "q")
    fit = Fit.of(idata, var_name, model, progressbar)
    node = defining_node(fit.variable)
    if fit.variable not in fit.model.observed_RVs or node is None or node.op.name != "Joint":
        raise TypeError(
            "check_margins needs an observed pml.Joint. In any other variable, pml.Ranks included, "
            "the copula cannot move a margin."
        )
    if not fit.model.free_RVs:
        raise ValueError("The model has no parameters, so no margin can have moved.")
    apart = replace(fit, posterior=sample_margins_alone(fit.model, progressbar, **kwargs))
    joint, alone = (_quantiles(one.thinned(_DRAWS), levels) for one in (fit, apart))
    low, middle, high = np.quantile(alone, [_BELOW_ONE_SD, 0.5, 1 - _BELOW_ONE_SD], axis=0)
    # A discrete quantile can differ by one by chance, however narrow its posterior is.
    steps = np.array([[0.6 * margin.discrete] for margin in fit.sklar.margins])
    sd, moved = np.hypot((high - low) / 2, steps), np.median(joint, axis=0)
    shift = np.divide(moved - middle, sd, out=np.zeros_like(sd), where=sd > 0)
    verdict = np.where(np.abs(shift) > _MOVED, "moved by the copula: use pml.Ranks", "ok")
    columns = {"joint": moved, "alone": middle, "sd": sd, "shift": shift, "verdict": verdict}
    index = pd.MultiIndex.from_product([fit.labels, levels], names=["column", "probability"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def _quantiles(fit: Fit, levels: np.ndarray) -> np.ndarray:
    """Return an array of shape (draw, column, level)."""
    u = levels.reshape(-1, *[1] * len(fit.batch_shape))
    found = fit.over_draws(
        lambda sklar: [margin.quantile(Coordinate.from_u(u)) for margin in sklar.margins], u.shape
    )
    return np.stack([x.reshape(fit.sizes[1], len(levels), -1).mean(axis=-1) for x in found], axis=1)

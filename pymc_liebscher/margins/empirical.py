"""The empirical margin, as a distribution to hand to ``Ranks`` and ``Joint.dist``."""

from numbers import Real
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable

from pymc_liebscher.data.table import read_table
from pymc_liebscher.distributions.base import refuse_invalid_constants
from pymc_liebscher.margins.gen_pareto import GenParetoMargin
from pymc_liebscher.margins.interpolated import Interpolated
from pymc_liebscher.margins.variable import MarginDistribution


class Empirical(MarginDistribution):
    r"""A margin read off a sample, with an optional generalised Pareto tail.

    The :math:`r`-th smallest of :math:`n` values has the cdf :math:`r / (n + 1)`, which is linear
    in between. A tied value keeps its share as a point mass. Above a ``threshold`` :math:`t`, which
    a share :math:`\zeta` of the values exceed,

    .. math:: 1 - F(x) = \zeta \left(1 + \xi \frac{x - t}{\sigma}\right)^{-1/\xi}

    ========  ==============================================================
    Support   the range of ``values``, and with a tail what that adds
    ========  ==============================================================

    A question beyond the support raises an error, and draws stay within it. :class:`Ranks` fits
    ``sigma`` and ``xi`` to the entries above the threshold, and its answers carry the sampling
    error of the cdf. In ``Joint.dist`` the cdf is taken as known. The density, which plots and
    design events need, is a smoothed estimate.

    Parameters
    ----------
    values : Series or array_like, shape (n,)
        The sample. Gaps are left out.
    threshold : float, optional
        Where the tail begins. It is a number, not a parameter to infer.
    sigma, xi : tensor_like of float, optional
        The tail's scale and shape, as in :class:`GenPareto`.

    References
    ----------
    Coles, S. G. and Tawn, J. A. (1991). Modelling extreme multivariate events. Journal of the
    Royal Statistical Society B 53(2), 377-392.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            sigma, xi = pm.HalfNormal("sigma", 2), pm.Normal("xi", 0, 0.2)
            height = pml.Empirical.dist(df["height"], threshold=4.0, sigma=sigma, xi=xi)
            pml.Ranks("sea", pml.copula_prior("Khoudraji-Gumbel"), [height, None], observed=df)
    """

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        raise TypeError(
            "Empirical is a margin, not a variable of a model. Pass pml.Empirical.dist(values) in "
            "the `margins` of pml.Ranks or pml.Joint.dist."
        )

    @classmethod
    def dist(
        cls, values: Any, threshold: Any = None, sigma: Any = None, xi: Any = None, **kwargs: Any
    ) -> TensorVariable:
        table = read_table(values, "values")
        if table.values.ndim != 1 and table.values.shape[1:] != (1,):
            raise ValueError(
                f"values must be one column, but it has shape {table.values.shape}. Make one "
                "Empirical for each column."
            )
        column = table.values[~np.isnan(table.values)]
        if len(np.unique(column)) < 2:
            raise ValueError("values has fewer than two distinct entries. Pass the whole column.")
        tail = None
        if any(argument is not None for argument in (threshold, sigma, xi)):
            table.require_numbers(0, "a tail")
            _check_tail(column, threshold, sigma, xi)
            tail = float(threshold), GenParetoMargin(float(threshold), sigma, xi)
            refuse_invalid_constants(tail[1])
        title = f"column {table.names[0]!r}" if table.names else "an Empirical margin"
        return cls._wrap(Interpolated(column, title, table.codings[0], tail), **kwargs)


def _check_tail(column: np.ndarray, threshold: Any, sigma: Any, xi: Any) -> None:
    if threshold is None or sigma is None or xi is None:
        raise ValueError("A tail needs all of threshold, sigma and xi. Give all three, or none.")
    if not isinstance(threshold, Real):
        raise TypeError(
            f"threshold must be a number, not {threshold!r}: it decides which values the tail is "
            "fitted to. Choose one, such as np.nanquantile(values, 0.95)."
        )
    if not column.min() < threshold < column.max():
        raise ValueError(
            f"threshold is {threshold:g}, but it needs values on both sides, and they run from "
            f"{column.min():g} to {column.max():g}. Choose one such as their 0.95 quantile."
        )

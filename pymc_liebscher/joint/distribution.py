"""A copula with margins of one's own, as a PyMC distribution."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.pytensorf import floatX
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.archimedean import MAX_ORDER
from pymc_liebscher.core.copula import Copula, NoDensityError
from pymc_liebscher.core.events import check_interval_count
from pymc_liebscher.data.table import Table
from pymc_liebscher.distributions.base import (
    check_last_axis,
    check_name,
    refuse_density_out_of_reach,
    refuse_invalid_constants,
)
from pymc_liebscher.distributions.observed import check_rows, labelled_dims, read_observed
from pymc_liebscher.distributions.variable import as_copula
from pymc_liebscher.joint.observed import aligned, as_codes, check_support, refuse_repeated_columns
from pymc_liebscher.joint.sklar import Kind, Sklar
from pymc_liebscher.joint.variable import JointRV, Record
from pymc_liebscher.margins.reading import as_margin
from pymc_liebscher.margins.start import start_inside
from pymc_liebscher.numerics.evaluation import current_value
from pymc_liebscher.numerics.graphs import is_constant


class SklarDistribution(pm.Distribution):
    """Registers a Sklar with a model, whether it came from margins or from ranks."""

    rv_type = JointRV
    rv_op = JointRV.build

    @classmethod
    def dist(cls, sklar: Sklar, codes: Any, record: Record, **kwargs: Any) -> TensorVariable:
        check_last_axis(kwargs.get("shape"), sklar.d)
        return super().dist([sklar], label=record.name, extra=[codes], record=record, **kwargs)


def refuse_too_many_columns(copula: Copula) -> None:
    """With fewer columns than this, gaps or censoring may spare a row the whole density."""
    if copula.d > MAX_ORDER:
        refuse_density_out_of_reach(copula)


def check_likelihood(sklar: Sklar, table: Table, value: Any, codes: TensorVariable) -> None:
    """Refuse a likelihood that cannot be built, or that has no maximum."""
    if not sklar.copula.has_density:
        raise NoDensityError
    refuse_invalid_constants(sklar)
    refuse_repeated_columns(sklar, table, by_ranks=not sklar.on_data_scale)
    kinds = current_value(sklar.kinds(pt.as_tensor(value), codes))
    if kinds is not None:
        check_interval_count(int(np.isin(kinds, (Kind.ATOM, Kind.LARGER)).sum(axis=-1).max()))


def observe(
    name: str,
    sklar: Sklar,
    codes: TensorVariable,
    table: Table,
    value: Any,
    record: Record,
    progressbar: bool = True,
    **kwargs: Any,
) -> TensorVariable:
    """Add a variable to the model, observed at the array or tensor that stands for ``table``."""
    kwargs["dims"] = labelled_dims(name, table, kwargs)
    if not isinstance(value, Variable):
        if all(kwargs.get(option) is None for option in ("dims", "size", "shape")):
            kwargs["shape"] = value.shape
        # PyMC would impute the gaps of an array, but leaves those of a tensor alone.
        value = pt.constant(value, name=name)
    start_inside(sklar.margins, progressbar)
    return SklarDistribution(name, sklar, codes, record, observed=value, **kwargs)


class Joint(pm.Distribution):
    r"""A copula with a margin for each column: a distribution on the data's own scale.

    .. math:: F(x_1, \dots, x_d) = C(F_1(x_1), \dots, F_d(x_d))

    The likelihood is exact for censored entries, discrete margins and gaps (NaN). Gaps are
    integrated out, so there is no imputation, and each row has one log-likelihood.

    ========  ====================================
    Support   the product of the margins' supports
    ========  ====================================

    Parameters
    ----------
    copula : copula distribution
        Made with ``.dist()``. As a likelihood it must have a density.
    margins : sequence of distributions
        One univariate ``.dist()`` with a ``logcdf`` for each column, in the columns' order.
        The parameters of the copula and the margins may differ by row.
    censored : array_like, optional
        Of the data's shape: 0 for an exact entry, 1 if the true value is larger than the one
        recorded, -1 if it is smaller. Both are strict, which matters for counts. Only the
        likelihood reads it: draws are complete and uncensored.
    progressbar : bool
        Whether a long search for a start within the margins' supports shows its progress.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            theta = pm.Pareto("theta", 1, 1)
            shape, scale = pm.Gamma("shape", 2, 1), pm.Gamma("scale", 2, 1)
            mu, sigma = pm.Normal("mu", 2, 1), pm.HalfNormal("sigma")
            margins = [pm.Weibull.dist(shape, scale), pm.LogNormal.dist(mu, sigma)]
            pml.Joint("sea", pml.Gumbel.dist(theta), margins, observed=df[["height", "period"]])
            idata = pm.sample(initvals=pml.initial_values())
    """

    rv_type = JointRV

    def __new__(
        cls,
        name: str,
        copula: TensorVariable,
        margins: Sequence[TensorVariable],
        censored: Any = None,
        *,
        observed: Any = None,
        progressbar: bool = True,
        **kwargs: Any,
    ) -> TensorVariable:
        check_name(name, "Joint")
        if observed is not None:
            refuse_too_many_columns(as_copula(copula))
        sklar = _sklar(copula, margins)
        if observed is None:
            if censored is not None:
                raise ValueError("censored describes data, but there are none. Pass `observed`.")
            refuse_invalid_constants(sklar)
            start_inside(sklar.margins, progressbar)
            return super().__new__(cls, name, copula, margins, **kwargs)
        if any(margin.empirical for margin in sklar.margins):
            raise ValueError(
                "margins has an Empirical one, which Joint would take as known, making intervals "
                "too narrow. Fit with pml.Ranks, which takes the same copula and margins."
            )
        table = read_observed(observed, sklar.d, kwargs.get("dims"))
        # PyMC rounds a margin's bounds to floatX, and an entry on a bound must still equal it.
        value = observed if isinstance(observed, Variable) else floatX(table.values)
        check_rows(sklar.named_parts, value)
        codes = as_codes(aligned(censored, table), sklar.d)
        vet = None
        if (known := current_value(codes)) is not None:
            if known.any() and current_value(pt.as_tensor(value)) is None:
                raise ValueError(
                    "observed is a minibatch, but censored is not, so their rows would not match. "
                    "Make both in one call: pm.Minibatch(data, codes, batch_size=...)."
                )
            known = np.broadcast_to(known, table.values.shape)
            for j, margin in enumerate(sklar.margins):
                check_support(margin, table, j, known[..., j])
            if known.any() and is_constant(codes):
                vet = partial(_refuse_other_censored_values, table.values, known != 0)
        check_likelihood(sklar, table, value, codes)
        record = Record("Joint", table.codings, vet)
        return observe(name, sklar, codes, table, value, record, progressbar, **kwargs)

    @classmethod
    def dist(
        cls,
        copula: TensorVariable,
        margins: Sequence[TensorVariable],
        censored: Any = None,
        **kwargs: Any,
    ) -> TensorVariable:
        sklar = _sklar(copula, margins)
        codes = as_codes(censored, sklar.d)
        if kwargs.get("size") is None and kwargs.get("shape") is None:
            kwargs["size"] = _own_size(sklar, codes, [copula, *margins])
        return SklarDistribution.dist(sklar, codes, Record(), **kwargs)


def _refuse_other_censored_values(data: np.ndarray, censored: np.ndarray, value: Any) -> None:
    if value is None:
        return
    if value.shape[-data.ndim :] != data.shape or not np.allclose(
        value[..., censored], data[censored], atol=0, equal_nan=True
    ):
        raise ValueError(
            "This Joint was given other data, but `censored` still describes the first. Build the "
            "model again with the new data and their codes, or keep both in `pm.Data`."
        )


def check_margin_count(margins: Any, d: int, hint: str = "") -> None:
    if not isinstance(margins, list | tuple):
        raise TypeError(
            f"margins must be a list of {d} distributions, one for each column in order, but it is "
            f"a {type(margins).__name__}."
        )
    if len(margins) != d:
        raise ValueError(
            f"margins has {len(margins)} distributions, but the copula has {d} dimensions. "
            f"Give one for each column{hint}, and set the copula's `d` to their number."
        )


def _sklar(copula: Any, margins: Any) -> Sklar:
    copula = as_copula(copula)
    check_margin_count(margins, copula.d)
    unwrapped = [as_margin(margin, f"margins[{j}]") for j, margin in enumerate(margins)]
    return Sklar(copula, unwrapped, on_data_scale=True)


def _own_size(sklar: Sklar, codes: TensorVariable, parts: Sequence) -> Any:
    """Return the batch shape if a part was given a size, which its parameters do not show."""

    def batch(tensor: TensorVariable, core_ndim: int) -> tuple:
        lengths = tensor.type.shape[: tensor.ndim - core_ndim]
        return tuple(length or tensor.shape[i] for i, length in enumerate(lengths))

    sizes = []
    for part in (part for part in parts if isinstance(part, TensorVariable)):
        op = part.owner.op
        size = op.size_param(part.owner) if getattr(op, "signature", None) else None
        if size is not None and not rv_size_is_none(size):
            sizes.append(tuple(size))
    if not any(sizes):
        return None
    shapes = [batch(*leaf) for leaf in [(codes, 1), *sklar._leaves()]]
    return pt.broadcast_shape(*sizes, *shapes, arrays_are_shapes=True)

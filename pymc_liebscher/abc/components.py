"""The paper's prior on the exponents when the number of components is unknown."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.sticks import sort_components, stick_breaking
from pymc_liebscher.distributions.variable import as_uniform
from pymc_liebscher.numerics.logspace import as_float
from pymc_liebscher.options import check_count

MAX_COMPONENTS = 50


class Probit(Transform):
    """Makes a uniform variable exactly normal, which is what SMC's proposal is."""

    name = "probit"
    ndim_supp = 0

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return (-np.sqrt(2) * pt.erfcinv(2 * as_float(as_uniform(value)))).astype(value.dtype)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return as_uniform(pt.erfc(-value / np.sqrt(2)) / 2)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return -(value**2 + np.log(2 * np.pi)) / 2


def exponents_prior(
    name: str,
    d: int = 2,
    *,
    max_components: int = 10,
    zipf: float | None = None,
    binomial: float | None = None,
    sticks: tuple[float, float] = (1.0, 1.0),
    count_name: str = "K",
    dims: Sequence[str] | None = None,
) -> TensorVariable:
    r"""Add to the model a prior on exponents whose number of components K is unknown.

    K lies between 2 and ``max_components``. Given K, the exponents come from
    :func:`stick_breaking` of independent Beta sticks. They are sorted, so use them for equal
    components, as in :class:`ComonotonicLiebscher`.

    Parameters
    ----------
    name : str
        The name of the exponents. The free variables are ``{name}_sticks`` and ``{name}_level``,
        a uniform variable of which K is the quantile.
    d : int
        The copula's dimension.
    max_components : int
        The upper bound on K, at most 50. Zipf(2) + 1 has no mean and needs one: 10 keeps 94% of
        its mass. If the posterior of K reaches the bound, raise it.
    zipf : float, optional
        :math:`P(K = k) \propto (k - 1)^{-\text{zipf}}`. The default is 2, the paper's choice.
    binomial : float, optional
        In place of ``zipf``: K is 2 + Binomial(``max_components`` - 2, ``binomial``).
    sticks : (float, float)
        The sticks' Beta parameters; uniform by default.
    count_name : str
        The name under which K is recorded.
    dims : (str, str), optional
        The names of the two axes, by default ``{name}_margin`` and ``{name}_component``.

    Returns
    -------
    TensorVariable, shape (d, max_components)
        Sorted as by :func:`sort_components`, with zeros in the columns after the K-th.

    Examples
    --------
    .. code-block:: python

        with pm.Model():
            exponents = pml.exponents_prior("exponents")
            pml.Simulator("u", pml.ComonotonicLiebscher.dist(exponents), observed=u)
    """
    model, d = pm.modelcontext(None), check_count(d, "d", 2)
    cdf = np.cumsum(_count_probabilities(max_components, zipf, binomial))
    if np.shape(sticks) != (2,) or not all(0 < value < np.inf for value in sticks):
        raise ValueError(f"sticks must be the two positive parameters of a Beta, not {sticks!r}.")
    if dims is None:
        dims = [f"{model.name_for(name)}_{axis}" for axis in ("margin", "component")]
    if isinstance(dims, str) or len(dims) != 2:
        raise ValueError(f"dims must name two axes, margin and component, not {dims!r}.")
    for dim, length in zip(dims, (d, max_components), strict=True):
        if dim not in model.coords:
            model.add_coord(dim, range(length))
        elif (found := int(model.dim_lengths[dim].eval())) != length:
            raise ValueError(f"dims: {dim!r} has length {found}, but it must have length {length}.")

    # SMC would round a discrete K, and its Gaussian proposal would seldom reach the long tail.
    level = pm.Uniform(f"{name}_level", default_transform=Probit())
    count = pm.Deterministic(count_name, 2 + (level > cdf[:-1]).sum())
    shape = (d, max_components - 1)
    a = pm.Beta(f"{name}_sticks", *sticks, shape=shape, default_transform=Probit())
    exponents = stick_breaking(a * (np.arange(2, max_components + 1) <= count))
    return pm.Deterministic(name, sort_components(exponents), dims=tuple(dims))


def _count_probabilities(largest: int, zipf: float | None, binomial: float | None) -> np.ndarray:
    """Return P(K = 2), ..., P(K = largest)."""
    from scipy import stats

    if check_count(largest, "max_components", 2) > MAX_COMPONENTS:
        raise ValueError(
            f"max_components is {largest}, and the limit is {MAX_COMPONENTS}. Each one adds d "
            "parameters, and data seldom tell more than a few components apart."
        )
    counts = np.arange(2, largest + 1)
    if binomial is None:
        if zipf is not None and not 0 <= zipf < np.inf:
            raise ValueError(f"zipf must be an exponent of 0 or more, not {zipf!r}.")
        return stats.zipfian.pmf(counts - 1, 2.0 if zipf is None else zipf, largest - 1)
    if zipf is not None:
        raise ValueError("zipf and binomial are two priors for K. Give one of them.")
    if not 0 <= binomial <= 1:
        raise ValueError(f"binomial must be a probability, in [0, 1], not {binomial!r}.")
    return stats.binom.pmf(counts - 2, largest - 2, binomial)

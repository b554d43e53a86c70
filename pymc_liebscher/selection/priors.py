"""From a candidate to a copula with default priors."""

import re
from itertools import count
from typing import Any

import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import Copula
from pymc_liebscher.distributions.variable import copula_variable
from pymc_liebscher.numerics.threads import one_at_a_time
from pymc_liebscher.selection.names import as_candidate, name_of


@one_at_a_time()
def copula_prior(
    candidate: Any, *, d: int | None = None, prefix: str | None = None
) -> TensorVariable:
    """Add a candidate's default priors to the current model, and return its copula.

    Parameters
    ----------
    candidate : str, family or unnamed copula
        A name from the index of :func:`screen_copulas`, such as ``"Gumbel"``,
        ``"survival Khoudraji-Clayton"``, ``"Clayton x Gumbel"`` or ``"StudentT, d=5"``. A family's
        class serves too, and so does a ``.dist()``, whose own parameters are ignored.
    d : int, optional
        The number of variables, if the name does not give it. The default is 2.
    prefix : str, optional
        How the names of the new variables start. The default is the candidate's name, as in
        ``khoudraji_gumbel_theta``, with a number if the model has that candidate already.

    Returns
    -------
    TensorVariable
        A ``.dist()``, for :class:`Ranks`, :class:`Joint`, :class:`Simulator` or a construction.

    Notes
    -----
    The guide's page on priors lists them. They are weak, and reach Kendall's tau of about 0.9.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     copula = pml.copula_prior("Khoudraji-Clayton", prefix="")
    >>> model.free_RVs
    [shapes, theta]
    """
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise TypeError("copula_prior adds priors to a model. Call it inside `with pm.Model():`.")
    tree = as_candidate(candidate, d)
    if prefix is None:
        name = name_of(tree).partition(", d=")[0].replace("+", "plus").lower()
        prefix = _unused_prefix(re.sub(r"\W+", "_", name).strip("_"), tree, model)
    elif not isinstance(prefix, str):
        raise TypeError(f"prefix must be text, such as 'sea_' or '', but it is {prefix!r}.")
    return copula_variable(tree.with_priors(prefix))


def _unused_prefix(stem: str, tree: Copula, model: pm.Model) -> str:
    with pm.Model(model=None) as trial:
        tree.with_priors("")
    prefixes = (f"{stem}_{number}_" if number > 1 else f"{stem}_" for number in count(1))
    return next(
        prefix
        for prefix in prefixes
        if all(model.name_for(prefix + name) not in model.named_vars for name in trial.named_vars)
    )

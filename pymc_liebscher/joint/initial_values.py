"""A joint model's margins fitted without its copula, and initial values found margins first."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.model.transform.basic import remove_minibatched_nodes
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_liebscher._compat import observed_variables
from pymc_liebscher._compat.groups import dataset
from pymc_liebscher.distributions.variable import checked, defining_node
from pymc_liebscher.families.independence import Independence
from pymc_liebscher.joint.likelihood import log_likelihood
from pymc_liebscher.joint.sklar import Sklar
from pymc_liebscher.joint.variable import JointRV
from pymc_liebscher.margins.search import StartSearch
from pymc_liebscher.numerics.threads import one_at_a_time
from pymc_liebscher.progress import progress


def initial_values(
    model: pm.Model | None = None, *, progressbar: bool = True
) -> dict[str, np.ndarray]:
    """Find a starting point for a model with a :class:`Joint` likelihood.

    The margins are fitted as if the columns were independent, then the copula's parameters with
    the margins fixed, and then all together. Each step climbs the posterior density on the
    sampler's unconstrained scale, so no value lands on a bound.

    Parameters
    ----------
    model : Model, optional
        By default the model in context. Its own initial point is where the search begins, and
        discrete parameters stay there.
    progressbar : bool
        Whether a long wait shows its progress.

    Returns
    -------
    dict
        Values by variable name, for ``pm.sample(initvals=...)``.

    Notes
    -----
    The mode of a centred hierarchical model lies in the neck of its funnel, and is a poor start.

    Examples
    --------
    .. code-block:: python

        with model:
            idata = pm.sample(initvals=pml.initial_values())
    """
    with progress("Finding initial values", None, progressbar), one_at_a_time():
        model = _without_minibatches(pm.modelcontext(model))
        logp, of_margins = _logp_without_copulas(model)
        if not (variables := model.continuous_value_vars):
            return {}
        search = StartSearch(model)
        search.climb(logp, variables)
        search.climb(model.logp(), [v for v in variables if v not in of_margins], variables)
        return search.values(model.free_RVs)


def sample_margins_alone(model: pm.Model, progressbar: bool, **options: Any) -> xr.Dataset:
    """Sample the posterior of a model as if the columns of each Joint were independent."""
    with progress("Finding initial values", None, progressbar), one_at_a_time():
        model = _without_minibatches(model)
        logp, _ = _logp_without_copulas(model)
        if model.discrete_value_vars:
            raise NotImplementedError(
                "The model has discrete parameters. Fit each margin in a model of its own instead."
            )
        search = StartSearch(model)
        search.climb(logp, model.value_vars)
    with pm.Model(model=None):
        replacements = {}
        for i, variable in enumerate(model.value_vars):
            start = search.point[variable.name]
            replacements[variable] = pm.Flat(f"_free_{i}", shape=start.shape, initval=start)
        outputs = [logp, *model.replace_rvs_by_values(model.free_RVs)]
        logp, *constrained = graph_replace(outputs, replacements, strict=False)
        pm.Potential("_logp", logp)
        for rv, value in zip(model.free_RVs, constrained, strict=True):
            pm.Deterministic(rv.name, value)
        # A support may end close to the mode, so the start is not jittered.
        defaults = {"draws": 500, "chains": 2, "init": "adapt_diag", "nuts_sampler": "pymc"}
        return dataset(pm.sample(**defaults | options, progressbar=progressbar), "posterior")


def _without_minibatches(model: pm.Model) -> pm.Model:
    minibatched = any(defining_node(rv) is not rv.owner for rv in model.observed_RVs)
    return remove_minibatched_nodes(model) if minibatched else model


def _logp_without_copulas(model: pm.Model) -> tuple[TensorVariable, set]:
    """Return the log-density without the Joints' copulas, and what their margins depend on."""
    observed = observed_variables(model)
    joints = [rv for rv in observed if isinstance((defining_node(rv) or rv.owner).op, JointRV)]
    if not joints:
        raise ValueError("The model has no observed `pml.Joint` variable to start from.")
    others = [rv for rv in (*model.free_RVs, *observed, *model.potentials) if rv not in joints]
    margins = model.replace_rvs_by_values([_logp_of_margins(rv, model) for rv in joints])
    return sum(margins, model.logp(others) if others else 0.0), set(ancestors(margins))


def _logp_of_margins(rv: TensorVariable, model: pm.Model) -> TensorVariable:
    node = defining_node(rv) or rv.owner
    sklar, censored = node.op.sklar(node), node.op.censored(node)
    apart = Sklar(Independence(sklar.d), sklar.margins, on_data_scale=sklar.on_data_scale)
    return checked(log_likelihood(apart, model.rvs_to_values[rv], censored), apart).sum()

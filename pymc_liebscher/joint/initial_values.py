"""A joint model's margins fitted without its copula, and initial values found margins first."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.blocking import DictToArrayBijection, RaveledVars
from pymc.logprob.utils import ParameterValueError
from pymc.model.transform.basic import remove_minibatched_nodes
from pytensor.graph.basic import Apply
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_liebscher._compat import observed_variables
from pymc_liebscher.distributions.variable import checked, defining_node
from pymc_liebscher.families.independence import Independence
from pymc_liebscher.joint.likelihood import log_likelihood
from pymc_liebscher.joint.sklar import Sklar
from pymc_liebscher.joint.variable import JointRV
from pymc_liebscher.numerics.evaluation import batch_function, evaluate, numpy_function
from pymc_liebscher.progress import progress

MAX_STEPS = 500
NUDGES = 40
# With fewer entries than this, the whole search on NumPy takes less time than compiling.
COMPILE_FROM = 30_000
FLATTENING = 1e6

Values = dict[str, np.ndarray]
# Returns a cost and its gradient, or None where they are not finite.
Objective = Callable[[Values], tuple[float, np.ndarray] | None]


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
    with progress("Finding initial values", 3, progressbar) as advance:
        return _search(_whole(pm.modelcontext(model)), advance)


def sample_margins_alone(model: pm.Model, progressbar: bool, **options: Any) -> xr.Dataset:
    """Sample the posterior of a model as if the columns of each Joint were independent."""
    model = _whole(model)
    logp, _ = _apart(model)
    if model.discrete_value_vars:
        raise NotImplementedError(
            "The model has discrete parameters. Fit each margin in a model of its own instead."
        )
    with progress("Finding initial values", None, progressbar):
        moves = {variable.name: True for variable in model.value_vars}
        start = _descend(_objective(model, logp), model.initial_point(), moves)
    with pm.Model(model=None):
        free = [
            pm.Flat(f"free_{i}", shape=x.shape, initval=x) for i, x in enumerate(start.values())
        ]
        by_name = dict(zip(start, free, strict=True))
        replacements = {variable: by_name[variable.name] for variable in model.value_vars}
        pm.Potential("apart", graph_replace(logp, replacements, strict=False))
        # A support may end close to the mode, so the start is not jittered.
        defaults = {"draws": 500, "chains": 2, "init": "adapt_diag", "nuts_sampler": "pymc"}
        posterior = pm.sample(**defaults | options, progressbar=progressbar).posterior
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    values = [posterior[replacements[v].name].values for v in model.value_vars]
    constrain = batch_function(model.value_vars, model.replace_rvs_by_values(model.free_RVs))
    found = constrain(chains * draws, [v.reshape(-1, *v.shape[2:]) for v in values])
    return xr.Dataset(
        coords={"chain": [0], "draw": range(chains * draws)},
        data_vars={
            rv.name: (("chain", "draw", *(f"{rv.name}_{i}" for i in range(rv.ndim))), value[None])
            for rv, value in zip(model.free_RVs, found, strict=True)
        },
    )


def _whole(model: pm.Model) -> pm.Model:
    minibatched = any(_node(rv) is not rv.owner for rv in model.observed_RVs)
    return remove_minibatched_nodes(model) if minibatched else model


def _apart(model: pm.Model) -> tuple[TensorVariable, set]:
    """Return the log-density without the Joints' copulas, and what their margins depend on."""
    observed = observed_variables(model)
    joints = [rv for rv in observed if isinstance(_node(rv).op, JointRV)]
    if not joints:
        raise ValueError("The model has no observed `pml.Joint` variable to start from.")
    others = [rv for rv in (*model.free_RVs, *observed, *model.potentials) if rv not in joints]
    margins = model.replace_rvs_by_values([_margins_only(rv, model) for rv in joints])
    return sum(margins, model.logp(others) if others else 0.0), set(ancestors(margins))


def _search(model: pm.Model, advance: Callable[[int], None]) -> Values:
    logp, in_margins = _apart(model)
    point, variables = model.initial_point(), model.continuous_value_vars
    if not variables:
        return {}
    apart, together = _objective(model, logp), _objective(model, model.logp())
    everything = {variable.name: True for variable in variables}
    dependence = {variable.name: variable not in in_margins for variable in variables}
    for objective, moves in ((apart, everything), (together, dependence), (together, everything)):
        point = _descend(objective, point, moves)
        advance(1)
    constrain = numpy_function(model.value_vars, model.replace_rvs_by_values(model.free_RVs))
    values = constrain(*(point[variable.name] for variable in model.value_vars))
    return {rv.name: np.asarray(value) for rv, value in zip(model.free_RVs, values, strict=True)}


def _node(rv: TensorVariable) -> Apply:
    return defining_node(rv) or rv.owner


def _margins_only(rv: TensorVariable, model: pm.Model) -> TensorVariable:
    node = _node(rv)
    sklar, censored = node.op.sklar(node), node.op.censored(node)
    apart = Sklar(Independence(sklar.d), sklar.margins, on_data_scale=sklar.on_data_scale)
    return checked(log_likelihood(apart, model.rvs_to_values[rv], censored), apart).sum()


def _objective(model: pm.Model, logp: TensorVariable) -> Objective:
    # The same mode, but a start that is absurdly unlikely no longer has an absurd slope.
    cost = -FLATTENING * pt.arcsinh(logp / FLATTENING)
    gradients = pt.grad(cost, model.continuous_value_vars, disconnected_inputs="ignore")
    outputs = [cost, pt.concatenate([gradient.ravel() for gradient in gradients])]
    if sum(evaluate([model.rvs_to_values[rv].size for rv in model.observed_RVs])) > COMPILE_FROM:
        function = pm.compile(model.value_vars, outputs, on_unused_input="ignore")
    else:
        function = numpy_function(model.value_vars, outputs)

    def objective(point: Values) -> tuple[float, np.ndarray] | None:
        try:
            value, gradient = function(*(point[variable.name] for variable in model.value_vars))
        except ParameterValueError:
            return None
        return (float(value), gradient) if np.isfinite([value, *gradient]).all() else None

    return objective


def _descend(objective: Objective, point: Values, moves: dict[str, bool]) -> Values:
    """Move the chosen ones of the continuous variables to a minimum."""
    from scipy.optimize import minimize

    start = DictToArrayBijection.map({name: point[name] for name in moves})
    moving = np.repeat(list(moves.values()), [point[name].size for name in moves])

    def at(x: np.ndarray) -> Values:
        full = start.data.copy()
        full[moving] = x
        return DictToArrayBijection.rmap(RaveledVars(full, start.point_map_info), point)

    # A formula may fail at the very centre of a prior, as one that divides by a shape does.
    rng, sizes = np.random.default_rng(0), [0, *np.geomspace(1e-3, 3, NUDGES)]
    for size in sizes:
        first = start.data[moving] + size * rng.normal(size=moving.sum())
        if (initial := objective(at(first))) is not None:
            break
    else:
        raise ValueError(
            "The log-density or its gradient is not finite at the model's initial point, nor at "
            f"{NUDGES} points around it. Either data lie outside a margin's support there, or a "
            "formula gives NaN. Run `model.debug()`, and give the parameters an `initval`."
        )

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        # A finite wall makes the line search step back, where infinity would end it.
        wall = initial[0] + abs(initial[0]) + 1, np.zeros(len(moving))
        value, gradient = objective(at(x)) or wall
        return value, gradient[moving]

    if not moving.any():
        return point
    options = {"maxiter": MAX_STEPS, "maxcor": 30}
    return at(minimize(cost, first, jac=True, method="L-BFGS-B", options=options).x)

"""Initial values for a joint model, found margins first."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.blocking import DictToArrayBijection, RaveledVars
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_liebscher.distributions.variable import checked
from pymc_liebscher.families.independence import Independence
from pymc_liebscher.joint.likelihood import log_likelihood
from pymc_liebscher.joint.sklar import Sklar
from pymc_liebscher.joint.variable import JointRV

MAX_STEPS = 500


def initial_values(model: pm.Model | None = None) -> dict[str, np.ndarray]:
    """Find a starting point for a model with a :class:`Joint` likelihood.

    The margins are fitted as if the columns were independent, then the copula's parameters with
    the margins fixed, and then all together. Each step climbs the posterior density on the
    sampler's unconstrained scale, so no value lands on a bound.

    Parameters
    ----------
    model : Model, optional
        By default the model in context. Its own initial point is where the search begins, and
        discrete parameters stay there.

    Returns
    -------
    dict
        Values by variable name, for ``pm.sample(initvals=...)``.

    Notes
    -----
    The mode of a centred hierarchical model lies in the neck of its funnel, and is a poor start.

    Examples
    --------
    >>> with model:
    ...     idata = pm.sample(initvals=pml.initial_values())
    """
    model = pm.modelcontext(model)
    joints = [rv for rv in model.observed_RVs if isinstance(rv.owner.op, JointRV)]
    if not joints:
        raise ValueError("The model has no observed `pml.Joint` variable to start from.")
    point = model.initial_point()
    variables = model.continuous_value_vars
    if not variables:
        return {}

    others = [rv for rv in (*model.basic_RVs, *model.potentials) if rv not in joints]
    margins = model.replace_rvs_by_values([_margins_only(rv, model) for rv in joints])
    in_margins = set(ancestors(margins))
    first = _climber(model, model.logp(others) + pt.add(*margins), variables)
    second = _climber(model, model.logp(), variables)

    point = first(point, [True] * len(variables))
    point = second(point, [variable not in in_margins for variable in variables])
    point = second(point, [True] * len(variables))
    constrained = model.compile_fn(
        model.replace_rvs_by_values(model.free_RVs),
        inputs=model.value_vars,
        on_unused_input="ignore",
        mode="FAST_COMPILE",
    )
    names = [rv.name for rv in model.free_RVs]
    return dict(zip(names, map(np.asarray, constrained(point)), strict=True))


def _margins_only(rv: TensorVariable, model: pm.Model) -> TensorVariable:
    sklar, censored = rv.owner.op.sklar(rv.owner), rv.owner.op.censored(rv.owner)
    apart = Sklar(Independence(sklar.d), sklar.margins, on_data_scale=sklar.on_data_scale)
    return checked(log_likelihood(apart, model.rvs_to_values[rv], censored), apart).sum()


def _climber(model: pm.Model, logp: TensorVariable, variables: list[TensorVariable]) -> Callable:
    """Return a function that moves some of a point's variables to a mode of ``logp``."""
    from scipy.optimize import minimize

    logp = pm.pytensorf.rewrite_pregrad(logp)
    gradients = pt.grad(logp, variables, disconnected_inputs="ignore")
    function = model.compile_fn(
        [logp, pt.concatenate([gradient.ravel() for gradient in gradients])],
        inputs=model.value_vars,
        on_unused_input="ignore",
    )

    def climb(point: dict, moves: list[bool]) -> dict:
        start = DictToArrayBijection.map({v.name: point[v.name] for v in variables})
        moving = np.repeat(moves, [point[v.name].size for v in variables])

        def at(x: np.ndarray) -> dict:
            full = start.data.copy()
            full[moving] = x
            return DictToArrayBijection.rmap(RaveledVars(full, start.point_map_info), point)

        def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
            with np.errstate(all="ignore"):
                value, gradient = function(at(x))
            if not (np.isfinite(value) and np.isfinite(gradient[moving]).all()):
                # Finite, so that the line search steps back instead of giving up.
                return worst, np.zeros_like(x)
            # The same mode, but a start that is absurdly unlikely no longer has an absurd slope.
            return -np.arcsinh(value / scale) * scale, -gradient[moving] / np.hypot(
                1, value / scale
            )

        scale = 1e6
        worst = np.inf
        height = cost(start.data[moving])[0]
        if not np.isfinite(height):
            raise ValueError(
                "The log-density or its gradient is not finite at the model's initial point, "
                "most often because data lie outside a margin's support there. Run "
                "`model.debug()`, and give that margin's parameters an `initval`."
            )
        if not moving.any():
            return point
        worst = height + abs(height) + 1
        options = {"maxiter": MAX_STEPS, "ftol": 1e-12}
        return at(
            minimize(cost, start.data[moving], jac=True, method="L-BFGS-B", options=options).x
        )

    return climb

"""The search for a start: first into the margins' supports, then up the posterior density."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.blocking import DictToArrayBijection, RaveledVars
from pymc.logprob.utils import ParameterValueError, local_check_parameter_to_ninf_switch
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors, vars_between
from pytensor.tensor import TensorVariable

from pymc_liebscher._compat import observed_variables
from pymc_liebscher.core.levels import IMPOSSIBLE
from pymc_liebscher.distributions.variable import defining_node
from pymc_liebscher.margins.base import Margin
from pymc_liebscher.numerics.evaluation import batch_function, current_value, numpy_function

# PyMC tries up to 11 jitters for each chain, so a few of those tried here may fail.
JITTERS, FAILED_JITTERS = 32, 2
# The entries of a column that are tried: the outermost at each end, and others throughout.
OUTERMOST, THROUGHOUT = 4, 32
# Array entries in one evaluation of a margin, of which a search makes 25,000, and in one batch.
MAX_WORK, BATCH_WORK = 10**6, 10**8
# More than the arcsinh of any log-density.
OUTSIDE_PENALTY = 1e3
# With fewer entries than this, a whole climb on NumPy takes less time than compiling.
COMPILE_FROM = 30_000
# A log-density is compressed beyond this size, so that a very unlikely point has a usable slope.
FLATTENING = 1e6
MAX_STEPS, NUDGES = 500, 40

Values = dict[str, np.ndarray]
# Takes offsets, with a row for each variable and a column for each candidate, and a jitter count.
Loss = Callable[[np.ndarray, int], np.ndarray]


class StartSearch:
    """A ``point`` on the sampler's unconstrained scale, which begins at the model's initial one."""

    def __init__(self, model: pm.Model) -> None:
        self.model = model
        with model:
            initial = model.initial_point(random_seed=0)
        self.point = {value.name: initial[value.name] for value in model.value_vars}

    def values(self, variables: Sequence[TensorVariable]) -> Values:
        """Return the values of free variables at the point, on their own scales and by name."""
        model = self.model
        constrain = numpy_function(model.value_vars, model.replace_rvs_by_values(variables))
        values = constrain(*self.point.values())
        return {rv.name: np.asarray(value) for rv, value in zip(variables, values, strict=True)}

    def enter_supports(self) -> list[TensorVariable]:
        """Bring the data inside each margin's support in turn, and return the variables moved.

        A variable with an ``initval`` stays where it is.
        """
        model, moved = self.model, []
        earlier: dict[TensorVariable, tuple] = {}
        for priors, columns in _columns_by_priors(model).items():
            if not (moving := [rv for rv in priors if model.rvs_to_initial_values[rv] is None]):
                continue
            try:
                earlier |= {_log_density_at_some_entries(*column): priors for column in columns}
                # A shared parameter must go on suiting the earlier margins.
                terms = [term for term, used in earlier.items() if set(used) & set(moving)]
                names = [model.rvs_to_values[rv].name for rv in moving]
                loss = self._loss(pt.concatenate([*terms, model.logp([*priors])[None]]), names)
                for name, offset in zip(names, _evolve(loss, len(names)), strict=True):
                    self.point[name] = (self.point[name] + offset).astype(self.point[name].dtype)
                moved += moving
            except Exception as error:
                # The search tries wild values on the user's graph, and a model is valid without it.
                logging.getLogger("pymc").warning(
                    "No start inside a margin's support was found (%s). If sampling fails to "
                    "begin, give its parameters an `initval`.",
                    str(error).partition("\n")[0],
                )
        return list(dict.fromkeys(moved))

    def climb(self, logp: TensorVariable, *stages: Sequence[TensorVariable]) -> None:
        """Maximise ``logp`` over each list of value variables in turn."""
        model, continuous = self.model, self.model.continuous_value_vars
        cost = -FLATTENING * pt.arcsinh(logp / FLATTENING)
        gradients = pt.grad(cost, continuous, disconnected_inputs="ignore")
        outputs = [cost, pt.concatenate([gradient.ravel() for gradient in gradients])]
        sizes = [model.rvs_to_values[rv].size for rv in model.observed_RVs]
        if sum(numpy_function([], sizes)()) > COMPILE_FROM:
            function = pm.compile(model.value_vars, outputs, on_unused_input="ignore")
        else:
            function = numpy_function(model.value_vars, outputs)
        for moving in filter(None, stages):
            self.point = _minimise(function, self.point, {v.name: v in moving for v in continuous})

    def _loss(self, terms: TensorVariable, names: list[str]) -> Loss:
        """Return how badly a vector of log-densities fares at offsets from the point."""
        [terms] = self.model.replace_rvs_by_values([terms])
        upstream = set(ancestors([terms]))
        variables = [value for value in self.model.value_vars if value in upstream]
        centres = [self.point[value.name] for value in variables]
        terms = rewrite_graph(terms, (), in2out(local_check_parameter_to_ninf_switch))
        steps = [v for v in vars_between(variables, [terms]) if isinstance(v, TensorVariable)]
        work = sum(map(np.size, numpy_function(variables, [v for v in steps if v.owner])(*centres)))
        if work > MAX_WORK:
            raise ValueError("the model is too large to search")
        function, rng = batch_function(variables, [terms]), np.random.default_rng(0)
        jittered = [
            np.stack([x, *x + rng.uniform(-1, 1, (JITTERS - 1, *x.shape)) * (x.dtype.kind == "f")])
            for x in centres
        ]

        def loss(offsets: np.ndarray, jitters: int) -> np.ndarray:
            candidates = offsets.shape[1]
            if candidates > 1 and candidates * jitters * work > BATCH_WORK:
                return np.concatenate([loss(h, jitters) for h in np.array_split(offsets, 2, 1)])
            shifts, values = dict(zip(names, offsets, strict=True)), []
            for v, x in zip(variables, jittered, strict=True):
                moved = np.add.outer(shifts.get(v.name, np.zeros(candidates)), x[:jitters])
                values.append(moved.reshape(candidates * jitters, *x.shape[1:]).astype(v.dtype))
            found = function(candidates * jitters, values)[0].reshape(candidates, jitters, -1)
            inside = abs(found) < -IMPOSSIBLE
            each = np.arcsinh(-np.where(inside, found, 0).sum(axis=-1))
            # The share of entries that are outside shows the way in.
            each += OUTSIDE_PENALTY * (~inside.all(axis=-1)) * (2 - inside.mean(axis=-1))
            return each[:, 0] + np.sort(each[:, 1:], axis=1)[:, :-FAILED_JITTERS].sum(axis=1)

        return loss


def priors_of(margins: Sequence[Margin], model: pm.Model) -> list[TensorVariable]:
    """Return the continuous free variables with which the margins' supports may move."""
    parameters = [p for margin in margins if margin.support_may_move for p in margin.parameters]
    upstream = set(ancestors(parameters, blockers=model.free_RVs))
    return [rv for rv in model.free_RVs if rv in upstream and rv.dtype.startswith("float")]


def _columns_by_priors(model: pm.Model) -> dict[tuple, list[tuple[Margin, np.ndarray]]]:
    """Pair the margins with their data, and group those that depend on the same variables."""
    groups = defaultdict(list)
    for rv in observed_variables(model):
        node, data = defining_node(rv) or rv.owner, current_value(model.rvs_to_values[rv])
        if data is None or not ((joint := hasattr(node.op, "sklar")) or hasattr(node.op, "margin")):
            continue
        margins = node.op.sklar(node).margins if joint else [node.op.margin(node)]
        columns = np.moveaxis(data, -1, 0) if joint else data[None]
        for margin, column in zip(margins, columns, strict=True):
            if not np.isnan(column).all():
                groups[tuple(priors_of([margin], model))].append((margin, np.atleast_1d(column)))
    return groups


def _log_density_at_some_entries(margin: Margin, column: np.ndarray) -> TensorVariable:
    """Return terms that are weighted to stand for the whole column."""
    ranked = np.argsort(column, axis=None)[: np.count_nonzero(~np.isnan(column))]
    spread = ranked[np.linspace(0, len(ranked) - 1, THROUGHOUT).astype(int)]
    chosen = np.unique([*ranked[:OUTERMOST], *spread, *ranked[-OUTERMOST:]])
    index = np.unravel_index(chosen, column.shape)

    def pick(tensor: TensorVariable, core_ndim: int) -> TensorVariable:
        axes = tensor.ndim - core_ndim
        own = zip(index[len(index) - axes :], tensor.broadcastable[:axes], strict=False)
        return tensor[tuple(0 if stretches else i for i, stretches in own)] if axes else tensor

    margin, value = margin.map_tensors(pick), pt.constant(column[index].astype("float64"))
    valid = pt.all([pt.all(condition) for condition, _ in margin.constraints()])
    weighted = margin.log_density(value) * (len(ranked) / len(chosen))
    return pt.switch(valid, pt.switch(margin.is_atom(value), 0.0, weighted), -np.inf)


def _evolve(loss: Loss, count: int) -> np.ndarray:
    """Find the offsets of the mode, and then offsets near them that suit PyMC's jitter too.

    Outside a support there is no gradient to follow, so a population of points evolves.
    """
    from scipy.optimize import differential_evolution

    rng = np.random.default_rng(0)

    def best(population: np.ndarray, jitters: int, generations: int) -> np.ndarray:
        settings = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 0}
        bounds = [(-1e8, 1e8)] * count
        return differential_evolution(
            loss, bounds, (jitters,), init=population, maxiter=generations, seed=rng, **settings
        ).x

    # Most offsets are near 1 in size, but a location may have to move by millions.
    steps = rng.normal(size=(4000, count)) * 10 ** rng.uniform(-1, 0.5, (4000, 1))
    steps *= np.where(rng.random(steps.shape) < 0.3, 10 ** rng.uniform(0, 6, steps.shape), 1)
    steps[0] = 0
    mode = best(steps[np.argsort(loss(steps.T, 1))[:80]], 1, 30 + 10 * min(count, 10))
    return best(mode + rng.normal(size=(30, count)), JITTERS, 15)


def _minimise(cost_and_gradient: Callable, point: Values, moves: dict[str, bool]) -> Values:
    """Follow the gradient. ``moves`` says of each continuous variable whether it may move."""
    from scipy.optimize import minimize

    start = DictToArrayBijection.map({name: point[name] for name in moves})
    moving = np.repeat(list(moves.values()), [point[name].size for name in moves])

    def at(x: np.ndarray) -> Values:
        full = start.data.copy()
        full[moving] = x
        return DictToArrayBijection.rmap(RaveledVars(full, start.point_map_info), point)

    def if_finite(x: np.ndarray) -> tuple[float, np.ndarray] | None:
        try:
            value, gradient = cost_and_gradient(*at(x).values())
        except ParameterValueError:
            return None
        finite = np.isfinite([value, *gradient]).all()
        return (float(value), gradient[moving].astype(float)) if finite else None

    # A formula may fail at the very centre of a prior, as one that divides by a shape does.
    rng = np.random.default_rng(0)
    for size in [0, *np.geomspace(1e-3, 3, NUDGES)]:
        first = start.data[moving] + size * rng.normal(size=moving.sum())
        if (initial := if_finite(first)) is not None:
            break
    else:
        raise ValueError(
            "The log-density or its gradient is not finite at the model's initial point, nor at "
            f"{NUDGES} points around it. Either data lie outside a margin's support there, or a "
            "formula gives NaN. Run `model.debug()`, and give the parameters an `initval`."
        )
    # A finite wall makes the line search step back, where infinity would end it.
    wall = initial[0] + abs(initial[0]) + 1, np.zeros(len(first))
    settings = {"jac": True, "method": "L-BFGS-B", "options": {"maxiter": MAX_STEPS, "maxcor": 30}}
    return at(minimize(lambda x: if_finite(x) or wall, first, **settings).x)

"""A start for the sampler at which the data lie inside their margins' supports.

PyMC starts at the centre of the priors, moved by up to 1 on the unconstrained scale. A support
that moves with the parameters then often excludes an entry. From a start that is inside but
far off, a chain may run into the end of the support and stay there.
"""

import logging
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.initial_point import initial_point_rewrites_db
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile import SharedVariable as Shared
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors, graph_inputs, vars_between
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from pymc_liebscher._compat import private
from pymc_liebscher.core.levels import IMPOSSIBLE
from pymc_liebscher.distributions.variable import defining_node
from pymc_liebscher.margins.base import Margin
from pymc_liebscher.numerics.evaluation import batch_function, current_value, numpy_function
from pymc_liebscher.progress import progress

JITTERS = 32
# PyMC tries 11 jitters for each chain, so a few may fail.
SPARED = 2
# The entries tried: the outermost at each end, and others throughout.
OUTERMOST, THROUGHOUT = 4, 32
# Array entries in one evaluation of the margins, of which a search makes 25,000, and in a batch.
MAX_WORK, BATCH_WORK = 10**6, 10**8
# More than the arcsinh of any log-density.
_OUTSIDE = 1e3

Values = dict[str, np.ndarray]


def start_inside(progressbar: bool) -> None:
    """Move the default start to suit the variable that was last observed.

    It is kept on the parameters' tags, since ``pm.do`` and ``pm.observe`` refuse a model that
    has an ``initval``.
    """
    model = pm.modelcontext(None).root
    try:
        with progress("Finding a start inside the support", None, progressbar):
            found = _inside_point(model, model.observed_RVs[-1])
    except Exception as error:
        # The search tries wild values on the user's graph, and a model is valid without it.
        logging.getLogger("pymc").warning(
            "No start inside the margins' supports was found (%s). If sampling fails to begin, "
            "give their parameters an `initval`.",
            str(error).partition("\n")[0],
        )
        return
    for rv, value in found.items():
        rv.tag.start_inside = value


def _inside_point(model: pm.Model, observed: TensorVariable) -> dict[TensorVariable, np.ndarray]:
    """Return a start for the parameters of those margins that need one. An initval stays."""
    terms = list(_log_densities(observed, model))
    upstream = set(ancestors(terms, blockers=model.free_RVs))
    free = [rv for rv in model.free_RVs if rv in upstream and rv.dtype.startswith("float")]
    moving = [rv for rv in free if model.rvs_to_initial_values[rv] is None]
    if not moving:
        return {}
    for rv in model.observed_RVs:
        # A shared parameter must go on suiting the other variables.
        if rv is not observed and set(free) & set(ancestors([rv], blockers=model.free_RVs)):
            terms += _log_densities(rv, model)
    point = model.initial_point(random_seed=0)
    names = [model.rvs_to_values[rv].name for rv in moving]
    loss = _loss(model, pt.concatenate(terms), free, point, names)
    offsets = _search(loss, len(names))
    point |= {name: point[name] + offset for name, offset in zip(names, offsets, strict=True)}
    constrain = numpy_function(model.value_vars, model.replace_rvs_by_values(moving))
    return dict(zip(moving, constrain(*(point[v.name] for v in model.value_vars)), strict=True))


def _log_densities(rv: TensorVariable, model: pm.Model) -> Iterator[TensorVariable]:
    """Yield a vector for each margin that needs a start, at some entries of its column."""
    node = defining_node(rv) or rv.owner
    if not (hasattr(node.op, "sklar") or hasattr(node.op, "margin")):
        return
    if (data := current_value(model.rvs_to_values[rv])) is None:
        return
    if hasattr(node.op, "margin"):
        columns = [(node.op.margin(node), data)]
    else:
        columns = list(zip(node.op.sklar(node).margins, np.moveaxis(data, -1, 0), strict=True))
    for margin, column in columns:
        if margin.needs_start and np.isfinite(column).any():
            yield _at_some_entries(margin, np.atleast_1d(column))


def _at_some_entries(margin: Margin, column: np.ndarray) -> TensorVariable:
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


def _loss(model: pm.Model, terms: TensorVariable, free: list, point: Values, names: list) -> Any:
    """Return a function of offsets from ``point``, a row for each name, and a count of jitters."""
    [terms] = model.replace_rvs_by_values([terms])
    outputs = rewrite_graph(
        [terms, model.logp(free)], (), in2out(local_check_parameter_to_ninf_switch), clone=True
    )
    variables = [v for v in graph_inputs(outputs) if v.name in point and not isinstance(v, Shared)]
    function, rng = batch_function(variables, outputs), np.random.default_rng(0)
    varying = (v for v in vars_between(variables, outputs) if isinstance(v, TensorVariable))
    measure = numpy_function(variables, [v for v in varying if v.owner])
    if (work := sum(map(np.size, measure(*(point[v.name] for v in variables))))) > MAX_WORK:
        raise ValueError("the model is too large to search")
    jitters = {v.name: rng.uniform(-1, 1, (JITTERS, *point[v.name].shape)) for v in variables}
    for jitter in jitters.values():
        jitter[0] = 0

    def loss(offsets: np.ndarray, count: int) -> np.ndarray:
        if offsets.shape[1] > 1 and offsets.shape[1] * count * work > BATCH_WORK:
            return np.concatenate(
                [loss(half, count) for half in np.array_split(offsets, 2, axis=1)]
            )
        shifts, size = dict(zip(names, offsets, strict=True)), offsets.shape[1] * count
        values = []
        for v in variables:
            around = point[v.name] + jitters[v.name][:count] * v.dtype.startswith("float")
            moved = np.add.outer(shifts.get(v.name, 0 * offsets[0]), around)
            values.append(moved.reshape(size, *point[v.name].shape).astype(v.dtype))
        found, prior = function(size, values)
        found = np.column_stack([found, prior]).reshape(offsets.shape[1], count, -1)
        inside = abs(found) < -IMPOSSIBLE
        each = np.arcsinh(-np.where(inside, found, 0).sum(axis=-1))
        # The share of entries that are outside shows the way in.
        each += _OUTSIDE * (~inside.all(axis=-1)) * (2 - inside.mean(axis=-1))
        return each[:, 0] + np.sort(each[:, 1:], axis=1)[:, :-SPARED].sum(axis=1)

    return loss


def _search(loss: Callable, count: int) -> np.ndarray:
    """Find the mode, and then a point near it that suits the jitter too.

    Outside a support there is no gradient to follow, so a population of points evolves.
    """
    from scipy.optimize import differential_evolution

    rng = np.random.default_rng(0)

    def evolve(population: np.ndarray, jitters: int, generations: int) -> np.ndarray:
        settings = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 0}
        return differential_evolution(
            lambda offsets: loss(offsets, jitters),
            [(-1e8, 1e8)] * count,
            init=population,
            maxiter=generations,
            seed=rng,
            **settings,
        ).x

    steps = rng.normal(size=(4000, count)) * 10 ** rng.uniform(-1, 0.5, (4000, 1))
    steps *= np.where(rng.random(steps.shape) < 0.3, 10 ** rng.uniform(0, 6, steps.shape), 1)
    steps[0] = 0
    mode = evolve(steps[np.argsort(loss(steps.T, 1))[:80]], 1, 30 + 10 * min(count, 10))
    return evolve(mode + rng.normal(size=(30, count)), JITTERS, 15)


class Started(SymbolicRandomVariable):
    """Stands for a prior while PyMC builds an initial point. Only its support point differs."""

    start: np.ndarray


@private.support_point.register(Started)
def _start(op: Started, rv: TensorVariable, *inputs: Any) -> TensorVariable:
    # The values repeat if `pm.set_data` has resized the variable.
    values = pt.constant(op.start.ravel())
    return values[pt.arange(rv.size) % op.start.size].reshape(rv.shape, ndim=rv.ndim)


@node_rewriter([RandomVariable, SymbolicRandomVariable])
def _use_start(fgraph: Any, node: Apply) -> list | None:
    start = getattr(node.outputs[-1].tag, "start_inside", None)
    if start is None or isinstance(node.op, Started):
        return None
    inputs = [v.type() for v in node.inputs]
    *outputs, draws = node.op.make_node(*inputs).outputs
    outputs.append(node.outputs[-1].type.filter_variable(draws))
    op = Started(inputs, outputs, ndim_supp=node.op.ndim_supp)
    op.start = np.asarray(start)
    return op.make_node(*node.inputs).outputs


initial_point_rewrites_db.register("pymc_liebscher_start", in2out(_use_start), "basic")

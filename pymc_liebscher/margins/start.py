"""Makes PyMC's default start one at which the data lie inside their margins' supports.

PyMC starts at the centre of the priors, moved by up to 1 on the unconstrained scale. A support
that moves with the parameters then often excludes an entry. An ``initval`` cannot be the remedy,
since ``pm.do`` and ``pm.observe`` refuse a model that has one. That leaves PyMC's rewrites of the
initial point, which see only the priors: so the priors' Ops point to a ``DefaultStart``.
"""

import copy
import pickle
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.initial_point import initial_point_rewrites_db
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import graph_rewriter
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.sharedvar import TensorSharedVariable

from pymc_liebscher._compat import private
from pymc_liebscher._compat.callers import Tool
from pymc_liebscher.margins.base import Margin
from pymc_liebscher.margins.search import StartSearch, Values, priors_of
from pymc_liebscher.numerics.threads import one_at_a_time
from pymc_liebscher.progress import progress


class DefaultStart:
    """Searches when PyMC asks for an initial point, and again only if the model or data change."""

    def __init__(self, model: pm.Model, progressbar: bool) -> None:
        self.model, self.progressbar = model, progressbar
        self._last: tuple[tuple, Values] = (), {}

    def values(self, model: pm.Model) -> Values:
        """Return the starts that differ from PyMC's, for the model or for a copy of it."""
        with progress("Finding a start", None, self.progressbar), one_at_a_time():
            if self._last[0] != (state := _state(model)):
                # The search itself asks for an initial point, and must get PyMC's own.
                previous, self._last = self._last, (state, {})
                try:
                    search = StartSearch(model)
                    self._last = state, search.values(search.enter_supports())
                except BaseException:
                    self._last = previous
                    raise
            return self._last[1]


def start_inside(margins: Sequence[Margin], progressbar: bool) -> None:
    """Give the model in context a ``DefaultStart``, if the support of a margin may move."""
    model = pm.modelcontext(None).root
    if priors := priors_of(margins, model):
        start = DefaultStart(model, progressbar)
        for rv in (rv for rv in model.free_RVs if rv in priors or _start_of(rv)):
            # Other variables share the Op, so each prior gets an equal one of its own.
            rv.owner.op = copy.copy(rv.owner.op)
            rv.owner.op.default_start = start


def _start_of(rv: TensorVariable) -> DefaultStart | None:
    return getattr(rv.owner.op, "default_start", None)


def _state(model: pm.Model) -> tuple:
    """Return what a search depends on: the variables, the data, and the user's own starts."""
    roots = graph_inputs([*model.basic_RVs, *model.rvs_to_values.values()])
    data = [root.get_value(borrow=True) for root in roots if isinstance(root, TensorSharedVariable)]
    initvals = [getattr(v, "auto_name", v) for v in model.rvs_to_initial_values.values()]
    return model.basic_RVs, zlib.crc32(pickle.dumps([data, initvals]))


class StartedRV(SymbolicRandomVariable):
    """Stands for a prior while PyMC builds an initial point. Only its support point differs."""

    start: np.ndarray


@private.support_point.register(StartedRV)
def _support_point(op: StartedRV, rv: TensorVariable, *inputs: Any) -> TensorVariable:
    # The values repeat if a copy of the model has resized the variable.
    values = pt.constant(op.start.ravel())
    return values[pt.arange(rv.size) % op.start.size].reshape(rv.shape, ndim=rv.ndim)


@graph_rewriter
def _use_default_start(fgraph: FunctionGraph) -> None:
    priors = [output.owner.inputs[0] for output in fgraph.outputs]
    start = next(filter(None, map(_start_of, priors)), None)
    values = start.values(Tool.INITIAL_POINT.variable("model") or start.model) if start else {}
    for prior in (prior for prior in priors if prior.name in values):
        node = prior.owner
        alone = sum(output in priors for output in node.outputs) == 1
        if alone and isinstance(node.op, RandomVariable | SymbolicRandomVariable):
            inputs = [v.type() for v in node.inputs]
            outputs = [*node.op.make_node(*inputs).outputs]
            outputs[prior.index] = prior.type.filter_variable(outputs[prior.index])
            op = StartedRV(inputs, outputs, ndim_supp=node.op.ndim_supp)
            op.start = values[prior.name]
            fgraph.replace_all(zip(node.outputs, op.make_node(*node.inputs).outputs, strict=True))


initial_point_rewrites_db.register("pymc_liebscher_start", _use_default_start, "basic")

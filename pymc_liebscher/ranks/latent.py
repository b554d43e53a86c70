"""Unknowns that NUTS samples, but that leave a single number in the result.

The variable is a scalar whose unconstrained value is the whole vector of unknowns. PyMC stores the
scalar alone, so hundreds of order statistics neither fill summaries nor files. Whatever would need
the vector and has only the scalar is refused here.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import CAReduce
from pytensor.tensor.rewriting.basic import register_useless

from pymc_liebscher._compat import private
from pymc_liebscher._compat.callers import Tool
from pymc_liebscher._compat.groups import dataset
from pymc_liebscher.core.randomness import Randomness
from pymc_liebscher.numerics.graphs import is_constant
from pymc_liebscher.numerics.logspace import as_float

Prior = Callable[[TensorVariable], TensorVariable]

_APPROXIMATED = (
    "Variational inference, find_MAP, Laplace and Pathfinder are biased for pml.Ranks, often by "
    "several posterior sd: they also approximate its order statistics, which are many and strongly "
    "dependent. Use pm.sample(). For a quick estimate, use pml.screen_copulas."
)
_CONDITIONAL = (
    "The log-likelihood that this sampler stores for pml.Ranks is conditional on its order "
    "statistics, and flatters the fit. Leave it out of idata_kwargs, and call "
    "pm.compute_log_likelihood(idata) after sampling."
)
_ONLY_A_START = CheckAndRaise(
    ValueError,
    "The order statistics of pml.Ranks cannot be recovered from draws of its latent variable, as "
    "pm.sample_smc and LOO's moment matching need. Use pm.sample() and plain LOO, or fit "
    "pml.Simulator to pseudo-observations.",
)


class LatentRV(SymbolicRandomVariable):
    extended_signature = "[rng]->[rng],()"
    name = "order_statistics"
    _print_name = ("OrderStatistics", r"\operatorname{OrderStatistics}")

    def __init__(self, *args: Any, prior: Prior, count: int, **kwargs: Any) -> None:
        self.prior, self.count = prior, count
        super().__init__(*args, **kwargs)


class _Folded(Transform):
    """Keeps the scaled sum of the unknowns, which shows how well they mix."""

    name = "folded"
    ndim_supp = 0

    def __init__(self, count: int) -> None:
        self.count = count

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        # Only a start may be made up from the scalar: a user's initval, or the default of zero.
        if not is_constant(value):
            value = _ONLY_A_START(value, pt.eq(value, 0))
        return pt.full((self.count,), (value / np.sqrt(self.count)).astype(value.dtype))

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return (value.sum() / np.sqrt(self.count)).astype(value.dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pt.zeros(())


def latent_variable(name: str, count: int, prior: Prior) -> TensorVariable:
    """Add ``count`` unknowns to the model. Under ``prior`` each is roughly standard normal."""
    rng = normalize_rng_param(None)
    random = Randomness(rng)
    draw = random.normal(()).astype("floatX")
    variable = LatentRV(inputs=[rng], outputs=[random.rng, draw], prior=prior, count=count)(rng)
    return pm.modelcontext(None).register_rv(variable, name, default_transform=_Folded(count))


def unfolded(value: TensorVariable, count: int) -> TensorVariable | None:
    """Return the unknowns behind the value in a log-density; None if only the scalar is known."""
    for root in graph_inputs([value]):
        if not isinstance(root, Constant) and getattr(root.type, "shape", ()) == (count,):
            return as_float(root)
    return None


class _Refusal(CheckAndRaise):
    def L_op(self, *args: Any) -> NoReturn:
        raise self.exc_type(self.msg)

    pullback = L_op


_NOT_A_LIKELIHOOD = _Refusal(
    ValueError,
    "Without its order statistics, pml.Ranks has a log-likelihood for each row, as LOO needs, but "
    "their sum would give too narrow a posterior. Leave its latent variable free and transformed "
    "(remove_value_transforms takes `vars`), and fit with the model's own logp. For a score, "
    "evaluate the rows first and then add them up.",
)


def only_by_row(stand_in: TensorVariable) -> TensorVariable:
    """Return log-likelihoods that can be read row by row, but not summed or differentiated."""
    return _NOT_A_LIKELIHOOD(stand_in, np.False_)


@register_useless("fast_compile")
@node_rewriter([_Refusal])
def _allow_by_row(fgraph: FunctionGraph, node: Apply) -> list | None:
    """Remove the refusal from a function, unless that function adds up the rows."""
    sums = [other.out for other in fgraph.apply_nodes if isinstance(other.op, CAReduce)]
    return None if node.out in ancestors(sums) else node.inputs[:1]


@private.logprob.register(LatentRV)
def _latent_logp(op: LatentRV, values: list, *inputs: Any, **kwargs: Any) -> TensorVariable:
    [value] = values
    if (unknowns := unfolded(value, op.count)) is None:
        _refuse_result_without(value.name)
        # The order statistics belong to the likelihood: they add nothing to a log-prior.
        return pt.zeros_like(value)
    Tool.JAX_LOG_LIKELIHOOD.warn(_CONDITIONAL)
    if not Tool.MCMC.is_running():  # NUTS may start from an approximation.
        Tool.APPROXIMATION.warn(_APPROXIMATED)
    return op.prior(unknowns)


def _refuse_result_without(name: str) -> None:
    idata = Tool.LOG_DENSITY.variable("idata")
    if idata is not None and name not in dataset(idata, "posterior"):
        raise ValueError(
            f"idata lacks {name!r}, and PyMC asks for every free variable. Add it to var_names in "
            "pm.sample. Its values are not used, so for this result it is enough to run "
            f"idata.posterior[{name!r}] = 0.0 * idata.posterior.chain * idata.posterior.draw"
        )


@private.support_point.register(LatentRV)
def _latent_support_point(op: LatentRV, rv: TensorVariable, *inputs: Any) -> TensorVariable:
    return pt.zeros_like(rv)

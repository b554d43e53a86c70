"""Unknowns that NUTS samples, but that leave a single number in the result.

The variable is a scalar whose unconstrained value is the whole vector of unknowns. PyMC stores the
scalar alone, so hundreds of order statistics neither fill summaries nor files.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from pymc_liebscher._compat import private
from pymc_liebscher.core.randomness import Randomness

Prior = Callable[[TensorVariable], TensorVariable]

_not_from_prior = CheckAndRaise(
    ValueError,
    "The order statistics of pml.Ranks cannot start from draws of the prior, as pm.sample_smc "
    "needs. Use pm.sample(), or fit pml.Simulator to pseudo-observations.",
)


class LatentRV(SymbolicRandomVariable):
    extended_signature = "[rng]->[rng],()"
    name = "order_statistics"
    _print_name = ("OrderStatistics", r"\operatorname{OrderStatistics}")

    def __init__(self, *args: Any, prior: Prior, **kwargs: Any) -> None:
        self.prior = prior
        super().__init__(*args, **kwargs)


class _Folded(Transform):
    """Keeps the scaled sum of the unknowns, which shows how well they mix."""

    name = "folded"
    ndim_supp = 0

    def __init__(self, count: int) -> None:
        self.count = count

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        if value.owner is not None and isinstance(value.owner.op, LatentRV):
            value = _not_from_prior(value, pt.eq(value, 0))
        return pt.full((self.count,), value / np.sqrt(self.count))

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return value.sum() / np.sqrt(self.count)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pt.zeros(())


def latent_variable(name: str, count: int, prior: Prior) -> TensorVariable:
    """Add ``count`` unknowns to the model. Under ``prior`` each is roughly standard normal."""
    rng = normalize_rng_param(None)
    random = Randomness(rng)
    draw = random.normal(())
    variable = LatentRV(inputs=[rng], outputs=[random.rng, draw], prior=prior)(rng)
    return pm.modelcontext(None).register_rv(variable, name, default_transform=_Folded(count))


def unfolded(value: TensorVariable) -> TensorVariable | None:
    """Return the unknowns behind the value in a log-density; None if only the scalar is known."""
    roots = (root for root in graph_inputs([value]) if not isinstance(root, Constant))
    return next((root for root in roots if getattr(root.type, "ndim", 0) == 1), None)


@private.logprob.register(LatentRV)
def _latent_logp(op: LatentRV, values: list, *inputs: Any, **kwargs: Any) -> TensorVariable:
    unknowns = unfolded(values[0])
    return pm.logp(pm.Normal.dist(), values[0]) if unknowns is None else op.prior(unknowns)


@private.support_point.register(LatentRV)
def _latent_support_point(op: LatentRV, rv: TensorVariable, *inputs: Any) -> TensorVariable:
    return pt.zeros_like(rv)

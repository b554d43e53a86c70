"""Many draws of a model's prior, at once and without a compiler."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import Copula
from pymc_liebscher.numerics.evaluation import batch_function, evaluate, numpy_function
from pymc_liebscher.numerics.threads import one_at_a_time

Batch = list[np.ndarray]


@one_at_a_time()
def prior_sampler(
    model: pm.Model, variables: Sequence[TensorVariable], count: int, random_seed: Any
) -> Callable[[], Batch]:
    """Return a function that makes ``count`` new joint draws of the variables at each call."""
    variables, random = list(variables), set(model.basic_RVs)
    if not variables:
        return list
    if all(random.isdisjoint(ancestors(variable.owner.inputs)) for variable in variables):
        shapes = [draw.shape for draw in evaluate(variables, random_seed)]
        resized = [
            change_dist_size(variable, (count, *shape[: len(shape) - variable.owner.op.ndim_supp]))
            for variable, shape in zip(variables, shapes, strict=True)
        ]
        return numpy_function([], resized, random_seed)
    # PyMC cannot resize every kind of variable together with its parents.
    draw = numpy_function([], variables, random_seed)
    return lambda: [np.stack(draws) for draws in zip(*(draw() for _ in range(count)), strict=True)]


def refuse_impossible_prior(model: pm.Model, copula: Copula, valid: TensorVariable) -> None:
    """Raise if the prior seems never to give the copula valid parameters."""
    behind = set(ancestors([valid]))
    variables = [variable for variable in model.basic_RVs if variable in behind]
    draw, check = prior_sampler(model, variables, 100, 0), batch_function(variables, [valid])
    if not any(check(100, draw())[0].any() for _ in range(20)):
        rules = "; ".join(dict.fromkeys(rule for _, rule in copula.constraints()))
        raise ValueError(
            f"None of 2000 draws from the prior gave the copula valid parameters ({rules}). Use "
            "priors that keep to these ranges."
        )


def unconstrained(model: pm.Model, variable: TensorVariable) -> TensorVariable:
    """Return a free variable on the samplers' scale; NaN where its transform forbids its value."""
    transform = model.rvs_to_transforms[variable]
    return variable if transform is None else transform.forward(variable, *variable.owner.inputs)

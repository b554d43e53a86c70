"""From the formulas of a family to its PyMC distribution."""

import inspect
from typing import Any

from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import Copula
from pymc_liebscher.distributions.arguments import take_arguments
from pymc_liebscher.distributions.base import CopulaDistribution, dimension
from pymc_liebscher.numerics.threads import one_at_a_time


def distribution_of(family: type[Copula]) -> Any:
    """Return the public class, which has the family's name, docstring and arguments.

    The arguments are those of the class method ``create`` if there is one, else the constructor's.
    """
    create = getattr(family, "create", family)
    own = inspect.signature(create)

    @one_at_a_time()
    def dist(cls: type[CopulaDistribution], *args: Any, **kwargs: Any) -> TensorVariable:
        arguments = take_arguments(cls.__name__, own, args, kwargs)
        if "d" in arguments:
            arguments["d"] = dimension(arguments["d"])
        return cls._wrap(create(**arguments), **kwargs)

    general = inspect.signature(dist)
    first, _, options = general.parameters.values()
    parameters = [first, *own.parameters.values(), options]
    dist.__signature__ = general.replace(parameters=parameters)  # type: ignore[attr-defined]
    members = {"__doc__": family.__doc__, "__module__": __package__, "family": family}
    return type(family.__name__, (CopulaDistribution,), members | {"dist": classmethod(dist)})

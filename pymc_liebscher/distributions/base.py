"""What all public copula classes share."""

from numbers import Integral
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.utils import ParameterValueError
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.product import MAX_DENSITY_DIMENSION
from pymc_liebscher.core.copula import Copula, Parametrised
from pymc_liebscher.core.point import Point
from pymc_liebscher.data.ranks import Ranking
from pymc_liebscher.distributions.observed import (
    check_rows,
    labelled_dims,
    read_uniforms,
    recommend_ranks,
    refuse_perfect_dependence,
)
from pymc_liebscher.distributions.variable import CopulaRV, as_copula, copula_variable
from pymc_liebscher.numerics.evaluation import known_value


class _Wrapper(pm.Distribution):
    """Lets PyMC resolve ``shape`` and ``size``; its metaclass keeps ``rv_op`` from subclasses."""

    rv_type = CopulaRV
    rv_op = staticmethod(copula_variable)


class CopulaDistribution(pm.Continuous):
    """A distribution on the last axis, whose ``dist`` builds a copula and hands it to ``_wrap``."""

    def __new__(
        cls, name: str, *args: Any, observed: Any = None, dims: Any = None, **kwargs: Any
    ) -> TensorVariable:
        check_name(name, cls.__name__)
        of_variable = ("initval", "transform", "default_transform", "total_size", "shape", "size")
        copula = as_copula(
            cls.dist(*args, **{k: v for k, v in kwargs.items() if k not in of_variable})
        )
        refuse_invalid_constants(copula)
        if observed is not None:
            refuse_density_out_of_reach(copula)
            table = read_uniforms(observed, copula.d, dims)
            observed = observed if isinstance(observed, Variable) else table.values
            check_rows({"The copula": copula}, observed)
            refuse_perfect_dependence(copula, table.values, table)
            u = table.values.reshape(-1, copula.d)
            if (ranking := Ranking.from_values(u)).are_levels(u):
                recommend_ranks(name, copula, ranking)
            dims = labelled_dims(name, table, {"dims": dims, **kwargs})
        return super().__new__(cls, name, *args, observed=observed, dims=dims, **kwargs)

    @classmethod
    def _wrap(cls, copula: Copula, **kwargs: Any) -> TensorVariable:
        check_last_axis(kwargs.get("shape"), copula.d)
        return _Wrapper.dist([copula], label=cls.__name__, **kwargs)


def refuse_invalid_constants(copula: Parametrised) -> None:
    for condition, rule in copula.constraints():
        holds = known_value(condition)
        if holds is not None and not holds.all():
            raise ParameterValueError(f"{rule}. Change the constant that was given.")


def refuse_density_out_of_reach(copula: Copula) -> None:
    """Raise before the data are read, not when sampling starts, if d is past a density's limit."""
    if copula.has_density and (copula.d > MAX_DENSITY_DIMENSION or not copula.has_cdf):
        copula.log_density(Point.from_u(pt.dvector(), copula.d))


def check_name(name: Any, owner: str, *, has_dist: bool = True) -> None:
    if not isinstance(name, str):
        raise TypeError(
            f"The first argument of {owner} is the variable's name, not {name!r}. Give it one."
            + f" For a distribution to pass to another, use {owner}.dist(...)." * has_dist
        )


def check_last_axis(shape: Any, d: int) -> None:
    """PyMC ignores the last entry of ``shape``, so a wrong one would pass unnoticed."""
    *_, last = (shape,) if shape is None or isinstance(shape, Integral) else tuple(shape)
    if isinstance(last, SharedVariable):
        last = int(last.get_value())
    if isinstance(last, Integral) and last != d:
        raise ValueError(
            f"The last entry of shape or dims must be the copula's dimension, {d}, not "
            f"{last}. For n rows use shape=(n, {d}) or size=n."
        )


def dimension(d: Any) -> int:
    if isinstance(d, bool) or not isinstance(d, Integral) or d < 2:
        raise ValueError(f"d is the number of variables, an integer of 2 or more; got {d!r}.")
    return int(d)

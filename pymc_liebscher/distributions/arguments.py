"""Checks of what users pass to the families and constructions."""

from collections.abc import Sequence
from inspect import Signature
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.util import check_dist_not_registered
from pytensor.tensor import TensorVariable

from pymc_liebscher.construction.function_link import Link
from pymc_liebscher.construction.links import BaseLink
from pymc_liebscher.construction.sticks import check_shares
from pymc_liebscher.core.copula import Copula
from pymc_liebscher.core.ranges import SUM_TOLERANCE
from pymc_liebscher.distributions.variable import as_copula, is_plain_copula
from pymc_liebscher.numerics.evaluation import core_shape
from pymc_liebscher.numerics.logspace import as_float


def take_arguments(name: str, signature: Signature, args: tuple, kwargs: dict) -> dict[str, Any]:
    """Return a family's own arguments by name, and remove them from ``kwargs``, which is PyMC's."""
    named = {key: kwargs.pop(key) for key in signature.parameters if key in kwargs}
    try:
        return signature.bind(*args, **named).arguments
    except TypeError as error:
        raise TypeError(f"{name} takes {list(signature.parameters)}: {error}.") from None


def component(variable: Any, argument: str) -> Copula:
    copula = as_copula(variable, argument)
    if not isinstance(variable, Copula):
        if not is_plain_copula(variable):
            raise TypeError(
                f"{argument} must be a copula, not a {variable.owner.op.name} built on one. Pass "
                "the copula's own .dist()."
            )
        check_dist_not_registered(variable)
    return copula


def components_of_one_dimension(variables: Any) -> list[Copula]:
    if not isinstance(variables, list | tuple) or not variables:
        raise TypeError(
            "components must be a list of one or more copulas, such as "
            f"[pml.Clayton.dist(2.0), pml.Independence.dist()]; got {variables!r}."
        )
    return same_dimension({f"components[{k}]": variable for k, variable in enumerate(variables)})


def same_dimension(variables: dict[str, Any]) -> list[Copula]:
    copulas = {argument: component(variable, argument) for argument, variable in variables.items()}
    if len({copula.d for copula in copulas.values()}) > 1:
        found = ", ".join(f"{argument} has d = {copula.d}" for argument, copula in copulas.items())
        raise ValueError(f"All components need the same dimension, but {found}. Give each one d.")
    return list(copulas.values())


def with_core_shape(
    value: Any, core: tuple[int, ...], argument: str, meaning: str
) -> TensorVariable:
    tensor = as_float(value)
    found = core_shape(tensor, len(core))
    if len(found) < len(core) or any(f not in (None, c) for f, c in zip(found, core, strict=True)):
        wanted = ", ".join(map(str, core))
        raise ValueError(
            f"{argument} must have shape (..., {wanted}), {meaning}, but it ends in {found}. "
            "Values that differ by row go on the first axis, as from pt.stack([p, q], axis=-1)."
        )
    return pt.specify_shape(tensor, (*tensor.type.shape[: -len(core)], *core))


def exponent_matrix(exponents: Any, d: int, count: int) -> TensorVariable:
    meaning = "one row per variable and one column per component"
    tensor = with_core_shape(exponents, (d, count), "exponents", meaning)
    values = check_shares(tensor, "exponents")
    if values is not None and np.any(np.abs(values.sum(axis=-1) - 1) > SUM_TOLERANCE):
        raise ValueError(
            f"Each row of exponents must sum to 1, but the sums are {values.sum(axis=-1)}. Rows "
            "are variables and columns are components: transpose, normalise, or build them with "
            "pml.stick_breaking or pm.Dirichlet."
        )
    return tensor


def shape_vector(shapes: Any, d: int) -> TensorVariable:
    tensor = with_core_shape(shapes, (d,), "shapes", "one entry per variable")
    check_shares(tensor, "shapes")
    return tensor


def link_rows(links: Any, d: int, count: int) -> list[list[BaseLink]]:
    if not (
        isinstance(links, Sequence)
        and len(links) == count - 1
        and all(isinstance(row, Sequence) and len(row) == d for row in links)
    ):
        raise ValueError(
            f"links must be a list of {count - 1} lists, one for each component after the first, "
            f"each with {d} links, one per variable; got {links!r}."
        )
    return [
        [_link(f, f"links[{k}][{j}]") for j, f in enumerate(row)] for k, row in enumerate(links)
    ]


def _link(link: Any, argument: str) -> BaseLink:
    if isinstance(link, BaseLink):
        return link
    if not callable(link):
        raise TypeError(
            f"{argument} must be a function of t, or a link like pml.PowerLink(0.5); got {link!r}."
        )
    try:
        return Link(link)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{argument}: {error}") from error


def flags(flip: Any, d: int) -> list[bool]:
    values = np.asarray(flip, dtype=object)
    if values.shape != (d,) or not all(value in (0, 1) for value in values):
        raise ValueError(
            f"flip must be {d} booleans, one per variable, such as {[True] * d} for the survival "
            f"copula; got {flip!r}."
        )
    return [bool(value) for value in values]

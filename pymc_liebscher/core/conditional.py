"""Conditional laws on the copula's own scale."""

from functools import partial

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.compiler import rowwise
from pymc_liebscher.core.copula import Copula, NoDensityError
from pymc_liebscher.core.events import Event, Span, log_probability
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.numerics.logspace import restore_infinity
from pymc_liebscher.numerics.roots import solve_increasing

# The search for a quantile covers log-odds up to sinh(_REACH), about a million.
_REACH = 14.5

Levels = dict[int, Coordinate]


def log_conditional(copula: Copula, event: Event, given: Event) -> TensorVariable:
    """Return log P(event | given), for events in different columns."""
    exact = sum(isinstance(entry, Coordinate) for entry in given.values())
    if exact > 1 and not copula.has_density:
        raise NoDensityError(
            "A copula with a singular part can be conditioned on the exact value of one column, "
            f"but this needs {exact}. Ask about a pair, with `pml.marginal_copula`."
        )
    joint = log_probability(copula, given | event)
    return pt.minimum(restore_infinity(joint) - log_probability(copula, given), 0.0)


def log_conditional_cdf(copula: Copula, levels: Levels, given: Event) -> TensorVariable:
    return log_conditional(copula, {j: Span(None, level) for j, level in levels.items()}, given)


def conditional_level(copula: Copula, column: int, q: TensorVariable, given: Event) -> Coordinate:
    """Return the q-quantile of one coordinate, to the last digit, also where its cdf jumps."""
    if not given:
        return Coordinate.from_u(q)

    def level(y: TensorVariable) -> Coordinate:
        return Coordinate.from_logit(pt.sinh(y))

    def log_cdf(copula: Copula, y: TensorVariable, given: Event) -> TensorVariable:
        return log_conditional_cdf(copula, {column: level(y)}, given)

    # With more given, the corners of their intervals are too many for one compiled formula.
    formula = partial(rowwise, log_cdf) if len(given) == 1 else log_cdf
    end = pt.full_like(q, _REACH)
    return level(solve_increasing(lambda y: formula(copula, y, given) - pt.log(q), -end, end))


def randomised_cdf(
    copula: Copula, column: int, entry: Coordinate | Span, given: Event, uniform: TensorVariable
) -> TensorVariable:
    """Return the conditional cdf at an entry, placed at random within an interval."""

    def cdf(level: Coordinate | None, otherwise: float) -> TensorVariable:
        if level is None:
            return pt.full_like(uniform, otherwise)
        return pt.exp(log_conditional_cdf(copula, {column: level}, given))

    if isinstance(entry, Coordinate):
        return cdf(entry, 0.0)
    return (1 - uniform) * cdf(entry.lower, 0.0) + uniform * cdf(entry.upper, 1.0)

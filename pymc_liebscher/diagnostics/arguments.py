"""Checks of the options that several diagnostics share."""

from numbers import Integral, Real


def check_count(value: int, argument: str, minimum: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < minimum:
        raise ValueError(f"{argument} must be an integer of at least {minimum}, got {value!r}.")


def check_probability(value: float, argument: str) -> None:
    if not isinstance(value, Real) or not 0 < value < 1:
        raise ValueError(f"{argument} must lie strictly between 0 and 1, got {value!r}.")

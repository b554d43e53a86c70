"""Notes for the compiler on variables that it can compute more cheaply than their graphs do.

Notes are kept only while the compiler traces a function. Each belongs to one variable, so a copy of
a graph has none, and is compiled as it is written.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import NamedTuple

from pytensor.tensor import TensorVariable


class Note(NamedTuple):
    # A name in ``compiler.functions.MARKS``, a function of arrays of registers, or "cut" for a
    # value that is left to PyTensor.
    rule: str | Callable
    operands: tuple[TensorVariable, ...]


Notes = dict[TensorVariable, Note]
# Those of the function that this thread is tracing, if there is one.
current_notes: ContextVar[Notes | None] = ContextVar("notes", default=None)


def marked(
    value: TensorVariable, rule: str | Callable, *operands: TensorVariable
) -> TensorVariable:
    if (notes := current_notes.get()) is not None:
        notes[value] = Note(rule, operands)
    return value


def with_slopes(
    value: TensorVariable, *pairs: tuple[TensorVariable, TensorVariable]
) -> TensorVariable:
    """Give the derivative by each argument, which spares differentiating a series or a search."""
    return marked(value.copy(), "chain", value, *(tensor for pair in pairs for tensor in pair))


def shortcut(
    value: TensorVariable, quick: TensorVariable, usable: TensorVariable
) -> TensorVariable:
    """Offer a cheaper form, which equals the value in the rows where it is ``usable``.

    That should be nearly all rows. In the others it may be anything, NaN included.
    """
    return marked(value.copy(), "shortcut", usable, quick, value)

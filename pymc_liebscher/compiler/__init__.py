"""Formulas as compiled Ops. Each has the value and the gradient of its graph."""

from collections.abc import Callable, Sequence
from typing import Any

__all__ = ["numpy_rows", "rowwise"]


def rowwise(function: Callable, *arguments: Any) -> Any:
    """Return ``function(*arguments)``, a tensor or a list of them, from one compiled Op.

    The function must treat each row alone, and take all its tensors from the arguments. These are
    tensors whose axes are all batch axes, objects with a method ``map_tensors`` (copulas, margins,
    points), and lists, dictionaries or dataclasses of those; anything else is a setting. Each
    result has the batch axes of all the arguments, and then its own. A function that has no tape is
    called on the arguments instead.
    """
    # Importing Numba's backend takes longer than importing this package.
    from pymc_liebscher.compiler import rows

    return rows.rowwise(function, *arguments)


def numpy_rows(
    function: Callable, by_row: Sequence[bool], slopes: Sequence[int] = (), *, native: bool = False
) -> Callable:
    """Turn a function of scalar tensors into one of NumPy arrays, with no PyTensor function.

    Each argument is a vector or one number, as ``by_row`` says. The results are the value by row,
    and then its derivative by each argument in ``slopes``: by row, or summed for one number.
    ``native`` code runs a few times faster, but takes up to a second to compile the first time.
    A function that is not all on one tape raises ``tape.UnrecordableError``.
    """
    from pymc_liebscher.compiler import rows

    return rows.numpy_rows(function, by_row, slopes, native)

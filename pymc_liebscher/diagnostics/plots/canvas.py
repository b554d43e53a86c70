"""Axes, labels and point clouds."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any

# Column names are the user's text: two dollar signs must not start a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_PANEL_INCHES = 3.6
_MAX_INCHES = 16
_VECTOR_POINTS = 2000


def panels(ax: Any, rows: int, columns: int, *, inches: float = _PANEL_INCHES) -> np.ndarray:
    """Return the user's axes, or those of a new figure, as an array of shape (rows, columns)."""
    import matplotlib.pyplot as plt

    if ax is None:
        inches = min(inches, _MAX_INCHES / columns)
        size = (columns * inches + 0.4, rows * inches)
        return plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]
    axes = np.array(ax, dtype=object)
    if axes.size != rows * columns or not all(isinstance(one, plt.Axes) for one in axes.flat):
        raise ValueError(
            f"ax must hold {rows * columns} matplotlib axes, but it holds {axes.size} of type "
            f"{type(next(axes.flat, None)).__name__}. Make them with "
            f"`_, ax = plt.subplots({rows}, {columns})`."
        )
    return axes.reshape(rows, columns)


def panel(ax: Any) -> Axes:
    return panels(ax, 1, 1, inches=5.0).item()


def ink() -> str:
    """The colour of the data: that of the style's text, so that it shows on dark styles too."""
    import matplotlib as mpl

    return mpl.rcParams["text.color"]


def scatter(ax: Axes, points: np.ndarray, color: Any, *, faint: bool = False) -> None:
    """Draw every column of ``points`` (2, n), with about the same amount of ink for any n."""
    x, y = points
    n = len(x)
    box = ax.get_window_extent()
    room = min(box.width, box.height) ** 2 / ax.figure.dpi**2 / n  # square inches per point
    area = float(np.clip(650 * room, 0.8, 12))
    alpha = float(np.clip(1500 * room, 0.03, 0.65)) * (0.5 if faint else 1)
    ax.scatter(x, y, s=area, color=color, alpha=alpha, lw=0, rasterized=n > _VECTOR_POINTS)


def label_pair(ax: Axes, labels: Sequence[str], scale: str) -> None:
    suffix = " (normal score)" if scale == "normal" else ""
    ax.set_xlabel(labels[0] + suffix, **PLAIN)
    ax.set_ylabel(labels[1] + suffix, **PLAIN)
    ax.set_box_aspect(1)
    if scale == "uniform":
        ax.set(xlim=(0, 1), ylim=(0, 1), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])


def legend(ax: Axes, *entries: Any, loc: Any = "best", **options: Any) -> None:
    # Left to its default, loc makes matplotlib warn when there are many points.
    ax.legend(
        *entries, loc=loc, fontsize="small", title_fontsize="small", handlelength=1.4, **options
    )


def share_limits(axes: Sequence[Axes]) -> None:
    x, y = np.array([(ax.get_xlim(), ax.get_ylim()) for ax in axes]).transpose(1, 0, 2)
    for ax in axes:
        ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))

"""The mass of the standard normal law in the plane, where a tabulated function exceeds a level."""

import numpy as np

from pymc_liebscher.numerics.jit import jit


@jit()
def _crossing(heights: np.ndarray, i: int) -> float:
    """Return where a parabola through the heights at i and i + 1 is zero, as a share of the step.

    Its curvature is the harmonic mean of those on both sides, so a kink next door does not bend it.
    """
    rise = heights[i + 1] - heights[i]
    share = -heights[i] / rise
    if i == 0 or i + 2 == len(heights):
        return share
    before, after = rise - heights[i] + heights[i - 1], heights[i + 2] - heights[i + 1] - rise
    if before * after <= 0:
        return share
    bend = 2 * before * after / (before + after) / rise
    bend = min(max(bend, -1.0), 1.0)
    linear = 1 - bend / 2
    return 2 * share / (linear + np.sqrt(linear**2 + 2 * bend * share))


@jit()
def mass_above(
    values: np.ndarray,
    least: np.ndarray,
    largest: np.ndarray,
    step: float,
    rows: np.ndarray,
    weights: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    """Return the mass where ``values[rows[n]] @ weights[n] > levels[n]``, for each n.

    ``values`` has the axes row, ray, radius and quantity, with radii ``step`` apart from zero.
    ``least`` and ``largest`` are its bounds over the radii, by which most rays are skipped.
    """
    _, rays, radii, quantities = values.shape
    masses, heights = np.zeros(len(rows)), np.empty(radii)
    for n in range(len(rows)):
        row = rows[n]
        for ray in range(rays):
            bound = 0.0
            for q in range(quantities):
                bound += max(
                    weights[n, q] * least[row, ray, q], weights[n, q] * largest[row, ray, q]
                )
            if bound <= levels[n]:
                continue
            for i in range(radii):
                heights[i] = -levels[n]
                for q in range(quantities):
                    heights[i] += weights[n, q] * values[row, ray, i, q]
            masses[n] += heights[0] > 0
            for i in range(radii - 1):
                if (heights[i] > 0) != (heights[i + 1] > 0):
                    beyond = np.exp(-(((i + _crossing(heights, i)) * step) ** 2) / 2)
                    masses[n] += -beyond if heights[i] > 0 else beyond
    return masses / rays

"""Closed forms for products of comonotonic copulas, with or without independence.

The Pickands function A is then piecewise linear, with a knot at t = p / (p + q) for each
comonotonic component. Written in t, not in the paper's ratio r = p / q, the formulas need no
special case for zero exponents or equal ratios.
"""

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.numerics.logspace import TINY


def reordered(row: TensorVariable, order: TensorVariable) -> TensorVariable:
    """Permute the last axis, and keep the static shape that broadcasting depends on."""
    return pt.specify_shape(pt.take_along_axis(row, order, axis=-1), row.type.shape)


class Spectrum:
    """The knots ``t`` in increasing order, and the values ``pickands`` of A there."""

    def __init__(self, exponents: TensorVariable) -> None:
        p, q = exponents[..., 0, :], exponents[..., 1, :]
        unused = p + q <= 0
        t = pt.switch(unused, 1.0, p / pt.switch(unused, 1.0, p + q))
        self._order = pt.argsort(t, axis=-1)
        self.t, p, q = (reordered(row, self._order) for row in (t, p, q))
        later_q = q.sum(axis=-1, keepdims=True) - pt.cumsum(q, axis=-1)
        self.pickands = (1 - pt.cumsum(p, axis=-1)) * (1 - self.t) + (1 - later_q) * self.t
        # The mass on curve k is 1 / sum_j max(p_j / p_k, q_j / q_k).
        self._sorted_masses = q * self.t / self.pickands

    def masses(self) -> TensorVariable:
        """Return the mass on each component's curve, in the order of the exponents."""
        return reordered(self._sorted_masses, pt.argsort(self._order, axis=-1))

    def tau(self) -> TensorVariable:
        """Return Kendall's tau, which is also the singular mass."""
        return self._sorted_masses.sum(axis=-1)

    def rho(self) -> TensorVariable:
        """Return Spearman's rho, 12 times the integral of (1 + A)**-2, less 3."""
        zero = pt.zeros_like(self.t[..., :1])
        t = pt.concatenate([zero, self.t, zero + 1], axis=-1)
        height = 1 + pt.concatenate([zero + 1, self.pickands, zero + 1], axis=-1)
        pieces = (t[..., 1:] - t[..., :-1]) / (height[..., 1:] * height[..., :-1])
        return 12 * pieces.sum(axis=-1) - 3


def singular_part(
    exponents: TensorVariable, x: TensorVariable, y: TensorVariable
) -> TensorVariable:
    """Return sum_k w_k min(u**p_k, v**q_k)**(1 / w_k), at x = -log u and y = -log v."""
    masses = Spectrum(exponents).masses()
    depth = pt.maximum(exponents[..., 0, :] * x[..., None], exponents[..., 1, :] * y[..., None])
    return (masses * pt.exp(-depth / pt.maximum(masses, TINY))).sum(axis=-1)

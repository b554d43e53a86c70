"""A link given as a user's PyTensor function."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.utils import MissingInputError
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from pymc_liebscher.construction.links import BaseLink, Share
from pymc_liebscher.core.bivariate import LOG_X_RANGE
from pymc_liebscher.core.copula import Constraint
from pymc_liebscher.core.point import Coordinate
from pymc_liebscher.numerics.evaluation import numpy_function
from pymc_liebscher.numerics.graphs import elementwise_slope, free_tensors, is_constant
from pymc_liebscher.numerics.logspace import TINY, as_float, safe_log
from pymc_liebscher.numerics.roots import solve_increasing
from pymc_liebscher.numerics.threads import one_at_a_time

Function = Callable[[TensorVariable], TensorVariable]

# Past this -log t, t underflows and the user's function cannot be called. A power of t stands in.
_LARGEST_X = 700.0
_GRID = np.concatenate([np.geomspace(1e-12, 1e-2, 20), np.linspace(0.02, 0.99, 98), [1 - 1e-4, 1]])
# The rules may be missed by rounding, also of a function's constants to single precision.
_SLACK = 1e-6
# The absolute error of a function that subtracts numbers near 1.
_ROUNDING = 1e-14
_PRIOR_DRAWS = 20


class Link(BaseLink):
    """A link of your own, for ``IterativeLiebscher``.

    A bare function serves as a link too; this class is for giving its inverses, which make draws
    faster than bisection does.

    Parameters
    ----------
    function : callable
        ``f(t)``, made of elementwise PyTensor operations. It may use model variables. It must rise
        from f(0) = 0 to f(1) = 1, and ``t / f(t)`` must not fall. This is checked on a grid: here,
        at draws from the prior, and again wherever the density is evaluated.
    inverse : callable, optional
        The inverse of ``f``.
    ratio_inverse : callable, optional
        The inverse of ``t / f(t)``.
    """

    @one_at_a_time()
    def __init__(
        self,
        function: Function,
        inverse: Function | None = None,
        *,
        ratio_inverse: Function | None = None,
    ) -> None:
        given = {"function": function, "inverse": inverse, "ratio_inverse": ratio_inverse}
        t = pt.dscalar("t")
        graphs = {name: _trace(f, t, name) for name, f in given.items() if f is not None}
        # What the functions take from outside becomes a parameter, so that PyMC can see it.
        taken = free_tensors(list(graphs.values()), t)
        outside = [variable for variable in taken if variable.ndim or not is_constant(variable)]
        self._inputs = (t, *(pt.dscalar() for _ in outside))
        replacements = dict(zip([t, *outside], self._inputs, strict=True))
        self._graphs = {name: _replay(graph, replacements) for name, graph in graphs.items()}
        self.core_ndims = {f"parameter_{i}": 0 for i in range(len(outside))}  # type: ignore[misc]
        for name, variable in zip(self.core_ndims, outside, strict=True):
            setattr(self, name, as_float(variable))
        self._refuse_outside_class()

    def _call(self, name: str, t: TensorVariable) -> TensorVariable:
        values = (t, *self.parameters)
        return _replay(self._graphs[name], dict(zip(self._inputs, values, strict=True)))

    def _on_log_scale(self, name: str, x: TensorVariable) -> TensorVariable:
        usable = pt.minimum(x, _LARGEST_X)
        return -pt.log(self._call(name, pt.exp(-usable))) * pt.maximum(x / _LARGEST_X, 1.0)

    def split(self, u: Coordinate) -> tuple[Share, Share]:
        x = pt.broadcast_arrays(u.x, *self.parameters)[0].copy()
        kept = self._on_log_scale("function", x)
        rate = elementwise_slope(kept, x)
        # Near u = 1, rounding ruins kept / x, and its limit, the derivative, is more precise.
        share = pt.switch(x < 1e-8, rate, kept / pt.maximum(x, 1e-8))
        return (
            Share(u.power(pt.clip(share, 0.0, 1.0)), safe_log(rate)),
            Share(u.power(pt.clip(1 - share, 0.0, 1.0)), safe_log(1 - rate)),
        )

    def invert_kept(self, x: TensorVariable) -> TensorVariable:
        return self._invert("inverse", x, lambda y: self._on_log_scale("function", y))

    def invert_taken(self, x: TensorVariable) -> TensorVariable:
        def taken(y: TensorVariable) -> TensorVariable:
            # Rounding can make f(t) zero for a tiny t, as in 1 - (1 - t)**2. No root lies there.
            kept = self._on_log_scale("function", y)
            return pt.switch(kept < np.inf, y - kept, np.inf)

        return self._invert("ratio_inverse", x, taken)

    def _invert(self, name: str, x: TensorVariable, forward: Function) -> TensorVariable:
        if name in self._graphs:
            return self._on_log_scale(name, x)
        lowest, highest = LOG_X_RANGE
        start = pt.full_like(x, np.float64(lowest))
        return pt.exp(solve_increasing(lambda log_y: forward(pt.exp(log_y)) - x, start, highest))

    def _class_rules(self) -> list[Constraint]:
        t = as_float(_GRID.reshape(-1, *[1] * self.batch_ndim))
        f = pt.broadcast_arrays(self._call("function", t), t)[0]
        ratio, least, most = t / f, t / (f + _ROUNDING), t / pt.maximum(f - _ROUNDING, TINY)
        rules = [
            (pt.abs(f[-1] - 1) <= _SLACK, "f(1) must be 1"),
            (pt.all((f > 0) & (f <= 1 + _SLACK), axis=0), "f(t) must lie in (0, 1] for t > 0"),
            (pt.all(f[1:] >= f[:-1] * (1 - _SLACK), axis=0), "f(t) must be increasing"),
            (
                pt.all(most[1:] >= least[:-1] * (1 - _SLACK), axis=0),
                "t / f(t) must be increasing, so f(t) >= t",
            ),
        ]
        for name, image in (("inverse", f), ("ratio_inverse", ratio)):
            if name in self._graphs:
                agrees = pt.all(pt.abs(self._call(name, image) - t) <= 1e-6, axis=0)
                rules.append((agrees, f"{name} must undo its function, or be left out"))
        return rules

    def constraints(self) -> list[Constraint]:
        return [(holds, f"a link's {rule}") for holds, rule in self._class_rules()]

    def _refuse_outside_class(self) -> None:
        # f = 1 is allowed, as in PowerLink(1): the new component then takes the whole margin.
        at_zero = self._call("function", as_float(0.0))
        starts_at_zero = ~(at_zero > _SLACK) | pt.eq(at_zero, 1)
        rules = [*self._class_rules(), (starts_at_zero, "f(0) must be 0")]
        verdicts = _verdicts([holds.all() for holds, _ in rules])
        for (_, rule), holds in zip(rules, verdicts, strict=True):
            if not holds:
                raise ValueError(
                    f"This link is outside Liebscher's class: {rule}. Use PowerLink or RootLink, "
                    "or change the function or the priors of the variables in it."
                )


def _verdicts(conditions: Sequence[TensorVariable]) -> np.ndarray:
    """Evaluate conditions at draws from the prior; all pass if there is nothing to draw from."""
    try:
        evaluate = numpy_function([], conditions, random_seed=0)
        return np.all([evaluate() for _ in range(_PRIOR_DRAWS)], axis=0)
    except (NotImplementedError, MissingInputError):
        return np.ones(len(conditions), dtype=bool)


def _trace(function: Function, t: TensorVariable, name: str) -> TensorVariable:
    try:
        return as_float(function(t))
    except Exception as error:
        raise TypeError(
            f"A link's {name} must map a PyTensor variable to another, but calling it failed: "
            f"{error} Write it with pytensor.tensor or pm.math."
        ) from error


def _replay(output: TensorVariable, known: dict[TensorVariable, TensorVariable]) -> TensorVariable:
    """Rebuild an elementwise graph on inputs of any shape."""
    known = dict(known)

    def rebuild(variable: TensorVariable) -> TensorVariable:
        if variable not in known:
            node = variable.owner
            if is_constant(variable):
                return variable
            if not isinstance(node.op, Elemwise | DimShuffle):
                raise TypeError(
                    f"A link must act on each t alone, but it applies {node.op} to t. Use only "
                    "elementwise operations."
                )
            inputs = [rebuild(entry) for entry in node.inputs]
            known[variable] = node.op(*inputs) if isinstance(node.op, Elemwise) else inputs[0]
        return known[variable]

    return rebuild(output)

"""The compiled density and measures of a bivariate candidate, which serve all data."""

from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_liebscher.compiler import numpy_rows
from pymc_liebscher.core.copula import AT, BELOW, Copula, Side
from pymc_liebscher.core.geometry import Corner
from pymc_liebscher.core.point import Coordinate, Point
from pymc_liebscher.measures.concordance import tau
from pymc_liebscher.numerics.evaluation import numpy_function
from pymc_liebscher.numerics.logspace import as_float
from pymc_liebscher.numerics.threads import one_at_a_time
from pymc_liebscher.selection.layout import leaves, with_free_entries

_CORNERS = [(a, b) for a in (False, True) for b in (False, True)]
# A weight, and x and log(x) of both variables.
_BY_ROW = 5
# A structure cannot be hashed, so the latest are searched one by one.
_RECENT: deque["CompiledPair"] = deque(maxlen=64)


@one_at_a_time()
def compiled_pair(pair: Copula) -> "CompiledPair":
    structure = pair.structure
    for compiled in _RECENT:
        if compiled.structure == structure:
            return compiled
    _RECENT.append(CompiledPair(pair))
    return _RECENT[-1]


class CompiledPair:
    """Each function takes the parameters as separate numbers, in the order of a ``Layout``.

    Before those, ``density`` and ``cdf`` take weights, and x and log(x) of both variables. They
    return the weighted logarithm at each point, and then the slopes of its sum.
    """

    def __init__(self, pair: Copula) -> None:
        self._pair, self.structure = pair, pair.structure
        self._scalars = [pt.dscalar() for leaf in leaves(pair) for _ in np.ndindex(leaf.free_shape)]
        self.density, self.cdf = self._compiled(AT), self._compiled(BELOW)
        self._measures = self._measure_function()

    def _compiled(self, side: Side) -> Callable:
        from pymc_liebscher.compiler.tape import UnrecordableError

        def weighted(weight: TensorVariable, *scalars: TensorVariable) -> TensorVariable:
            point = Point((Coordinate(*scalars[:2]), Coordinate(*scalars[2:4])))
            return weight * with_free_entries(self._pair, scalars[4:]).log_prob(point, (side, side))

        rows, scalars = [pt.dvector() for _ in range(_BY_ROW)], self._scalars
        if scalars:
            by_row = [True] * _BY_ROW + [False] * len(scalars)
            with suppress(UnrecordableError):
                return numpy_rows(weighted, by_row, range(_BY_ROW, len(by_row)), native=True)
        terms = weighted(*rows, *scalars)
        slopes = pt.grad(terms.sum(), scalars, disconnected_inputs="ignore") if scalars else []
        return numpy_function([*rows, *scalars], [terms, *slopes])

    def _measure_function(self) -> Callable:
        copula, one = with_free_entries(self._pair, self._scalars).simplified(), as_float(1.0)
        results = [tau(copula)]
        for corner in _CORNERS:
            try:
                tail = copula.tail(corner, one, one)
            except NotImplementedError:
                tail = as_float(np.nan)
            results.append(as_float(0.0) if tail is None else tail)
        return numpy_function(self._scalars, results)

    def measures(self, values: Iterable[float], flip: Corner) -> np.ndarray:
        """Return tau, and the lower and upper tail coefficients, after flipping variables."""
        concordance, *tails = self._measures(*values)
        lower, upper = (tails[_CORNERS.index((a, b))] for a, b in (flip, np.logical_not(flip)))
        return np.array([concordance if flip[0] == flip[1] else -concordance, lower, upper])

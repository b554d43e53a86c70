"""Maximum likelihood for one candidate, from the ranks of all pairs of columns."""

from collections import Counter
from collections.abc import Sequence
from itertools import starmap

import numpy as np

from pymc_liebscher.construction.rotated import Rotated
from pymc_liebscher.core.copula import Copula
from pymc_liebscher.core.point import Point
from pymc_liebscher.distributions.base import refuse_density_out_of_reach
from pymc_liebscher.numerics.evaluation import evaluate
from pymc_liebscher.numerics.logspace import as_float
from pymc_liebscher.numerics.threads import one_at_a_time
from pymc_liebscher.selection.cells import Cells
from pymc_liebscher.selection.compiled_pair import compiled_pair
from pymc_liebscher.selection.layout import Layout

# Slopes are per standard error. A search ends at the first, with about 1e-4 of log-likelihood left
# to gain, and has failed if it stops above the second.
_CONVERGED_SLOPE, _FAILED_SLOPE = 0.01, 0.5
_MOST_STEPS, _DIFFERENCE_STEP = 200, 1e-4


class Fitter:
    """Fits one candidate to any data. A rotation flips the data, and compiles nothing more."""

    @one_at_a_time()
    def __init__(self, tree: Copula) -> None:
        base = tree.base if isinstance(tree, Rotated) else tree
        flip = tree.flip if isinstance(tree, Rotated) else (False,) * tree.d
        if not tree.has_density:
            raise NotImplementedError("it has no density; fit it with pml.Simulator")
        refuse_density_out_of_reach(base)
        pair, *others = (base.margin([j, j + 1]) for j in range(tree.d - 1))
        if any(other.structure != pair.structure for other in others):
            raise NotImplementedError("its pairs of variables are not all of one family")
        self.tree = tree
        self.layout, self.compiled = Layout(base, pair), compiled_pair(pair)
        self.flips = [(flip[j], flip[k]) for j, k in self.layout.pairs]
        # The families of a product can swap roles, so its likelihood has several peaks.
        self.searches = max(1, 2 * sum(bool(part.parameters) for part in pair._children()) - 1)

    def fit(self, pairs: Sequence[Cells], n: int, complete: np.ndarray | None) -> tuple:
        """Return the parameters, the log-likelihood, the number of parameters, and the measures.

        The pairs come from n rows. They estimate well, but miss what only the joint density shows,
        so the likelihood returned is that of the ``complete`` rows, if these are given.
        """
        layout, z, count = self.layout, np.empty(0), 0.0
        with np.errstate(all="ignore"):
            if layout.size:
                ends = [self._search(pairs, start) for start in self._best_starts(pairs)]
                if not (settled := [end for end in ends if end is not None]):
                    raise ArithmeticError("the search found no maximum of the likelihood")
                z = min(settled, key=lambda end: end[0])[1]
                pairwise = len(pairs) > 1 and complete is None
                count = self._effective_size(pairs, z, n) if pairwise else layout.size
            log_likelihood, values = self._log_likelihood(pairs, z)[0], layout.values(z)[0]
        parameters = layout.parameters(values)
        if complete is not None and layout.size:
            with one_at_a_time():
                copula = self.tree.with_parameters([*map(as_float, parameters.values())])
                terms = copula.log_density(Point.from_u(complete, copula.d))
                log_likelihood = float(evaluate(terms.sum()))
        if not np.isfinite(log_likelihood):
            raise ArithmeticError("its likelihood at the estimates is not finite")
        # Pairs with equal parameters are measured once.
        alike = Counter(zip(map(tuple, values[layout.places]), self.flips, strict=True))
        measures = np.average([*starmap(self.compiled.measures, alike)], 0, [*alike.values()])
        return parameters, log_likelihood, count, measures

    def signs(self) -> list[bool]:
        """Return whether tau is positive at low values of the parameters, and at high ones."""
        ends = self.layout.values(self.layout.starts[[0, -1]])[0][:, self.layout.places[0]]
        return [self.compiled.measures(values, self.flips[0])[0] > 0 for values in ends]

    def _log_likelihood(self, pairs: Sequence[Cells], z: np.ndarray) -> tuple[float, np.ndarray]:
        values, slopes = self.layout.values(z)
        total, gradient = 0.0, np.zeros(len(z))
        for cells, flip, places in zip(pairs, self.flips, self.layout.places, strict=True):
            own, by_value = cells.total(self.compiled, flip, values[places])
            total += own
            gradient[places] += by_value
        return total, gradient * slopes

    def _best_starts(self, pairs: Sequence[Cells]) -> list[np.ndarray]:
        layout, scores = self.layout, np.zeros(len(self.layout.starts))
        values = layout.values(layout.starts)[0]
        for i in range(0, len(pairs), len(pairs) // 16 + 1):
            own = values[:, layout.places[i]]
            scores += [pairs[i].rough_total(self.compiled, self.flips[i], start) for start in own]
        # To try other peaks, each further start shares at most one value with any before it.
        left, chosen = layout.starts[np.argsort(-scores)], list[np.ndarray]()
        while len(left) and len(chosen) < self.searches:
            chosen.append(left[0])
            left = left[1:][(left[1:] == left[0])[:, layout.places[0]].sum(axis=1) <= 1]
        return chosen

    def _scores(self, pairs: Sequence[Cells], z: np.ndarray, i: int) -> np.ndarray:
        """Return the slopes of each row's log-likelihood in the entries of the i-th pair."""
        places = self.layout.places[i]
        values, nudged = (self.layout.values(at)[0][places] for at in (z, z + _DIFFERENCE_STEP))
        points = np.where(np.eye(len(places) + 1, len(places), -1), nudged, values)
        rows = np.array([pairs[i].by_row(self.compiled, self.flips[i], v) for v in points])
        return np.nan_to_num((rows[1:] - rows[0]) / _DIFFERENCE_STEP, posinf=0, neginf=0)

    def _search(self, pairs: Sequence[Cells], start: np.ndarray) -> tuple[float, np.ndarray] | None:
        """Return the loss and the place where a search ends. Its steps are in standard errors."""
        from scipy.optimize import minimize

        information = 4 * np.eye(len(start))
        for i, places in enumerate(self.layout.places):
            scores = self._scores(pairs, start, i)
            information[places[:, None], places] += scores @ scores.T
        unit = np.linalg.inv(np.linalg.cholesky(information))

        def loss(steps: np.ndarray) -> tuple[float, np.ndarray]:
            z = start + steps @ unit
            (gain, slopes), (penalty, pull) = self._log_likelihood(pairs, z), self.layout.penalty(z)
            if not np.isfinite(gain + slopes.sum()):
                return 1e12, np.full(len(z), _FAILED_SLOPE)
            return penalty - gain, unit @ (pull - slopes)

        options = {"gtol": _CONVERGED_SLOPE, "ftol": 1e-11, "maxiter": _MOST_STEPS}
        result = minimize(loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
        failed = not np.abs(result.jac).max() < _FAILED_SLOPE
        return None if failed else (result.fun, start + result.x @ unit)

    def _effective_size(self, pairs: Sequence[Cells], z: np.ndarray, n: int) -> float:
        """Return the number of parameters for the BIC of a sum over pairs.

        Pairs share their rows, so a parameter that several have can gain more from noise. It counts
        as the variance of its total score over the sum of the pairs' variances.
        """
        places = self.layout.places
        shared = np.flatnonzero(np.bincount(places.ravel()) > 1)
        totals, squares = np.zeros((len(shared), n)), np.zeros(len(shared))
        for i, cells in enumerate(pairs if len(shared) else ()):
            among = np.isin(places[i], shared)
            scores, own = self._scores(pairs, z, i)[among], shared.searchsorted(places[i][among])
            totals[own[:, None], cells.rows] += scores
            squares[own] += (scores**2).sum(axis=1)
        return len(z) + np.fmax((totals**2).sum(axis=1) / squares - 1, 0).sum()

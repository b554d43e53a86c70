"""Ranking many candidates by a quick fit of each."""

import logging
from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from pytensor.tensor import TensorVariable

from pymc_liebscher.core.copula import Copula
from pymc_liebscher.data.ranks import Ranking
from pymc_liebscher.data.table import Table, read_sample
from pymc_liebscher.distributions.variable import copula_variable
from pymc_liebscher.numerics.logspace import as_float
from pymc_liebscher.numerics.threads import one_at_a_time, one_blas_thread
from pymc_liebscher.progress import progress
from pymc_liebscher.selection.cells import Cells
from pymc_liebscher.selection.fitting import Fitter
from pymc_liebscher.selection.names import FAMILIES, as_candidate, name_of

MIN_ROWS, MAX_COLUMNS = 5, 50
# Other asymmetric forms are close to one of these, or much slower to fit.
_ASYMMETRIC = [
    *(f"Khoudraji-{name}" for name in ("Clayton", "Gumbel", "Joe", "Frank", "Gaussian")),
    "Clayton x Gumbel",
]
_COLUMNS = ["bic", "gap", "log_likelihood", "n_parameters", "tau", "lower_tail", "upper_tail"]
_PAIRWISE = (
    "Most rows of data have gaps, or a column has a very wide tie, so the screen compares pairs of "
    "columns only. That underrates Gaussian and StudentT: keep them among the leaders for LOO."
)
# What a candidate that cannot be fitted raises.
_FAILURES = (ArithmeticError, NotImplementedError, ValueError)


def screen_copulas(data: Any, candidates: Any = None, *, progressbar: bool = True) -> pd.DataFrame:
    """Fit many copulas to the ranks of a table, and list them from the best to the worst.

    This is a screen, by maximum likelihood and BIC. Fit the leaders with :func:`copula_prior` and
    :class:`Ranks`, and let LOO decide among them.

    Parameters
    ----------
    data : DataFrame or array_like, shape (n, d)
        A table as for :class:`Ranks`, on any scale, with ties, gaps and ordered categories. It may
        have up to 50 columns.
    candidates : list, optional
        Names as for :func:`copula_prior`, families, or copulas made with ``.dist()``, all of whose
        parameters are estimated afresh. The default has every family with a density, five
        Khoudraji forms and Clayton x Gumbel, in the rotations that suit the sign of the dependence.
        A rotation of Khoudraji-Frank or -Gaussian is left out if it only repeats another's fit.
    progressbar : bool, default True
        Whether to show progress. The first screen takes longest, as it compiles the densities.

    Returns
    -------
    DataFrame
        A row for each candidate, indexed by its name:

        - ``bic``, lower for better, and its ``gap`` to the best;
        - ``log_likelihood`` and ``n_parameters``, which give the BIC;
        - Kendall's ``tau``, and the coefficients ``lower_tail`` and ``upper_tail``, of the fit;
        - ``estimates``, a dictionary whose method ``dist()`` returns the fitted copula;
        - ``status``, which is "ok", or "failed" and the reason. Failed candidates come last.

    Notes
    -----
    With more than two columns, the estimates come from all pairs, and the measures are means over
    them. The log-likelihood is the joint one, of the rows without gaps. If those are under half,
    or a tie holds over a quarter of a column, it is the sum over the pairs, with an effective
    number of parameters. That ranks more roughly, and ``attrs["likelihood"]`` is then "pairwise".

    Examples
    --------
    >>> u = pm.draw(pml.KhoudrajiClayton.dist(8.0, 0.5, 0.9), 500, random_seed=1)
    >>> pml.screen_copulas(u, ["Clayton", "Gumbel", "Khoudraji-Clayton"]).index[0]
    'Khoudraji-Clayton'
    """
    table = read_sample(data)
    n, d = table.values.shape
    if n < MIN_ROWS or d > MAX_COLUMNS:
        raise ValueError(
            f"data has {n} rows and {d} columns, but a screen needs {MIN_ROWS} rows or more and "
            f"takes up to {MAX_COLUMNS} columns. Check that the variables are in columns."
        )
    ranking = Ranking.from_table(table)
    pairs = [_cells(table, ranking, pair) for pair in combinations(range(d), 2)]
    complete = _complete_rows(ranking) if d > 2 else None
    if d > 2 and complete is None:
        logging.getLogger("pymc").warning(_PAIRWISE)
    useful = np.count_nonzero((~np.isnan(table.values)).sum(axis=1) > 1)
    log_n = np.log(useful if complete is None else len(complete))
    if candidates is None:
        with progress("Compiling candidates", None, progressbar):
            chosen = _default_candidates(d, d > 2 or np.cov(ranking.u[:, pairs[0].rows])[0, 1] >= 0)
    else:
        chosen = _given_candidates(candidates, d)

    rows: dict[str, list] = {}
    with progress("Fitting candidates", len(chosen), progressbar) as advance, one_blas_thread():
        for name, tree in chosen.items():
            advance(1)
            try:
                parameters, log_likelihood, size, measures = _fitter(tree).fit(pairs, n, complete)
            except _FAILURES as error:
                rows[name] = [*[np.nan] * len(_COLUMNS), None, f"failed: {error}"]
            else:
                if candidates is None and _repeats(tree, log_likelihood, chosen, rows):
                    continue
                figures = [size * log_n - 2 * log_likelihood, 0.0, log_likelihood, size, *measures]
                rows[name] = [*figures, Estimates(tree, parameters), "ok"]
    screen = pd.DataFrame.from_dict(rows, "index", columns=[*_COLUMNS, "estimates", "status"])
    screen["gap"] = screen["bic"] - screen["bic"].min()
    screen.attrs["likelihood"] = "pairwise" if d > 2 and complete is None else "joint"
    return screen.sort_values("bic", kind="stable").rename_axis("candidate")


class Estimates(dict):
    """The parameters by name, to four digits. ``dist`` has them in full."""

    def __init__(self, tree: Copula, parameters: Mapping[str, np.ndarray]) -> None:
        for name, array in parameters.items():
            for index, value in np.ndenumerate(array):
                self[name + str(list(index)) * bool(index)] = float(f"{value:.4g}")
        self._tree, self._values = tree, list(parameters.values())

    @one_at_a_time()
    def dist(self, size: Any = None) -> TensorVariable:
        """Return the fitted copula."""
        return copula_variable(self._tree.with_parameters([*map(as_float, self._values)]), size)


def _repeats(tree: Copula, log_likelihood: float, trees: dict, rows: dict[str, list]) -> bool:
    """Whether this fit is that of another rotation, but for the sign of a parameter.

    That happens where a Khoudraji form of a family with both signs has a shape of 1.
    """
    fitter, column = _fitter(tree), _COLUMNS.index("log_likelihood")
    equal = (name for name, row in rows.items() if abs(row[column] - log_likelihood) < 0.01)
    structures = [_fitter(trees[name]).compiled.structure for name in equal]
    return fitter.compiled.structure in structures and len(set(fitter.signs())) > 1


def _cells(table: Table, ranking: Ranking, pair: tuple[int, int]) -> Cells:
    cells, (a, b) = Cells(ranking, pair), (table.labels[j] for j in pair)
    if len(cells.rows) < MIN_ROWS:
        raise ValueError(
            f"The columns {a!r} and {b!r} of data share {len(cells.rows)} rows without a gap, and "
            f"a screen needs {MIN_ROWS}. Leave one of them out."
        )
    first, second = (ranking.u[j, cells.rows] for j in pair)
    if min(abs(first - second).max(), abs(first + second - 1).max()) < 1e-12:
        raise ValueError(
            f"The columns {a!r} and {b!r} of data are perfectly dependent, so no likelihood has a "
            "maximum. Leave one out; they may be one quantity in two units."
        )
    return cells


def _complete_rows(ranking: Ranking) -> np.ndarray | None:
    """Return the rows without gaps, if their mean ranks can stand for the table."""
    complete = ranking.u.T[~np.isnan(ranking.u).any(axis=0)]
    shares = (ranking.ends - ranking.starts) / ranking.counts[:, None]
    return complete if 2 * len(complete) >= ranking.n and shares.max() <= 0.25 else None


_fitter = lru_cache(maxsize=256)(Fitter)


@lru_cache(maxsize=8)
def _default_candidates(d: int, positive: bool) -> dict[str, Copula]:
    trees = []
    for name in [*FAMILIES, *_ASYMMETRIC]:
        try:
            tree = as_candidate(name, d)
            fitter = _fitter(tree)
        except _FAILURES:
            continue
        if tree.is_unchanged_by([True] * d):
            words = [""]
        else:
            # Flipping a family with both signs of tau, such as Frank, gives nothing new. Flipping
            # its Khoudraji form does, so that one is tried in every rotation.
            signs = fitter.signs() if name in _ASYMMETRIC else fitter.signs()[-1:]
            words = ["", "survival"] * (positive in signs)
            words += ["first-flipped", "second-flipped"] * ((not positive) in signs)
        trees += [as_candidate(f"{word} ({name})", d) for word in words]
    return {name_of(tree): tree for tree in trees}


def _given_candidates(candidates: Any, d: int) -> dict[str, Copula]:
    if isinstance(candidates, str | type | TensorVariable):
        candidates = [candidates]
    if not isinstance(candidates, Iterable) or isinstance(candidates, Mapping | pd.DataFrame):
        raise TypeError(
            f"candidates must be a list, such as ['Gumbel', 'BB8']; got {candidates!r}."
        )
    trees = [as_candidate(candidate, d) for candidate in candidates]
    if not trees:
        raise ValueError("candidates is empty. Leave it out for the default list.")
    return {name_of(tree): tree for tree in trees}

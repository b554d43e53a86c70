"""The Cramer-von Mises test of C(u, v) = C(v, u)."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from pymc_liebscher.data.sample import RankedSample, rank_pair
from pymc_liebscher.data.table import Pair
from pymc_liebscher.options import check_count

Seed = int | np.random.Generator | None

_MAX_BINS = 256
_SWEEPS_UNDER_PRIOR = 30
_SWEEPS_OF_WARM_UP = 200
# Rows lie near the diagonal if their two ranks differ by less than this on average.
_NEAR_DIAGONAL = 50
_UNRELIABLE = (
    "The rows lie on curves so near the diagonal that ranking alone can make them look asymmetric, "
    "so a small p-value cannot be trusted. Fit a singular copula with pml.Simulator, and read the "
    "posterior of its asymmetry."
)


class SymmetryTestResult(NamedTuple):
    """The result of :func:`symmetry_test`."""

    statistic: float
    pvalue: float

    @property
    def reliable(self) -> bool:
        """False where the test is known to reject too often."""
        return not isinstance(self, _UnreliableResult)


class _UnreliableResult(SymmetryTestResult):
    def __repr__(self) -> str:
        return f"{SymmetryTestResult(*self)!r}\n{_UNRELIABLE}"


def symmetry_test(
    data: Any, replicates: int = 1000, random_seed: Seed = None, *, pair: Pair = None
) -> SymmetryTestResult:
    """Test whether the copula of two columns is symmetric, C(u, v) = C(v, u).

    Parameters
    ----------
    data, pair
        As for :func:`empirical_kendall_tau`. The rows must be independent.
    replicates : int, default 1000
        The number of resamples. The smallest possible p-value is 1 / (replicates + 1).
    random_seed : int or Generator, optional

    Returns
    -------
    SymmetryTestResult
        ``statistic`` is the sum of (C(u, v) - C(v, u))**2 over the pseudo-observations, with C the
        empirical copula of the mid-ranks (Genest, Neslehova and Quessy, 2012). A small ``pvalue``
        is evidence of asymmetry, unless the attribute ``reliable`` is False.

    Notes
    -----
    Each resample exchanges the two ranks of every row with probability 1/2, and ranks again.

    Ties alone can make ``statistic`` large. So with ties, each resample first draws an order
    within them from a symmetric copula fitted to the data, and is compared with the sample in that
    order. The test is then conservative, the more so the coarser the data.

    Ranking bends singular curves, which also looks like asymmetry. So if the rows line up along
    curves, the resamples are compared at points beside them. That is not enough for curves very
    near the diagonal: the result then says so, with a warning if ``pvalue`` is below 0.1.

    Examples
    --------
    >>> x, y = np.random.default_rng(1).exponential(size=(2, 500))
    >>> symmetry_test(np.column_stack([x, np.minimum(x, y / 3)]), random_seed=1).pvalue < 0.01
    True
    """
    check_count(replicates, "replicates")
    sample = rank_pair(data, pair)
    pvalue = symmetry_pvalue(sample, replicates, np.random.default_rng(random_seed))
    statistic = sample.n * sample.asymmetry()
    if not (_on_curves(sample) and _mean_rank_difference(sample) < _NEAR_DIAGONAL):
        return SymmetryTestResult(statistic, pvalue)
    if pvalue < 0.1:
        warnings.warn(_UNRELIABLE, stacklevel=2)
    return _UnreliableResult(statistic, pvalue)


def symmetry_pvalue(sample: RankedSample, replicates: int, rng: np.random.Generator) -> float:
    from pymc_liebscher.kernels.symmetry import count_exceedances, reorder_ties

    ties = sample.starts, sample.ends
    if sample.has_ties:
        gamma = _goodman_kruskal_gamma(sample)
        prior = _histogram_prior(sample.n, gamma)
        partner = _monotone_order(sample, increasing=gamma >= 0)
        # A first run under the prior alone, whose huge weights drown the counts, converges fast.
        partner = reorder_ties(partner, *ties, 1e6 * prior, _SWEEPS_UNDER_PRIOR, rng)
        partner = reorder_ties(partner, *ties, prior, _SWEEPS_OF_WARM_UP, rng)
    else:
        prior, partner = np.empty((0, 0)), _monotone_order(sample, increasing=True)
    # Ranking moves a singular curve by about the square root of its distance from the diagonal, so
    # compare that far to its sides. Do so near the diagonal too, if ties could be hiding curves.
    distance = _mean_rank_difference(sample)
    beside = _on_curves(sample) or (sample.has_ties and distance < _NEAR_DIAGONAL)
    shift = round(distance**0.5) if beside else 0
    exceedances = count_exceedances(partner, *ties, prior, shift, int(replicates), rng)
    return (1 + exceedances) / (1 + int(replicates))


def _mean_rank_difference(sample: RankedSample) -> float:
    return (sample.n + 1) * float(np.abs(sample.u[0] - sample.u[1]).mean())


def _on_curves(sample: RankedSample) -> bool:
    """Whether neighbouring rows are mostly concordant. Under a density, only half are."""
    first, second = sample.by_row(sample.starts)
    order = np.lexsort((second, first))
    first, second = first[order], second[order]
    rising = falling = 0
    for lag in (1, 2, 3):
        right, up = first[lag:] - first[:-lag], second[lag:] - second[:-lag]
        close = (right > 0) & (right <= 3) & (np.abs(up) <= 3)
        rising, falling = rising + (up[close] > 0).sum(), falling + (up[close] < 0).sum()
    return bool(rising > 2 * falling and rising - falling > 4 * np.sqrt(rising + falling))


def _monotone_order(sample: RankedSample, increasing: bool) -> np.ndarray:
    """List the second ranks by first rank, with each column's ties ordered by the other column."""
    first, second = sample.by_row(sample.starts)
    sign = 1 if increasing else -1
    second = second[np.lexsort((sign * second, first))]
    return np.argsort(np.lexsort((sign * np.arange(sample.n), second)))


def _goodman_kruskal_gamma(sample: RankedSample) -> float:
    """Kendall's tau among the pairs of rows that are tied in neither column."""
    starts, ends = sample.by_row(sample.starts), sample.by_row(sample.ends)
    concordant = sample.count_below(starts).sum()
    discordant = (starts[0] - sample.count_below(np.array([starts[0], ends[1]]))).sum()
    return float((concordant - discordant) / (concordant + discordant))


def _histogram_prior(n: int, gamma: float) -> np.ndarray:
    """Return Dirichlet weights for the cells of a symmetric histogram copula.

    A flat prior would spread strongly dependent rows over their ties, which looks asymmetric when
    the columns are tied differently. Gamma overstates tau, so the weights follow a mixture of
    Gaussian copulas from tau = gamma down to independence.
    """
    slack = max(1 - abs(gamma), 0.01)
    resolution = 2 * n ** (1 / 3)
    bins = min(int(resolution / slack**0.25), _MAX_BINS)
    z = ndtri((np.arange(bins) + 0.5) / bins)
    squares, products = np.add.outer(z**2, z**2), np.outer(z, z)
    mixture = np.zeros((bins, bins))
    for step in range(8):
        rho = np.sign(gamma) * np.cos(np.pi / 2 * min(slack * 2**step, 1))
        density = np.exp((rho * products - rho**2 * squares / 2) / (1 - rho**2))
        mixture += density / density.sum() / 3**step
    return resolution**2 * mixture / mixture.sum()

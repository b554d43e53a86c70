"""Conditioning on an interval or an exceedance, against simulation."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_liebscher as pml
from tests.compare import assert_allclose
from tests.design.models import HEIGHT, PERIOD, assert_share, sea, sea_rows
from tests.helpers import evaluate

INTERVALS = pd.IntervalIndex.from_tuples([(4, np.inf), (1, 2), (-np.inf, 0.5), (-np.inf, np.inf)])


def known(draws):
    return xr.Dataset(coords={"chain": [0], "draw": range(draws)})


@pytest.mark.costly
def test_cdfs_quantiles_exceedances_and_draws_given_intervals():
    rows, given = sea_rows(100_000), {0: INTERVALS}
    cdf = pml.conditional_cdf(None, sea(), {1: 7.5}, given=given)[0, 0]
    above = pml.exceedance_probability(None, sea(), {1: 7.5}, given=given)[0, 0]
    quantile = pml.conditional_quantile(None, sea(), 1, 0.9, given=given)[0, 0]
    draws = pml.conditional_draws(known(1000), sea(), given=given, random_seed=0)["column_1"][0]
    assert_allclose(cdf + above, 1)
    for k, interval in enumerate(INTERVALS):
        kept = rows[(rows[:, 0] > interval.left) & (rows[:, 0] <= interval.right), 1]
        assert_share(kept <= 7.5, cdf[k].item())
        assert_share(kept <= quantile[k].item(), 0.9)
        assert stats.ks_2samp(draws[:, k], kept).pvalue > 0.001


def test_an_exceedance_is_not_two_points_and_keeps_its_precision():
    points = pml.conditional_cdf(None, sea(), {1: 9}, given={0: (4, 30)})
    assert points.dims == ("chain", "draw", "point")
    far = pml.exceedance_probability(None, sea(), {1: 9}, given={0: pd.Interval(30, np.inf)})
    assert far.dims == ("chain", "draw")
    # Clayton's upper tail is flat, so the law given a rare exceedance is that given a rare value.
    assert HEIGHT.sf(30) < 1e-20 < PERIOD.sf(9)
    assert_allclose(far, 1 - points[..., 1], rtol=1e-9)


@pytest.mark.parametrize(
    "closed",
    ["right", "left", *(pytest.param(c, marks=pytest.mark.slow) for c in ("both", "neither"))],
)
def test_the_ends_of_an_interval_of_counts_beside_an_exceedance(closed):
    margins = [pm.Normal.dist(), pm.Normal.dist(), pm.Poisson.dist(3)]
    trio = pml.Joint.dist(pml.Clayton.dist(2.0, d=3), margins)
    rng = np.random.default_rng(0)
    u = (1 + rng.exponential(size=(50_000, 3)) / rng.gamma(0.5, size=(50_000, 1))) ** -0.5
    counts, interval = stats.poisson(3).ppf(u[:, 2]), pd.Interval(1, 3, closed)
    kept = u[np.isin(counts, [k for k in range(5) if k in interval]) & (u[:, 1] > 0.5), 0]
    given = {1: pd.Interval(0, np.inf), 2: interval}
    assert_share(kept <= 0.5, pml.conditional_cdf(None, trio, {0: 0}, given=given).item())


def test_a_singular_copula_given_an_exceedance():
    def singular(size=None):
        return pml.ComonotonicLiebscher.dist([[0.3, 0.7], [0.8, 0.2]], size=size)

    u = evaluate(singular(50_000), 0)
    found = pml.conditional_quantile(None, singular(), 1, 0.3, given={0: pd.Interval(0.8, np.inf)})
    assert_share(u[u[:, 0] > 0.8, 1] <= found.item(), 0.3)


@pytest.mark.costly
@pytest.mark.parametrize("interval", [pd.Interval(-3, -1), pd.Interval(2, 2)])
def test_an_interval_without_probability_is_refused(interval):
    with pytest.raises(ValueError, match="impossible"):
        pml.conditional_cdf(None, sea(), {1: 9}, given={0: interval})

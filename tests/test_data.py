import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_liebscher as pml
from pymc_liebscher import pseudo_observations
from tests.compare import assert_allclose, assert_array_equal

ROWS = [[10, 1.5], [30, 0.5], [20, 0.5]]
RANKS = np.array([[1, 3], [3, 1.5], [2, 1.5]]) / 4


@pytest.mark.parametrize("data", [ROWS, np.array(ROWS), np.array(ROWS, dtype=object)])
def test_arrays_and_lists_give_arrays(data):
    assert_array_equal(pseudo_observations(data), RANKS, strict=True)


def test_a_frame_keeps_its_labels_and_is_left_unchanged():
    data = pd.DataFrame(ROWS, index=list("xyz"), columns=["a", "b"]).convert_dtypes()
    before = data.copy()
    expected = pd.DataFrame(RANKS, index=data.index, columns=data.columns)
    pd.testing.assert_frame_equal(pseudo_observations(data), expected)
    pd.testing.assert_series_equal(pseudo_observations(data["a"]), expected["a"])
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize(
    "data",
    [
        [[3, 1], [None, 2], [1, 3]],
        np.array([[3, 1], [np.nan, 2], [1, 3]]),
        np.ma.masked_equal([[3, 1], [-99, 2], [1, 3]], -99),
        pd.DataFrame({"a": pd.array([3, None, 1], dtype="Int64"), "b": [1, 2, 3]}),
        pd.DataFrame({"a": pd.Series([3, pd.NA, 1], dtype=object), "b": [1, 2, 3]}),
    ],
)
def test_gaps_stay_and_do_not_count(data):
    expected = [[2 / 3, 1 / 4], [np.nan, 2 / 4], [1 / 3, 3 / 4]]
    assert_allclose(pseudo_observations(data), expected, equal_nan=True)


def test_large_integers_are_not_tied_by_rounding():
    data = pd.DataFrame({"id": 2**60 + np.array([2, 0, 1]), "b": [1, 2, 3]})
    assert_array_equal(pseudo_observations(data)["id"], [0.75, 0.25, 0.5])


@pytest.mark.parametrize("ties", ["average", "min", "max"])
@given(values=st.lists(st.integers(0, 4), min_size=2).filter(lambda v: len(set(v)) > 1))
def test_ties_follow_scipy_in_any_row_order(ties, values):
    ranks = pseudo_observations(values, ties)
    assert_allclose(ranks, stats.rankdata(values, ties) / (len(values) + 1))
    assert_array_equal(pseudo_observations(values[::-1], ties), ranks[::-1])


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (["x", "y", "z"], "not numeric"),
        (["1", "2", "3"], "not numeric"),
        (["1.5", "1,200.5", "3"], "'1,200.5'"),
        (pd.Categorical(["low", "high", None]), "no order.*reorder_categories"),
        ([1j, 2, 3], "not numeric"),
        ([1, np.inf, 2], "infinite"),
        ([4, 4, None], "constant"),
        ([np.nan] * 3, "all missing"),
    ],
)
def test_a_bad_column_is_named(column, cause):
    with pytest.raises(ValueError, match=f"Column 'depth'.*{cause}"):
        pseudo_observations(pd.DataFrame({"fine": [1, 2, 3], "depth": column}))


def test_decimal_commas_get_the_remedy():
    data = pd.read_csv(io.StringIO("a;b\n1,5;2\n2,5;3\n"), sep=";")
    with pytest.raises(ValueError, match="decimal="):
        pseudo_observations(data)


@pytest.mark.parametrize("data", [[[1, 2], [3]], [], np.ones((2, 2, 2)), 3.0, {"a": [1, 2]}])
def test_what_is_no_table_is_refused(data):
    with pytest.raises(ValueError, match="one row per observation"):
        pseudo_observations(data)


def test_ties_by_row_order_are_refused():
    with pytest.raises(ValueError, match="order of the rows"):
        pseudo_observations(ROWS, ties="ordinal")


# Each is in the order 3, gap, 1, 2.
LEVELS = ["low", "mid", "high"]
DATES = pd.to_datetime(["2020-03-01", None, "1969-01-01", "2020-01-02"])
ORDERABLE = {
    "text levels": pd.Categorical(["high", None, "low", "mid"], LEVELS, ordered=True),
    "numbers in their own order": pd.Categorical([1, None, 3, 2], [3, 2, 1], ordered=True),
    "numbers as categories": pd.Categorical([30, None, 10, 20]),
    "cut": pd.cut([9.0, np.nan, 1.0, 5.0], 3),
    "intervals": pd.arrays.IntervalArray.from_tuples([(8, 9), np.nan, (1, 2), (4, 5)]),
    "dates": DATES,
    "zoned dates": DATES.tz_localize("Europe/Paris"),
    "date objects": [None if pd.isna(day) else day.date() for day in DATES],
    "periods": DATES.to_period("M"),
    "nanoseconds": pd.Timestamp("2020").as_unit("ns") + pd.to_timedelta([3, None, 1, 2]),
    "durations": pd.to_timedelta(["3h", None, "1s", "2min"]),
    "large nullable integers": pd.array([2**60 + 3, None, 2**60 + 1, 2**60 + 2], dtype="Int64"),
}


@pytest.mark.parametrize("kind", ORDERABLE)
def test_whatever_pandas_can_order_is_ranked_with_its_gaps(kind):
    ranks = pseudo_observations(pd.DataFrame({"a": ORDERABLE[kind], "b": range(4)}))
    assert_array_equal(ranks["a"], [0.75, np.nan, 0.25, 0.5], equal_nan=True)


def test_categories_go_by_their_order_and_not_their_numbers():
    rating = pd.Categorical([3, 3, 2, 2, 1, 1], [3, 2, 1], ordered=True)
    tau = pml.empirical_kendall_tau(pd.DataFrame({"rating": rating, "x": range(6)}))
    assert tau == pytest.approx(0.894, abs=5e-4)


def test_the_advice_for_unordered_categories_keeps_gaps():
    column = pd.Series(["high", None, "low", "mid"], dtype="category")
    ranks = pseudo_observations(column.cat.reorder_categories(LEVELS, ordered=True))
    assert_array_equal(ranks, [0.75, np.nan, 0.25, 0.5], equal_nan=True)


def test_polars_and_xarray_are_read_as_pandas_is():
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame(
        {
            "level": pl.Series(["high", None, "low", "mid"], dtype=pl.Enum(LEVELS)),
            "day": pl.Series(ORDERABLE["date objects"]),
            "count": [2**60 + 3, None, 2**60 + 1, 2**60 + 2],
            "flag": [True, None, False, False],
        }
    )
    expected = np.array([[0.75, np.nan, 0.25, 0.5]] * 3 + [[0.75, np.nan, 0.375, 0.375]]).T
    assert_array_equal(pseudo_observations(frame), expected, equal_nan=True)
    dataset = xr.Dataset({"day": ("time", DATES), "x": ("time", [3, np.nan, 1, 2])})
    assert_array_equal(pseudo_observations(dataset)[["day", "x"]], expected[:, :2], equal_nan=True)
    array = xr.DataArray([[1, 9, 3], [2, 8, 1], [3, 7, 2]], coords={"row": range(3), "v": LEVELS})
    assert pml.empirical_kendall_tau(array, pair=("low", "mid")) == pytest.approx(-1)
    with pytest.raises(ValueError, match="must share one"):
        pseudo_observations(dataset.assign(y=("site", [1, 2])))


@pytest.mark.parametrize("table", [np.array, pd.DataFrame])
def test_a_transposed_table_is_refused_without_reading_each_column(table, monkeypatch):
    monkeypatch.delattr("pymc_liebscher.data.table.read_column")
    with pytest.raises(ValueError, match=r"there are 100000.*transpose"):
        pml.empirical_kendall_tau(table(np.random.default_rng(0).random((2, 100_000))))

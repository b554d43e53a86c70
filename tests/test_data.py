import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pymc_liebscher import pseudo_observations

ROWS = [[10, 1.5], [30, 0.5], [20, 0.5]]
RANKS = np.array([[1, 3], [3, 1.5], [2, 1.5]]) / 4


@pytest.mark.parametrize("data", [ROWS, np.array(ROWS), np.array(ROWS, dtype=object)])
def test_arrays_and_lists_give_arrays(data):
    np.testing.assert_array_equal(pseudo_observations(data), RANKS, strict=True)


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
    np.testing.assert_allclose(pseudo_observations(data), expected)


def test_large_integers_are_not_tied_by_rounding():
    data = pd.DataFrame({"id": 2**60 + np.array([2, 0, 1]), "b": [1, 2, 3]})
    np.testing.assert_array_equal(pseudo_observations(data)["id"], [0.75, 0.25, 0.5])


@pytest.mark.parametrize("ties", ["average", "min", "max"])
@given(values=st.lists(st.integers(0, 4), min_size=2).filter(lambda v: len(set(v)) > 1))
def test_ties_follow_scipy_in_any_row_order(ties, values):
    ranks = pseudo_observations(values, ties)
    np.testing.assert_allclose(ranks, stats.rankdata(values, ties) / (len(values) + 1))
    np.testing.assert_array_equal(pseudo_observations(values[::-1], ties), ranks[::-1])


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (["x", "y", "z"], "not numeric"),
        (["1", "2", "3"], "not numeric"),
        (["1.5", "1,200.5", "3"], "'1,200.5'"),
        (pd.date_range("2020", periods=3), "not numeric"),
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

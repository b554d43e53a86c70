"""NumPy's comparisons, but failing on NaN: two broken results must not count as equal."""

import numpy as np
import pandas as pd
import xarray as xr


def assert_allclose(actual, desired, *args, equal_nan=False, **options):
    np.testing.assert_allclose(actual, desired, *args, equal_nan=equal_nan, **options)  # noqa: TID251


def assert_array_equal(actual, desired, *args, equal_nan=False, **options):
    np.testing.assert_array_equal(actual, desired, *args, **options)  # noqa: TID251
    assert equal_nan or not np.any(pd.isna(np.asarray(actual))), "Both sides hold NaN."


def assert_same_answer(actual, desired):
    """Compare two DataArrays, with their labels."""
    xr.testing.assert_allclose(actual, desired)  # noqa: TID251
    assert actual.notnull().all(), "Both sides hold NaN."

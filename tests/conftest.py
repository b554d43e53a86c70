import gc
import os

# Test workers share the cores; this must be set before NumPy loads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

# By default, a tenth of the time would go to searching large graphs for garbage.
gc.set_threshold(50_000, 20, 100)

SHARING_FITS = ("test_learned", "test_recovery", "test_results", "test_workflow")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep tests that share a fit on one worker, so that it runs once."""
    for item in items:
        if item.path.stem in SHARING_FITS:
            item.add_marker(pytest.mark.xdist_group(item.path.stem))

import pytensor
import pytest


@pytest.fixture
def no_compiler():
    """Run graphs on NumPy, for tests that evaluate too little to repay compilation."""
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield

"""Keeping linear algebra on one thread."""

from threadpoolctl import threadpool_limits


def one_blas_thread() -> threadpool_limits:
    """Return a context for small matrices, which threads slow threefold on a busy machine."""
    import scipy.linalg  # noqa: F401  (loads the BLAS to be limited)

    return threadpool_limits(1, "blas")

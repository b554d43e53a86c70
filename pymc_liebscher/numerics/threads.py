"""Safety in threads, although PyTensor and BLAS keep their settings for the whole process."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits


def fork_safe_lock() -> threading.RLock:
    """Return a lock that is never left held in a forked child: a fork waits until it is free."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock


_PYTENSOR = fork_safe_lock()


@contextmanager
def one_at_a_time() -> Iterator[None]:
    """Make threads take turns at building and compiling graphs. It is a decorator too.

    PyTensor changes its global configuration for a moment as it does either. Two threads that
    overlap can each restore the other's value, which then stays for the rest of the process.
    """
    with _PYTENSOR:
        yield


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep linear algebra on one thread: more slow small matrices threefold on a busy machine."""
    import scipy.linalg  # noqa: F401  (loads the BLAS to be limited)

    with one_at_a_time(), threadpool_limits(1, "blas"):
        yield

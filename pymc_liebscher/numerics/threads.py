"""Safety in threads, although PyTensor and BLAS keep their settings for the whole process."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_PYTENSOR = threading.RLock()


def fork_safe_lock() -> threading.RLock:
    """Return a lock that is never left held in a forked child: a fork waits until it is free.

    Its holder must not wait for another lock.
    """
    lock = threading.RLock()

    def acquire() -> None:
        # In the order in which any other thread would take the two.
        _PYTENSOR.acquire()
        lock.acquire()

    def release() -> None:
        lock.release()
        _PYTENSOR.release()

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=acquire, after_in_parent=release, after_in_child=release)
    return lock


@contextmanager
def one_at_a_time() -> Iterator[None]:
    """Make threads take turns at building and compiling graphs. It is a decorator too.

    PyTensor changes its global configuration for a moment as it does either. Two threads that
    overlap can each restore the other's value, which then stays for the rest of the process.
    The holder must not wait for another thread.
    """
    with _PYTENSOR:
        yield


class _OneBlasThread:
    """Keeps linear algebra on one thread, from the first caller's entry to the last one's exit.

    More threads slow small matrices threefold on a busy machine.
    """

    def __init__(self) -> None:
        self._lock, self._callers, self._limit = fork_safe_lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        import scipy.linalg  # noqa: F401  (loads the BLAS to be limited)

        with self._lock:
            if not self._callers:
                self._limit.enter_context(threadpool_limits(1, "blas"))
            self._callers += 1
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if not self._callers:
                    self._limit.close()


one_blas_thread = _OneBlasThread()

"""One BLAS thread while small matrices are worked on, and the process's own number afterwards."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

_LIMITING = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so one thread at a time sets it and lifts it.

    A second one would take the first's limit for the process's own number, and restore that.
    """
    if not _LIMITING.acquire(blocking=False):
        yield
        return
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        _LIMITING.release()

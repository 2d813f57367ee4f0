"""One BLAS thread while small matrices are worked on, and the process's own number afterwards."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_LOCK, _RESTORE = threading.Lock(), ExitStack()
_n_users = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so the first thread in sets it and the last lifts it.

    With a limit of its own, a thread would take another's for the process's, and restore that.
    """
    global _n_users
    with _LOCK:
        if not _n_users:
            _RESTORE.enter_context(threadpool_limits(1, user_api="blas"))
        _n_users += 1
    try:
        yield
    finally:
        with _LOCK:
            _n_users -= 1
            if not _n_users:
                _RESTORE.close()

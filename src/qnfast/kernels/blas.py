"""Keeps NumPy's linear algebra on the calling thread, so that `threads` holds and no bit depends on the cores."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_lock = threading.Lock()
_users: list[Any] = []  # the limit is the process's, so the last to leave lifts it


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  # it has a BLAS of its own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _limit_this_thread() -> Any:
    """A BLAS that is built on OpenMP keeps a limit for each thread."""
    return _libraries().select(threading_layer="openmp").limit(limits=1, user_api="blas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    own = _limit_this_thread()
    with _lock:
        _users.append(_users[0] if _users else _libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _users.pop()
            if not _users:
                limit.restore_original_limits()
        own.restore_original_limits()


def worker_pool(threads: int) -> ThreadPoolExecutor:
    """Its threads keep a limit that is in force."""
    return ThreadPoolExecutor(threads, "qnfast", _limit_this_thread if _users else None)

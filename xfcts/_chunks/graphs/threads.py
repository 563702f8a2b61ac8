"""One BLAS thread per task, so that BLAS's threads do not fight dask's."""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_shared_limit = ExitStack()
_running = 0
_this_thread = threading.local()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Some libraries have one limit for the process, and others one for each thread."""
    global _running
    if getattr(_this_thread, "limited", False):
        yield
        return
    with _lock:
        if not _running:
            _shared_limit.enter_context(_limit_of_process())
        _running += 1
    try:
        _this_thread.limited = True
        with _blas().limit(limits=1):
            yield
    finally:
        _this_thread.limited = False
        with _lock:
            _running -= 1
            if not _running:
                _shared_limit.close()


@contextmanager
def _limit_of_process() -> Iterator[None]:
    """Only the thread that set it can lift it, and the last task to end may run on any."""
    keeper, limit = _keeper(os.getpid()), ExitStack()
    keeper.submit(lambda: limit.enter_context(_blas().limit(limits=1))).result()
    try:
        yield
    finally:
        keeper.submit(limit.close).result()


@cache
def _keeper(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork has none of its parent's threads."""
    return ThreadPoolExecutor(1, "xfcts-blas")

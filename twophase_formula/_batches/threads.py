"""What a long job changes for the whole process: BLAS's threads, the allocator, and a progress bar."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np

_QUIET_SECONDS = 2.0
_BLAS_LOCK, _BLAS_LIMIT = threading.Lock(), ExitStack()
_blas_users = 0


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """A context in which results do not depend on how many batches run at once.

    The limit holds for the whole process, so of jobs that overlap, the last to end restores the user's own.
    """
    global _blas_users
    with _BLAS_LOCK:
        if not _blas_users:
            _BLAS_LIMIT.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        _blas_users += 1
    try:
        yield
    finally:
        with _BLAS_LOCK:
            _blas_users -= 1
            if not _blas_users:
                _BLAS_LIMIT.close()


@cache
def reuse_freed_memory() -> None:
    """glibc hands freed memory back to the system beyond twice the largest block so far freed, up to 32 MiB.

    A batch's temporary arrays would then be faulted in afresh at every step. The block is never touched.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


@cache
def _bar_class() -> Any:
    """tqdm's own would leave a thread running, and its lock would fix multiprocessing's start method."""
    from tqdm import tqdm

    bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    bar.set_lock(threading.RLock())
    return bar


@contextmanager
def progress_bar(total: int, unit: str, progress: bool | None) -> Iterator[Callable[[int], object]]:
    """Gives a function that advances the bar. With `progress=None` it appears only on a long run."""
    if progress is False:
        yield lambda done: None
        return
    with _bar_class()(total=total, unit=unit, miniters=1, delay=0 if progress else _QUIET_SECONDS) as bar:
        yield bar.update

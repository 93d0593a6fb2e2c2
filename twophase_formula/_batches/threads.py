"""Running batches on several cores, with a progress bar."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

Task = TypeVar("Task")
Result = TypeVar("Result")

_QUIET_SECONDS = 2.0


def worker_count(n_jobs: int | None) -> int:
    """As in joblib, but None means every core."""
    from joblib import effective_n_jobs

    return int(effective_n_jobs(-1 if n_jobs is None else n_jobs))


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def single_threaded_blas() -> Any:
    """A context in which results do not depend on how many batches run at once."""
    return _thread_pools().limit(limits=1, user_api="blas")


@contextmanager
def progress_bar(total: int, unit: str, progress: bool | None) -> Iterator[Callable[[int], object]]:
    """Gives a function that advances the bar. With `progress=None` it appears only on a long run."""
    if progress is False:
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, delay=0 if progress else _QUIET_SECONDS) as bar:
        yield bar.update


def in_threads(work: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int | None) -> Iterator[Result]:
    """Results in the order of `tasks`."""

    def quietly(task: Task) -> Result:
        with np.errstate(all="ignore"):
            return work(task)

    with single_threaded_blas():
        workers = min(worker_count(n_jobs), len(tasks))
        if workers <= 1:
            yield from map(quietly, tasks)
            return
        pool = ThreadPoolExecutor(workers)
        try:
            yield from pool.map(quietly, tasks)
        finally:
            pool.shutdown(cancel_futures=True)

"""Sharing a job among this machine's cores: threads at once, and processes when it proves long."""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from .._errors import warn
from .threads import reuse_freed_memory, single_threaded_blas

_WORTH_PROCESSES = 2.5
"""Seconds of work still to do. A process takes about one to start."""
_GLANCE = 0.1
"""Seconds between looks at the progress. Without a timeout, Windows would not deliver Ctrl-C."""
_LONG_ARRAYS = 20_000


class Sharing(NamedTuple):
    threads: bool
    """Whether NumPy releases the GIL for long enough that a second thread helps."""
    processes: bool

    @classmethod
    def for_cohort(cls, rows: int, threads: bool) -> "Sharing":
        """A large cohort keeps threads busy, and would cost each process a copy."""
        return cls(threads or rows >= _LONG_ARRAYS, rows < _LONG_ARRAYS)


MOSTLY_PYTHON = Sharing(threads=False, processes=True)
THREADS_ONLY = Sharing(threads=True, processes=False)


def worker_count(n_jobs: int | None) -> int:
    """As in joblib, but None means every core."""
    from joblib import effective_n_jobs

    return int(effective_n_jobs(-1 if n_jobs is None else n_jobs))


def quietly(work: Callable[..., Any], *arguments: Any) -> Any:
    reuse_freed_memory()
    with np.errstate(all="ignore"):
        return work(*arguments)


class _Crew:
    """One thread always works in this process. Each of the others may hand its tasks to a process."""

    def __init__(
        self, work: Callable[[Any], Any], payload: Callable[[Any], Any], tasks: Sequence[Any]
    ) -> None:
        self.work, self._payload, self.waiting = work, payload, deque(tasks)
        self.finished: SimpleQueue[Any] = SimpleQueue()
        self.decided = threading.Event()
        """Set when the job has proved long enough for processes."""
        self.processes: SimpleQueue[Any] = SimpleQueue()
        self.unsent: Exception | None = None

    def drain(self, call: Callable[[Any], Any], until: threading.Event | None = None) -> None:
        while until is None or not until.is_set():
            try:
                task = self.waiting.popleft()
            except IndexError:
                return
            self.finished.put((task, call(self._payload(task))))

    def assist(self, threads: bool) -> None:
        if threads:
            self.drain(self.work, self.decided)
        if (process := self.processes.get()) is None:
            return
        if (problem := process.learn(self.work)) is None:
            self.drain(process.call)
        elif threads:
            self.drain(self.work)
        elif self.waiting:
            self.unsent = problem


def on_cores(
    work: Callable[[Any], Any],
    tasks: Sequence[Any],
    n_jobs: int | None,
    sharing: Sharing,
    payload: Callable[[Any], Any] = lambda task: task,
) -> Generator[tuple[Any, Any], None, None]:
    """Each task with ``work(payload(task))``, as they finish. `payload` is called in this process."""
    work, count = partial(quietly, work), min(worker_count(n_jobs), len(tasks))
    with single_threaded_blas():
        if count <= 1:
            yield from ((task, work(payload(task))) for task in tasks)
        else:
            yield from _shared(_Crew(work, payload, tasks), count - 1, sharing)


def _shared(crew: _Crew, helpers: int, sharing: Sharing) -> Generator[tuple[Any, Any], None, None]:
    from .processes import WorkerProcess

    total, done, start = len(crew.waiting), 0, time.monotonic()
    processes: list[WorkerProcess] = []
    with ThreadPoolExecutor(1 + helpers) as pool:
        try:
            pool.submit(crew.drain, crew.work).add_done_callback(crew.finished.put)
            for _ in range(helpers):
                pool.submit(crew.assist, sharing.threads).add_done_callback(crew.finished.put)
            while done < total:
                with suppress(Empty):
                    if isinstance(news := crew.finished.get(timeout=_GLANCE), Future):
                        news.result()
                    else:
                        done += 1
                        yield news
                left = (time.monotonic() - start) * len(crew.waiting) / (done + 0.5)
                if sharing.processes and not processes and left > _WORTH_PROCESSES:
                    for _ in range(min(helpers, len(crew.waiting))):
                        processes.append(WorkerProcess())
                        crew.processes.put(processes[-1])
                    crew.decided.set()
        finally:
            crew.waiting.clear()
            for _ in range(helpers):
                crew.processes.put(None)
            for process in processes:
                process.stop()
            pool.shutdown()
            for process in processes:
                process.close()
    if crew.unsent:
        warn(f"The work could not be sent to other processes ({crew.unsent}), so it used one core.")


def in_order(
    work: Callable[[slice], Any],
    batches: Sequence[slice],
    n_jobs: int | None,
    sharing: Sharing,
    advance: Callable[[int], object],
) -> list[Any]:
    """The result of each range of items. `advance` is told how many items each finished one has."""
    results = {}
    for items, result in on_cores(work, batches, n_jobs, sharing):
        results[items.start] = result
        advance(items.stop - items.start)
    return [results[items.start] for items in batches]

"""One way to run a long job of independent items, whether they are genes or simulation replicates."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from .._errors import TwoPhaseError
from .._numerics.blocks import spans
from .._study import Array
from .checkpoint import Checkpoint
from .threads import progress_bar, single_threaded_blas, worker_count

Columns: TypeAlias = dict[str, Array]
"""Arrays of numbers or fixed-width text, with one entry for each item along their first axis."""


@dataclass(frozen=True)
class Job:
    """``work(shared, payload(items))`` gives the results of a range of items."""

    work: Callable[[Any, Any], Columns]
    shared: Any
    payload: Callable[[slice], Any]
    total: int
    batch_size: int
    unit: str
    holds_gil: bool = False
    """Whether the work is mostly Python, so that local cores need processes rather than threads."""


def _quietly(work: Callable[[Any, Any], Columns], shared: Any, payload: Any) -> Columns:
    with np.errstate(all="ignore"):
        return work(shared, payload)


def _unwrap(wrapped: Callable[[], Any]) -> Any:
    return wrapped()


def _computed(
    job: Job, batches: list[slice], client: Any, n_jobs: int | None
) -> Iterator[tuple[slice, Columns]]:
    """Results as they finish. Only a few batches are in flight, which bounds the memory."""
    shared, options, finished = (
        job.shared,
        {},
        lambda futures: wait(futures, return_when=FIRST_COMPLETED).done,
    )
    workers = min(worker_count(n_jobs), len(batches))
    with ExitStack() as stack:
        stack.enter_context(single_threaded_blas())
        if client is not None:
            import distributed

            pool, options, workers = client, {"pure": False}, max(sum(client.nthreads().values()), 1)
            # As a task rather than scattered data, so that the scheduler can rebuild it if workers die.
            shared = client.submit(_unwrap, _Constant(job.shared), pure=False)

            def finished(futures: Any) -> Any:
                return distributed.wait(futures, return_when=FIRST_COMPLETED).done

        elif workers <= 1:
            yield from ((items, _quietly(job.work, shared, job.payload(items))) for items in batches)
            return
        elif job.holds_gil:
            from joblib.externals.loky import get_reusable_executor

            pool = get_reusable_executor(workers, env={"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"})
        else:
            pool = stack.enter_context(ThreadPoolExecutor(workers))

        waiting = iter(batches)
        running: dict[Any, slice] = {}
        stack.callback(lambda: [future.cancel() for future in running])
        while True:
            for items in islice(waiting, 2 * workers - len(running)):
                running[pool.submit(_quietly, job.work, shared, job.payload(items), **options)] = items
            if not running:
                return
            for future in finished(list(running)):
                yield running.pop(future), future.result()


@dataclass(frozen=True)
class _Constant:
    """Hides a value from Dask, which would otherwise search it for tasks."""

    value: Any

    def __call__(self) -> Any:
        return self.value


def check_client(client: Any) -> None:
    if client is not None and not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise TwoPhaseError(
            f"client= must be a dask.distributed.Client, not {type(client).__name__}. "
            'Dask comes with the "dask" extra of this package.'
        )


def run(
    job: Job, *, client: Any, n_jobs: int | None, checkpoint: Checkpoint | None, progress: bool | None
) -> Columns:
    """Every item's results, in order. Ranges found in the checkpoint are not computed again."""
    check_client(client)
    stored = [] if checkpoint is None else checkpoint.load()
    done = [(items, result) for items, result in stored if items.start < job.total]
    edges = [0, *(edge for items, _ in done for edge in (items.start, items.stop)), job.total]
    batches = [
        slice(first + part.start, first + part.stop)
        for first, stop in zip(edges[::2], edges[1::2], strict=True)
        for part in spans(max(stop - first, 0), job.batch_size)
    ]
    with progress_bar(sum(items.stop - items.start for items in batches), job.unit, progress) as advance:
        for items, result in _computed(job, batches, client, n_jobs):
            if checkpoint is not None:
                checkpoint.save(items, result)
            done.append((items, result))
            advance(items.stop - items.start)
    done.sort(key=lambda pair: pair[0].start)
    return {name: np.concatenate([result[name] for _, result in done])[: job.total] for name in done[0][1]}

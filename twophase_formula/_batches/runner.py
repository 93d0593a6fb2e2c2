"""One way to run a long job of independent items, whether they are genes or simulation replicates."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias
from uuid import uuid4

import numpy as np

from .._errors import TwoPhaseError, warn
from .._numerics.blocks import spans
from .._study import Array
from .checkpoint import Checkpoint, Finished
from .cores import MOSTLY_PYTHON, Sharing, on_cores, quietly
from .threads import progress_bar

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
    sharing: Sharing = MOSTLY_PYTHON


class _Sealed:
    """Hides a value from Dask, which would otherwise search it for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def open(self) -> Any:
        return self.value

    def work(self, shared: Any) -> Columns:
        work, payload = self.value
        return quietly(work, shared, payload)


def _on_cluster(job: Job, batches: list[slice], client: Any) -> Generator[tuple[slice, Columns], None, None]:
    """Results as they finish. Only a few batches are in flight, which bounds the memory."""
    # As a task rather than scattered data, so that the scheduler can rebuild it if workers die.
    shared = client.submit(_Sealed.open, _Sealed(job.shared), key=f"shared-{uuid4().hex}")
    waiting = iter(batches)
    running: dict[Any, slice] = {}
    # `distributed.wait` would need a default client.
    finished: SimpleQueue[Any] = SimpleQueue()
    try:
        while True:
            room = 2 * max(sum(client.nthreads().values()), 1) - len(running)
            for items in islice(waiting, max(room, 0)):
                sealed = _Sealed((job.work, job.payload(items)))
                future = client.submit(_Sealed.work, sealed, shared, key=f"{job.unit}s-{uuid4().hex}")
                running[future] = items
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                # Without a timeout, Windows would not deliver Ctrl-C.
                future = finished.get(timeout=1.0)
            except Empty:
                continue
            yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


def check_client(client: Any) -> None:
    if client is not None and not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise TwoPhaseError(
            f"client= must be a dask.distributed.Client, not {type(client).__name__}. "
            'Dask comes with the "dask" extra of this package.'
        )


def _warn_of_other_estimators(stored: list[Finished], checkpoint: Checkpoint, job: Job) -> None:
    others = [batch.items for batch in stored if batch.estimator != checkpoint.estimator]
    if count := sum(min(items.stop, job.total) - items.start for items in others):
        warn(
            f"The default estimator changed between releases, and {count:,} of the {job.total:,} {job.unit}s "
            f"in this result were stored in {checkpoint.folder} by a release with another one. They are kept "
            "as they were. Delete the folder to recompute them."
        )


def _joined(results: list[Columns]) -> Columns:
    """A column that another release did not store is NaN in its rows, or empty if it holds text."""
    examples = {name: column for result in results for name, column in result.items()}

    def column(result: Columns, name: str) -> Array:
        if name in result:
            return result[name]
        shape = (len(next(iter(result.values()))), *examples[name].shape[1:])
        return (
            np.zeros(shape, examples[name].dtype)
            if examples[name].dtype.kind in "SU"
            else np.full(shape, np.nan)
        )

    return {name: np.concatenate([column(result, name) for result in results]) for name in examples}


def run(
    job: Job, *, client: Any, n_jobs: int | None, checkpoint: Checkpoint | None, progress: bool | None
) -> Columns:
    """Every item's results, in order. Ranges found in the checkpoint are not computed again."""
    check_client(client)
    stored = []
    if checkpoint is not None:
        stored = [batch for batch in checkpoint.load() if batch.items.start < job.total]
        _warn_of_other_estimators(stored, checkpoint, job)
    done = [(batch.items, batch.result) for batch in stored]
    edges = [0, *(edge for items, _ in done for edge in (items.start, items.stop)), job.total]
    batches = [
        slice(first + part.start, first + part.stop)
        for first, stop in zip(edges[::2], edges[1::2], strict=True)
        for part in spans(max(stop - first, 0), job.batch_size)
    ]
    if client is None or not batches:
        results = on_cores(partial(job.work, job.shared), batches, n_jobs, job.sharing, job.payload)
    else:
        results = _on_cluster(job, batches, client)
    count = sum(items.stop - items.start for items in batches)
    with progress_bar(count, job.unit, progress) as advance, closing(results):
        for items, result in results:
            if checkpoint is not None:
                checkpoint.save(items, result)
            done.append((items, result))
            advance(items.stop - items.start)
    done.sort(key=lambda pair: pair[0].start)
    return {name: column[: job.total] for name, column in _joined([result for _, result in done]).items()}

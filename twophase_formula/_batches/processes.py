"""Worker processes that belong to one job and end with it.

`multiprocessing` would run the user's script again in each worker, and cannot send a lambda. joblib's workers
are shared with the rest of the user's program. These are plain child processes that exchange pickles.
"""

import os
import pickle
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from queue import SimpleQueue
from typing import Any

import cloudpickle

from .._errors import TwoPhaseError

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
_REPLY = b"twophase-formula replies\n"
"""Comes before each reply, so that whatever Python printed as it started can be skipped."""


@contextmanager
def worker_processes(count: int) -> Iterator[Callable[..., Any]]:
    """Gives ``call(function, *arguments)``, which waits for a free worker's answer. Threads may share it."""
    idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()

    def call(*task: Any) -> Any:
        try:
            request = cloudpickle.dumps(task)
        except Exception as error:
            raise TwoPhaseError(
                f"The work cannot be sent to other processes ({error}). Use n_jobs=1."
            ) from error
        worker = idle.get()
        try:
            return _ask(worker, request)
        finally:
            idle.put(worker)

    with ExitStack() as stack:
        workers = [stack.enter_context(_worker()) for _ in range(count)]
        for worker in workers:
            idle.put(worker)
        yield call
        # All at once, rather than waiting for each in turn.
        for worker in workers:
            assert worker.stdin is not None
            worker.stdin.close()


@contextmanager
def _worker() -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-c", _START, *map(str, sys.path)]
    worker = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | _ONE_THREAD
    )
    try:
        yield worker
    except BaseException:
        worker.kill()
        raise
    finally:
        # Closing its input ends a worker. That fails if a request to a dead one is still unsent.
        with suppress(OSError), worker:
            pass


def _ask(worker: subprocess.Popen[bytes], request: bytes) -> Any:
    assert worker.stdin is not None
    assert worker.stdout is not None
    try:
        pickle.dump(request, worker.stdin)
        worker.stdin.flush()
        any(line.endswith(_REPLY) for line in worker.stdout)
        reply = pickle.load(worker.stdout)
    except (OSError, EOFError, pickle.UnpicklingError) as error:
        raise TwoPhaseError(
            "A worker process stopped unexpectedly, perhaps for lack of memory. Try a smaller n_jobs."
        ) from error
    value, failure = pickle.loads(reply)
    if failure is not None:
        raise failure
    return value


def serve() -> None:
    """A worker's life. What the work prints goes to standard error, since the output carries the replies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with os.fdopen(os.dup(0), "rb") as requests, os.fdopen(os.dup(1), "wb") as replies:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        while requests.peek(1):
            reply = _answer(pickle.load(requests))
            sys.stdout.flush()
            replies.write(_REPLY)
            pickle.dump(reply, replies)
            replies.flush()


def _answer(request: bytes) -> bytes:
    try:
        function, *arguments = pickle.loads(request)
        return cloudpickle.dumps((function(*arguments), None))
    except Exception as error:
        where = f"In a worker process:\n{traceback.format_exc()}"
        try:
            failure = pickle.loads(cloudpickle.dumps(error))
            failure.add_note(where)
        except Exception:
            failure = RuntimeError(where)
        return cloudpickle.dumps((None, failure))

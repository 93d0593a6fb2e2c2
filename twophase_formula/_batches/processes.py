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
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cloudpickle

from .._errors import TwoPhaseError

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
_REPLY = b"twophase-formula replies\n"
"""Comes before each reply, so that whatever Python printed as it started can be skipped."""


class WorkerProcess:
    """Starts at once. One thread may then ask of it, and any may stop it."""

    def __init__(self) -> None:
        command = [sys.executable, "-c", _START, *map(str, sys.path)]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | _ONE_THREAD
        )

    def learn(self, work: Callable[[Any], Any]) -> Exception | None:
        """Send the function that `call` will call. Gives the reason, if that cannot be done."""
        try:
            self.call(work)
        except Exception as error:
            return error
        return None

    def stop(self) -> None:
        self._process.kill()

    def close(self) -> None:
        # Closing the input fails if a request to a dead worker is still unsent.
        with suppress(OSError), self._process:
            pass

    def call(self, request: Any) -> Any:
        requests, replies, pickled = self._process.stdin, self._process.stdout, cloudpickle.dumps(request)
        assert requests is not None
        assert replies is not None
        try:
            pickle.dump(pickled, requests)
            requests.flush()
            any(line.endswith(_REPLY) for line in replies)
            reply = pickle.load(replies)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise TwoPhaseError(
                "A worker process stopped unexpectedly, perhaps for lack of memory. Try a smaller n_jobs."
            ) from error
        value, failure = pickle.loads(reply)
        if failure is not None:
            raise failure
        return value


def serve() -> None:
    """A worker's life: the first request is a function, and each of the others its argument.

    What the work prints goes to standard error, since the output carries the replies.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with os.fdopen(os.dup(0), "rb") as requests, os.fdopen(os.dup(1), "wb") as replies:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        work: list[Callable[[Any], Any]] = []
        while requests.peek(1):
            reply = _answer(work[0] if work else work.append, pickle.load(requests))
            sys.stdout.flush()
            replies.write(_REPLY)
            pickle.dump(reply, replies)
            replies.flush()


def _answer(function: Callable[[Any], Any], request: bytes) -> bytes:
    try:
        return cloudpickle.dumps((function(pickle.loads(request)), None))
    except Exception as error:
        where = f"In a worker process:\n{traceback.format_exc()}"
        try:
            failure = pickle.loads(cloudpickle.dumps(error))
            failure.add_note(where)
        except Exception:
            failure = RuntimeError(where)
        return cloudpickle.dumps((None, failure))

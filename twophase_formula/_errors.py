"""The roots of every deliberate error and warning."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)
_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)


class TwoPhaseError(ValueError):
    """The input cannot be analysed as given. The message names the cause."""


class TwoPhaseWarning(UserWarning):
    """The analysis ran, but something about it needs the analyst's attention."""


def warn(message: str) -> None:
    """Issue a `TwoPhaseWarning` that points at the caller's own line."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TwoPhaseWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's messages from `warn` instead. `warnings.catch_warnings` is not thread-safe."""
    messages: list[str] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)

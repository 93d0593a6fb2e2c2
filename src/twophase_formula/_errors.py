"""The roots of every deliberate error and warning."""

import sys
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class TwoPhaseError(ValueError):
    """The input cannot be analysed as given. The message names the cause."""


class TwoPhaseWarning(UserWarning):
    """The analysis ran, but something about it needs the analyst's attention."""


def warn(message: str) -> None:
    """Issue a `TwoPhaseWarning` that points at the caller's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TwoPhaseWarning, stacklevel=level)

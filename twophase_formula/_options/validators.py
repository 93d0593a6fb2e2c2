"""Validators for single arguments."""

import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._errors import TwoPhaseError, warn

_WEIGHTS = " Give phase II's probabilities with prob=, or phase I's survey weights with cohort_weights=."
_GAPS = ' Gaps in the expensive variables mark phase I. For any others, use missing="drop".'
_ELSEWHERE = {
    **dict.fromkeys(
        ("weights", "weight", "weights_col", "freq_weights", "var_weights", "sample_weight"), _WEIGHTS
    ),
    **dict.fromkeys(("na.action", "na_action", "dropna"), _GAPS),
}
"""What users of other packages try."""


class _KeywordError(TwoPhaseError, TypeError):
    """An unknown keyword, which Python itself would report as a TypeError."""


def _suggestion(word: object, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(str(word).lower(), list(choices), n=1)
    return f' Did you mean "{close[0]}"?' if close else ""


def reject_unknown(unknown: Mapping[str, Any], known: Iterable[str]) -> None:
    for name in unknown:
        raise _KeywordError(f'There is no option "{name}".{_ELSEWHERE.get(name) or _suggestion(name, known)}')


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(f'"{choice}"' for choice in choices)
        raise TwoPhaseError(f"{name}= must be one of {listed}, not {value!r}.{_suggestion(value, choices)}")
    return str(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TwoPhaseError(f"{name}= must be True or False, not {value!r}.")
    return bool(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def whole_number(name: str, value: Any, least: int | None = None) -> int:
    """R sends whole numbers as doubles, so 200.0 is accepted."""
    if not _is_number(value) or value != int(value) or (least is not None and value < least):
        bound = "" if least is None else f" of at least {least}"
        raise TwoPhaseError(f"{name}= must be a whole number{bound}, not {value!r}.")
    return int(value)


def positive(name: str, value: Any) -> float:
    if not _is_number(value) or value <= 0:
        raise TwoPhaseError(f"{name}= must be a positive number, not {value!r}.")
    return float(value)


def tail_probability(alpha: Any) -> float:
    if not _is_number(alpha) or not 0 < alpha < 1:
        raise TwoPhaseError(f"alpha= must lie between 0 and 1 (0.05 gives 95% intervals), not {alpha!r}.")
    if alpha > 0.5:
        warn(f"alpha={alpha:g} gives {100 * (1 - alpha):g}% intervals. For 95% intervals, write alpha=0.05.")
    return float(alpha)


def job_count(name: str, value: Any) -> int | None:
    if value is not None and whole_number(name, value) == 0:
        raise TwoPhaseError(f"{name}= cannot be 0. Give a number of cores, or -1 for all of them.")
    return None if value is None else int(value)


def penalties(name: str, penalty: Any) -> tuple[float, ...] | None:
    if isinstance(penalty, str) and penalty == "auto":
        return None
    values = list(penalty) if isinstance(penalty, list | tuple | np.ndarray) else [penalty]
    if not values or not all(_is_number(value) and value >= 0 for value in values):
        raise TwoPhaseError(
            f'{name}= must be "auto", a number of at least 0, or a list of them, not {penalty!r}.'
        )
    return tuple(sorted(map(float, values)))


def p_value_limit(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= 1:
        raise TwoPhaseError(f"{name}= must be a p-value above 0 and at most 1, such as 0.001, not {value!r}.")
    return float(value)

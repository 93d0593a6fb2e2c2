"""Validation of the keywords that the entry points share."""

import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import TwoPhaseError, warn
from .._families import FAMILIES
from .._update.estimate import Method

DEFAULT_N_BOOT = 200


class _KeywordError(TwoPhaseError, TypeError):
    """An unknown keyword, which Python itself would report as a TypeError."""


def _suggestion(word: object, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(str(word).lower(), list(choices), n=1)
    return f' Did you mean "{close[0]}"?' if close else ""


def reject_unknown(unknown: Mapping[str, Any], known: Iterable[str]) -> None:
    for name in unknown:
        raise _KeywordError(f'There is no option "{name}".{_suggestion(name, known)}')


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


def job_count(n_jobs: Any) -> int | None:
    if n_jobs is not None and whole_number("n_jobs", n_jobs) == 0:
        raise TwoPhaseError("n_jobs= cannot be 0. Give a number of cores, or -1 for all of them.")
    return None if n_jobs is None else int(n_jobs)


def fresh_seed() -> int:
    """Small enough to be written down, and to be an integer in R."""
    return int(np.random.default_rng().integers(2**31))


def _penalties(penalty: Any) -> tuple[float, ...] | None:
    if isinstance(penalty, str) and penalty == "auto":
        return None
    values = list(penalty) if isinstance(penalty, list | tuple | np.ndarray) else [penalty]
    if not values or not all(_is_number(value) and value >= 0 for value in values):
        raise TwoPhaseError(
            f'penalty= must be "auto", a number of at least 0, or a list of them, not {penalty!r}.'
        )
    return tuple(sorted(map(float, values)))


@dataclass(frozen=True)
class Options:
    """The estimation keywords of `fit`, validated."""

    family: str | None
    combine: str
    method: str
    small_sample: bool
    surrogate: bool
    ties: str
    n_boot: int
    seed: int | None
    penalties: tuple[float, ...] | None
    n_jobs: int | None
    progress: bool | None

    @classmethod
    def checked(
        cls,
        *,
        family: Any = None,
        combine: Any = "joint",
        method: Any = "analytic",
        small_sample: Any = True,
        surrogate: Any = False,
        ties: Any = "efron",
        n_boot: Any = DEFAULT_N_BOOT,
        seed: Any = None,
        penalty: Any = "auto",
        n_jobs: Any = None,
        progress: Any = None,
    ) -> "Options":
        method = one_of("method", method, ("analytic", "bootstrap"))
        if seed is None and method == "bootstrap":
            seed = fresh_seed()
        options = cls(
            None if family is None else one_of("family", family, FAMILIES),
            one_of("combine", combine, ("joint", "sequential")),
            method,
            flag("small_sample", small_sample),
            flag("surrogate", surrogate),
            one_of("ties", ties, ("efron", "breslow")),
            whole_number("n_boot", n_boot, 2),
            None if seed is None else whole_number("seed", seed, 0),
            _penalties(penalty),
            job_count(n_jobs),
            None if progress is None else flag("progress", progress),
        )
        if method == "analytic" and (options.n_boot != DEFAULT_N_BOOT or options.penalties is not None):
            warn(
                "n_boot= and penalty= have no effect on the analytic route. "
                'Add method="bootstrap" to use them.'
            )
        return options

    @property
    def update(self) -> Method:
        return Method(self.combine == "sequential", self.small_sample, self.surrogate)

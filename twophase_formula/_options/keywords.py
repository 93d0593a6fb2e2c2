"""The one table of the keywords that the entry points share. A test holds their signatures to it."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from .._errors import warn
from .._families import FAMILIES
from .._reading import read
from .._update.analytic import Method
from .validators import flag, job_count, one_of, p_value_limit, penalties, reject_unknown, whole_number

Validator: TypeAlias = Callable[[str, Any], Any]


class Keyword(NamedTuple):
    default: Any
    validator: Validator


def _choice(*choices: str) -> Keyword:
    return Keyword(choices[0], partial(one_of, choices=choices))


def _optional(validator: Validator) -> Keyword:
    return Keyword(None, lambda name, value: None if value is None else validator(name, value))


ESTIMATION = {
    "family": _optional(partial(one_of, choices=FAMILIES)),
    "combine": _choice("joint", "sequential"),
    "method": _choice("analytic", "bootstrap"),
    "small_sample": Keyword(True, flag),
    "surrogate": Keyword(False, flag),
    "ties": _choice("efron", "breslow"),
    "n_boot": Keyword(200, partial(whole_number, least=2)),
    "seed": _optional(partial(whole_number, least=0)),
    "penalty": Keyword("auto", penalties),
    "n_jobs": Keyword(None, job_count),
    "progress": _optional(flag),
}

READING = {
    name: parameter.default
    for name, parameter in inspect.signature(read).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}
"""The keywords that describe the data, with their defaults. `read` validates them."""

WORKING = ("default", "linear")

SCREEN = _optional(p_value_limit)
"""A scan's own keyword."""


@dataclass(frozen=True)
class Options:
    """The keywords of `ESTIMATION`, validated."""

    family: str | None
    combine: str
    method: str
    small_sample: bool
    surrogate: bool
    ties: str
    n_boot: int
    seed: int | None
    penalty: tuple[float, ...] | None
    """None leaves the choice to the family."""
    n_jobs: int | None
    progress: bool | None

    @classmethod
    def checked(cls, **given: Any) -> Self:
        values = {
            name: check(name, given.get(name, default)) for name, (default, check) in ESTIMATION.items()
        }
        if values["method"] == "bootstrap":
            if values["seed"] is None:
                # Small enough to be written down, and to be an integer in R.
                values["seed"] = int(np.random.default_rng().integers(2**31))
        elif values["n_boot"] != ESTIMATION["n_boot"].default or values["penalty"] is not None:
            warn(
                "n_boot= and penalty= have no effect on the analytic route. "
                'Add method="bootstrap" to use them.'
            )
        return cls(**values)

    @property
    def calibrated(self) -> bool:
        """Whether this is the default route."""
        return self.method == "analytic" and self.small_sample

    @property
    def estimator(self) -> int:
        """Goes up when a release computes other numbers for these options. Checkpoints record it."""
        return 2 if self.calibrated else 1

    @property
    def update(self) -> Method:
        return Method(self.combine == "sequential", self.surrogate)


def split_keywords(called: Mapping[str, Any]) -> tuple[Options, dict[str, Any]]:
    """The options and the keywords of `read`, from an entry point's `locals()` as it was called."""
    reject_unknown(called["unknown"], called)
    options = Options.checked(**{name: called[name] for name in ESTIMATION if name in called})
    return options, {name: called[name] for name in READING if name in called}

"""What the user's whole table says about its rows, the columns that the model does not use included."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from .._study import Array

_COLUMNS = 40
"""How many of the first columns are searched for gaps, and for an identifier that is not named as one."""
_SAMPLE = 1_000
_IDENTIFIER = re.compile(
    r"id|pid|ptid|eid|mrn|seqn|seqno|(?:u?subj|subject|pat|patient|participant|person)(?:[ ._]?id)?", re.I
)


@dataclass(frozen=True)
class Overview:
    empty: Array
    """(rows,) which have nothing in any column."""
    identifier: Array
    """(rows,) codes of the column that best tells subjects apart, with -1 for a gap."""
    identifier_name: str | None
    """Its name, if that is a usual one for an identifier."""
    gaps: dict[str, Array]
    """Of the columns of floats that have any."""

    @classmethod
    def of(cls, names: Sequence[str], n: int, series: Callable[[int, Any], pd.Series]) -> Self:
        """`series` gives some rows of the column at a position."""
        samples = [series(i, slice(_SAMPLE)) for i in range(min(len(names), _COLUMNS))]
        named = next((i for i, name in enumerate(names) if _IDENTIFIER.fullmatch(name.strip())), None)
        finest = _finest(samples) if named is None else named
        floats = (i for i, sample in enumerate(samples) if sample.dtype.kind == "f")
        gaps = {names[i]: mask for i in floats if (mask := _blank(series(i, slice(n)))).any()}

        empty = np.ones(n, dtype=bool)
        for i in sorted(range(len(names)), key=lambda i: i >= _COLUMNS or samples[i].dtype.kind == "O"):
            if not empty.any():
                break
            empty[empty] = _blank(series(i, slice(n) if empty.all() else np.flatnonzero(empty)))
        return cls(empty, _codes(series(finest, slice(n))), None if named is None else names[named], gaps)


def _finest(samples: Sequence[pd.Series]) -> int:
    """The first of those with the most distinct values."""
    counts = []
    for sample in samples:
        counts.append(_codes(sample).max() + 1)
        if counts[-1] == len(sample):
            break
    return int(np.argmax(counts))


def _codes(series: pd.Series) -> Array:
    try:
        return pd.factorize(series.to_numpy() if isinstance(series.dtype, np.dtype) else series)[0]
    except (TypeError, NotImplementedError):
        return np.full(len(series), -1)


def _blank(series: pd.Series) -> Array:
    gaps = np.asarray(pd.isna(series.array), dtype=bool)
    if series.dtype.kind not in "OUS":
        return gaps
    return gaps | [not x.strip() if isinstance(x, str) else isinstance(x, StataMissingValue) for x in series]

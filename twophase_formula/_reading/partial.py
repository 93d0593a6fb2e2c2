"""Rows in which only some of the expensive variables are known. They count as unmeasured."""

from collections.abc import Sequence

import numpy as np
from scipy.special import bdtr

from .._columns.table import Table
from .._columns.values import Column, Labels, Numbers, as_labels, count_rows, listing, two_values
from .._errors import warn
from .._study import Array
from .outcome_labels import means_unknown

_BY_CHANCE = 1e-6
_SCARCE = 0.5
"""A level's share of phase II, over its share of all the rows in which its variable is known."""


def _lost_level(column: Column, phase2: Array, partial: Array) -> tuple[str, int, int] | None:
    """A level that is mostly in the partial rows, with its counts there and in phase II."""
    seen = ~column.gaps() & (phase2 | partial)
    column, inside = column.take(np.flatnonzero(seen)), phase2[seen]
    if not (isinstance(column, Labels) or (type(column) is Numbers and two_values(column.values))):
        return None
    labels = as_labels(column)
    kept, lost = (np.bincount(labels.codes[x], minlength=len(labels.levels)) for x in (inside, ~inside))
    total, share = kept + lost, inside.mean()
    scarce = (kept < _SCARCE * share * total) & (bdtr(kept, total, share) < _BY_CHANCE)
    found = (k for k in np.flatnonzero(scarce) if not means_unknown(labels.levels[k]))
    return next(((repr(labels.levels[k]), lost[k], kept[k]) for k in found), None)


def warn_of_partial_rows(table: Table, expensive: Sequence[str], phase2: Array, outside: Array) -> None:
    partial = outside & np.any([~table[name].gaps() for name in expensive], axis=0)
    if not partial.any():
        return
    warn(
        f"Some but not all of the expensive variables {listing(expensive)} are observed in "
        f"{count_rows(int(partial.sum()))}. Phase II is the {count_rows(int(phase2.sum()))} with all of "
        "them; the others stay in phase I."
    )
    for name in expensive:
        if found := _lost_level(table[name], phase2, partial):
            level, lost, kept = found
            warn(
                f"Phase II loses {lost:,} of the {lost + kept:,} rows in which {name!r} is {level}, because "
                "another expensive variable is blank there. Selection then depends on an expensive variable, "
                "so the estimates are biased. If a blank means none, fill it in: with the end of follow-up "
                "for a subject who had no event, or 0 for no exposure."
            )

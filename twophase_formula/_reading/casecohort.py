"""`subcohort=` and `cohort_size=`: a case-cohort study as strata, of cases and of the others."""

from typing import Any

import numpy as np

from .._columns.values import as_level, fold, listing
from .._errors import TwoPhaseError, warn
from .._study import Array
from .roster import Roster

_MOST_FAILED = 0.5


def _cases(roster: Roster) -> Array:
    if roster.cases is None:
        raise TwoPhaseError(
            f"subcohort= needs an outcome with cases, but {roster.response.label} has more than two values. "
            "Describe the sampling with strata= instead."
        )
    return roster.cases


def _members(roster: Roster) -> Array:
    assert roster.sampling.subcohort is not None
    members = roster.flags(roster.sampling.subcohort, "subcohort=")
    roster.require_constant(members, "subcohort= changes within the subject {}. It takes whole subjects.")
    return members


def outside_design(roster: Roster, measured: Array) -> tuple[Array, list[str]]:
    """The measured rows that are neither cases nor in the subcohort, and a note on them."""
    members, first = _members(roster), roster.subjects.first
    if (missed := 1 - measured[members].mean() if members.any() else 1.0) > _MOST_FAILED:
        warn(
            f"{missed:.0%} of the subcohort was not measured. Check that subcohort= marks those who were "
            "drawn at random."
        )
    extra = measured & ~members & ~_cases(roster)
    if not extra.any():
        return extra, []
    note = (
        f"{int(extra[first].sum()):,} measured subjects are neither cases nor in the subcohort, perhaps as "
        "cases of another disease. They were not drawn at random, so they count as unmeasured."
    )
    warn(note)
    return extra, [note]


def facts(roster: Roster) -> list[tuple[str, str]]:
    members, cases, first, response = _members(roster), _cases(roster), roster.subjects.first, roster.response
    size, inside = int(members[first].sum()), int((members & cases)[first].sum())
    outside = int((cases & ~members)[first].sum())
    found = [("Subcohort", f"{size:,} subjects, with {inside:,} cases; {outside:,} cases outside it")]
    if response.event is not None:
        time = response.values - (0.0 if response.entry is None else response.entry)
        whole = f", of {time.sum():,.0f} in the cohort" * (roster.sampling.cohort_size is None)
        found.append(("Person-time", f"{time[members].sum():,.0f} in the subcohort{whole}"))
    return found


def split_by_case(roster: Roster, codes: Array, labels: tuple[str, ...]) -> tuple[Array, tuple[str, ...]]:
    """Each stratum that holds both is split into its non-cases and its cases."""
    cases = roster.cases if roster.sampling.subcohort is None else _cases(roster)
    if cases is None:
        return codes, labels
    cells, split = np.unique(2 * codes + cases, return_inverse=True)
    mixed = np.bincount(cells // 2) > 1
    parts = ((labels[cell // 2], ("non-cases", "cases")[cell % 2] * bool(mixed[cell // 2])) for cell in cells)
    return split, tuple(", ".join(filter(None, part)) or "all" for part in parts)


def _key(value: Any) -> str:
    parts = value if isinstance(value, tuple | list) else [value]
    return ", ".join(fold(str(as_level(part) if isinstance(part, float) else part)) for part in parts)


def unseen(roster: Roster, stated: Array, split: Array) -> Array:
    """The stratum in `split` of each subject who is not in the data. They are non-cases, where there are any.

    `stated` has the codes of `strata=`.
    """
    sampling, first = roster.sampling, roster.subjects.first
    sizes = sampling.cohort_size
    if isinstance(sizes, int):
        sampled = np.unique(stated if roster.cases is None else stated[~roster.cases])
        if len(sampled) > 1:
            raise TwoPhaseError("With strata=, cohort_size= must give the cohort's size in each stratum.")
        present, wanted, where = np.array([len(first)]), np.array([sizes]), [""]
    else:
        if not sampling.strata or not sizes:
            raise TwoPhaseError("cohort_size= has sizes by stratum, so it needs strata=.")
        cells, given = roster.cells(sampling.strata), {_key(key): size for key, size in sizes.items()}
        keys = [
            _key(label) if _key(label) in given else _key(cell)
            for label, cell in zip(cells.labels, cells.levels, strict=True)
        ]
        if given.keys() != set(keys):
            raise TwoPhaseError(
                f"cohort_size= names the strata {listing(list(sizes))}, but the data have "
                f"{listing(cells.labels)}."
            )
        sampled, present = np.arange(len(keys)), np.bincount(stated[first])
        wanted, where = np.array([given[key] for key in keys]), [f" with {label}" for label in cells.labels]
    for h in np.flatnonzero(wanted < present):
        raise TwoPhaseError(
            f"cohort_size= is {wanted[h]:,}, but the data hold {present[h]:,} subjects{where[h]}."
        )
    return np.repeat([split[stated == h].min() for h in sampled], wanted - present)

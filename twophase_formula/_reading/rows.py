"""Who is in the cohort and who is in phase II, decided from the gaps in the raw columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._columns.table import Table
from .._columns.values import Column, Numbers, count_rows, listing
from .._errors import TwoPhaseError, warn
from .._study import Array

_FEW = 0.2
"""The share of rows up to which a difference between two patterns of gaps counts as stray values."""
_BY_CHANCE = 1e-9
OUTCOME = "the outcome"


@dataclass(frozen=True)
class Phases:
    rows: Array
    n_phase2: int
    expensive: tuple[str, ...]


def as_names(value: Any, keyword: str) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple | set | frozenset) or not all(isinstance(x, str) for x in names):
        raise TwoPhaseError(
            f"{keyword}= takes the name of a column of the data or a list of names, "
            f"not {type(value).__name__}"
            f"{' with other items' if isinstance(value, list | tuple) else ''}."
        )
    return tuple(sorted(names) if isinstance(names, set | frozenset) else dict.fromkeys(names))


def split_phases(
    table: Table,
    covariates: Sequence[str],
    phase1: Mapping[str, Sequence[str]],
    auxiliary: Sequence[str],
    expensive: Sequence[str] | None,
    drop: bool,
) -> Phases:
    """`phase1` lists, by role, the columns other than covariates that every subject needs."""
    needed = dict.fromkeys([*(name for names in phase1.values() for name in names), *covariates])
    gaps = {name: mask for name in needed if (mask := table[name].gaps()).any()}
    complete_cases_wanted = expensive is not None and not expensive
    if expensive is None:
        usable = ~_any([mask for name, mask in gaps.items() if name not in covariates], table.n_rows)
        expensive = _infer({name: gaps[name][usable] for name in covariates if name in gaps}, drop)
    for role, names in {**phase1, "aux()": auxiliary}.items():
        if shared := [name for name in names if name in expensive]:
            raise TwoPhaseError(
                f"{listing(shared)} is an expensive variable, known only in phase II, "
                "so it cannot be used in "
                f"{role}. If it is cheap and has stray gaps, name the expensive ones with expensive=."
            )
    if unused := [name for name in expensive if name not in covariates]:
        table.position(unused[0])
        raise TwoPhaseError(
            f"expensive= names {listing(unused)}, which is not among the formula's covariates."
        )

    stray = {name: mask for name, mask in gaps.items() if name not in expensive}
    kept = ~_any(list(stray.values()), table.n_rows)
    if not kept.any():
        raise TwoPhaseError(f"No row is complete: {_counts(stray)}.")
    if stray and not drop:
        empty = int(np.logical_and.reduce([table[name].gaps() for name in needed]).sum())
        raise TwoPhaseError(
            f"Only expensive and auxiliary variables may have gaps, but {_counts(stray)}"
            + (f" (empty in every column of the model: {count_rows(empty)})" if empty else "")
            + f'. Fill them in, or pass missing="drop" to leave out {count_rows(int((~kept).sum()))}.'
        )
    unmeasured = {name: gaps[name] & kept for name in expensive if name in gaps}
    outside = _any(list(unmeasured.values()), table.n_rows)
    phase2 = kept & ~outside
    if not phase2.any():
        raise TwoPhaseError(f"Phase II is empty: {_counts(unmeasured)}, of {int(kept.sum()):,}.")
    if stray and not complete_cases_wanted:
        _check_cohort_survives(gaps, expensive or covariates, phase1.get(OUTCOME, ()), stray, kept, outside)
        _check_phases_alike(
            {name: mask for name, mask in stray.items() if name in covariates}, gaps, expensive
        )
    if len(expensive) > 1:
        measured = _any([~table[name].gaps() for name in expensive], table.n_rows)
        if partial := int((measured & outside).sum()):
            warn(
                f"Some but not all of the expensive variables {listing(expensive)} are observed in "
                f"{count_rows(partial)}. Phase II is the {count_rows(int(phase2.sum()))} with all of them; "
                "the others stay in phase I."
            )
    rows = np.concatenate([np.flatnonzero(phase2), np.flatnonzero(outside)])
    return Phases(rows, int(phase2.sum()), tuple(expensive) if outside.any() else ())


def take_rows(table: Table, names: Sequence[str], rows: Array | slice) -> dict[str, Column]:
    """Infinite values are refused here, before a transform such as `I(X > 2)` can hide them."""
    columns = {name: table[name].take(rows) for name in dict.fromkeys(names)}
    for name, column in columns.items():
        if isinstance(column, Numbers) and (count := int(np.isinf(column.values).sum())):
            raise TwoPhaseError(
                f"Column {name!r} is infinite in {count_rows(count)}. Correct those values; "
                "a gap must be NaN."
            )
    return columns


def require_complete(columns: Mapping[str, Column], where: str) -> None:
    if gaps := {name: mask for name, column in columns.items() if (mask := column.gaps()).any()}:
        raise TwoPhaseError(
            f"{where} cannot have gaps, but {_counts(gaps)}. Fill them in or remove those rows."
        )


def check_auxiliary_gaps(columns: Mapping[str, Column], m: int) -> None:
    """The update is unbiased only if being sampled does not change what is known about a subject."""
    for name, column in columns.items():
        gaps = column.gaps()
        inside, outside = gaps[:m], gaps[m:]
        if not outside.size or not gaps.any() or gaps.all():
            continue
        if inside.all() or outside.all():
            raise TwoPhaseError(
                f"{name!r} is missing for every subject {'in' if inside.all() else 'outside'} phase II, "
                "so it "
                "is not a phase-I variable. Take it out of the auxiliary terms."
            )
        by_chance = (1 - gaps.mean()) ** m
        if not inside.any() and by_chance < _BY_CHANCE:
            warn(
                f"The auxiliary variable {name!r} is complete in phase II but missing in "
                f"{count_rows(int(outside.sum()))} outside it. If it was filled in because a subject was "
                "sampled, the update is biased: use it as it stood before sampling."
            )


def _check_cohort_survives(
    gaps: Mapping[str, Array],
    measured: Sequence[str],
    outcome: Sequence[str],
    stray: Mapping[str, Array],
    kept: Array,
    outside: Array,
) -> None:
    """Dropping nearly everyone outside phase II would leave an unweighted complete-case fit."""
    unmeasured, no_outcome = (
        _any([gaps[x] for x in xs if x in gaps], len(kept)) for xs in (measured, outcome)
    )
    lost = int((unmeasured & ~no_outcome & ~kept).sum())
    if lost > max(outside.sum() / _FEW, 0.05 * len(kept)):
        raise TwoPhaseError(
            f'missing="drop" would remove {lost:,} of the {lost + int(outside.sum()):,} subjects outside '
            f"phase II, because {_counts(stray)}. List every covariate that is measured only in phase II in "
            "expensive=; design columns must be known for the whole cohort."
        )


def _check_phases_alike(
    cheap: Mapping[str, Array], gaps: Mapping[str, Array], expensive: Sequence[str]
) -> None:
    """A covariate that was completed for those who were sampled has gaps only among the others."""
    for name, mask in cheap.items():
        measured = ~_any([gaps[x] for x in expensive if x in gaps], len(mask))
        if not mask[measured].any() and (1 - measured.mean()) ** mask.sum() < _BY_CHANCE:
            warn(
                f"{name!r} is complete in phase II but missing in {count_rows(int(mask.sum()))} outside it. "
                "If it was filled in because a subject was sampled, "
                "dropping those rows distorts the sampling "
                "weights. List it in expensive= instead."
            )


def _any(masks: Sequence[Array], n: int) -> Array:
    return np.logical_or.reduce(masks) if masks else np.zeros(n, dtype=bool)


def _counts(gaps: Mapping[str, Array]) -> str:
    return ", ".join(f"{name!r} is missing in {count_rows(int(mask.sum()))}" for name, mask in gaps.items())


def _infer(gaps: Mapping[str, Array], drop: bool) -> list[str]:
    """The covariate with the most gaps, and those whose gaps are nearly the same."""
    gaps = {name: mask for name, mask in gaps.items() if mask.any()}
    if len(gaps) < 2:
        return list(gaps)
    most = max(gaps.values(), key=np.count_nonzero)
    expensive = [
        name
        for name, mask in gaps.items()
        if (mask ^ most).sum() <= _FEW * min((mask & most).sum(), (~mask & ~most).sum())
    ]
    others = [name for name in gaps if name not in expensive]
    few = all(gaps[name].sum() <= _FEW * most.sum() for name in others)
    if others and not (drop and few):
        raise TwoPhaseError(
            f"The covariates have different gaps, so it is not clear which are expensive: {_counts(gaps)}. "
            f"Name them, as in expensive={expensive!r}"
            + ("." if drop else ', and pass missing="drop" to leave out the rows with gaps in the others.')
        )
    return expensive

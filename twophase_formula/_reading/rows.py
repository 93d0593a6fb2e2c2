"""Who is in the cohort and who is in phase II, decided from the gaps in the raw columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._columns.table import Table
from .._columns.values import Column, Numbers, count_rows, listing
from .._errors import TwoPhaseError, warn
from .._formula.evaluate import Known, known_columns
from .._study import Array
from .guess import FEW, counts, guess_expensive, nearly_same
from .partial import warn_of_partial_rows

_BY_CHANCE = 1e-9
OUTCOME = "the outcome"
_AS_COVARIATE = "Take it out of there and adjust for it as a covariate, {}, which is then expensive too."
_CURES = {"strata()": _AS_COVARIATE.format("factor({})"), "offset()": _AS_COVARIATE.format("{}")}


@dataclass(frozen=True)
class Phases:
    rows: Array
    n_phase2: int
    expensive: tuple[str, ...]
    n_empty: int = 0
    notes: tuple[str, ...] = ()
    others: Array = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    """The rows outside `subset=`, which belong to the design only. The measured come first."""
    n_others_measured: int = 0

    def design_rows(self) -> tuple[Array, Array, Array]:
        """All rows with the measured first; which those are; and which are the model's."""
        m, k = self.n_phase2, self.n_others_measured
        parts = self.rows[:m], self.others[:k], self.rows[m:], self.others[k:]
        part = np.repeat(np.arange(4), list(map(len, parts)))
        return np.concatenate(parts), part < 2, part % 2 == 0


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
    present: Array,
) -> Phases:
    """`phase1` lists, by role, the columns other than covariates that every subject needs.

    Rows that are not `present` are left out, and are not counted in any message.
    """
    needed = dict.fromkeys([*(name for names in phase1.values() for name in names), *covariates])
    gaps = {name: mask for name in needed if (mask := table[name].gaps() & present).any()}
    outcome = phase1.get(OUTCOME, ())
    # Only the user can say that an outcome is expensive.
    phase1 = {**phase1, OUTCOME: [name for name in outcome if name not in (expensive or ())]}
    candidates = covariates if expensive is None else [x for x in (*covariates, *outcome) if x in expensive]
    _check_known_in_phase1(phase1, gaps, candidates, present)
    complete_cases_wanted = expensive is not None and not expensive
    if expensive is None:
        unusable = _any([mask for name, mask in gaps.items() if name not in covariates], table.n_rows)
        expensive = guess_expensive(table, covariates, present & ~unusable, drop)
    for role, names in {**phase1, "aux()": auxiliary}.items():
        if shared := [name for name in names if name in expensive]:
            raise TwoPhaseError(
                f"{listing(shared)} is an expensive variable, known only in phase II, "
                "so it cannot be used in "
                f"{role}. If it is cheap and has stray gaps, name the expensive ones with expensive=."
            )
    if unused := [name for name in expensive if name not in (*covariates, *outcome)]:
        table.position(unused[0])
        raise TwoPhaseError(
            f"expensive= or proxies= names {listing(unused)}, which is not among the formula's covariates or "
            "its outcome."
        )

    stray = {name: mask for name, mask in gaps.items() if name not in expensive}
    kept = present & ~_any(list(stray.values()), table.n_rows)
    if not kept.any():
        raise TwoPhaseError(f"No row is complete: {counts(stray)}.")
    if stray and not drop:
        empty = int(np.logical_and.reduce([present, *(table[name].gaps() for name in needed)]).sum())
        raise TwoPhaseError(
            f"Only expensive and auxiliary variables may have gaps, but {counts(stray)}"
            + (f" (empty in every column of the model: {count_rows(empty)})" if empty else "")
            + f". {_if_validated(stray, outcome, expensive) or _if_expensive(stray, gaps, expensive)}"
            + 'Fill them in, or pass missing="drop" to leave out '
            + f"{count_rows(int((present & ~kept).sum()))}."
        )
    unmeasured = {name: gaps[name] & kept for name in expensive if name in gaps}
    outside = _any(list(unmeasured.values()), table.n_rows)
    phase2 = kept & ~outside
    if not phase2.any():
        raise TwoPhaseError(f"Phase II is empty: {counts(unmeasured)}, of {int(kept.sum()):,}.")
    if stray and not complete_cases_wanted:
        _check_cohort_survives(gaps, expensive or covariates, phase1[OUTCOME], stray, kept, outside)
        measured = ~_any([gaps[x] for x in expensive if x in gaps], table.n_rows)[present]
        _check_phases_alike({x: mask[present] for x, mask in stray.items() if x in covariates}, measured)
    if len(expensive) > 1:
        warn_of_partial_rows(table, expensive, phase2, outside)
    rows = np.concatenate([np.flatnonzero(phase2), np.flatnonzero(outside)])
    return Phases(rows, int(phase2.sum()), tuple(expensive) if outside.any() else ())


def _if_validated(stray: Mapping[str, Array], outcome: Sequence[str], expensive: Sequence[str]) -> str:
    if not (names := [name for name in outcome if name in stray]):
        return ""
    names += expensive
    listed = f'"{names[0]}"' if len(names) == 1 else repr(names)
    return (
        f"If the outcome was validated on a subsample, say so with expensive={listed}, and name any cheap "
        "versions in proxies=. Otherwise: "
    )


def _if_expensive(stray: Mapping[str, Array], gaps: Mapping[str, Array], expensive: Sequence[str]) -> str:
    alike = [x for x in stray if any(nearly_same(stray[x], gaps[name]) for name in expensive if name in gaps)]
    return f"If {listing(alike)} is known only in phase II, list it in expensive= too. Otherwise: " * bool(
        alike
    )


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


def known_rows(table: Table, names: Sequence[str], rows: Array) -> Known:
    """What an evaluator needs for these rows."""
    computed = {key: value.take(rows) for key, value in table.computed.items()}
    return known_columns(take_rows(table, names, rows)) | computed


def require_complete(columns: Mapping[str, Column], where: str) -> None:
    if gaps := {name: mask for name, column in columns.items() if (mask := column.gaps()).any()}:
        raise TwoPhaseError(
            f"{where} cannot have gaps, but {counts(gaps)}. Fill them in or remove those rows."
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
    if lost > max(outside.sum() / FEW, 0.05 * len(kept)):
        raise TwoPhaseError(
            f'missing="drop" would remove {lost:,} of the {lost + int(outside.sum()):,} subjects outside '
            f"phase II, because {counts(stray)}. List every covariate that is measured only in phase II in "
            "expensive=; design columns must be known for the whole cohort."
        )


def _check_known_in_phase1(
    phase1: Mapping[str, Sequence[str]], gaps: Mapping[str, Array], candidates: Sequence[str], present: Array
) -> None:
    """Neither dropping rows nor expensive= can mend a stratum or an offset that only phase II has."""
    most = max((gaps[x] for x in candidates if x in gaps), key=np.count_nonzero, default=~present)[present]
    for role, names in phase1.items():
        for name in (name for name in names if name in gaps and name not in candidates and role != OUTCOME):
            if most.mean() > FEW and nearly_same(mask := gaps[name][present], most):
                cure = _CURES.get(role, "Describe the sampling by what was known before it.")
                raise TwoPhaseError(
                    f"{name!r} is known only in phase II (it is missing in {count_rows(int(mask.sum()))}), "
                    f"but {role} needs it for the whole cohort. {cure.format(name)}"
                )


def _check_phases_alike(cheap: Mapping[str, Array], measured: Array) -> None:
    """A covariate that was completed for those who were sampled has gaps only among the others."""
    for name, mask in cheap.items():
        if not mask[measured].any() and (1 - measured.mean()) ** mask.sum() < _BY_CHANCE:
            warn(
                f"{name!r} is complete in phase II but missing in {count_rows(int(mask.sum()))} outside it. "
                "If it was filled in because a subject was sampled, "
                "dropping those rows distorts the sampling "
                "weights. List it in expensive= instead."
            )


def _any(masks: Sequence[Array], n: int) -> Array:
    return np.logical_or.reduce(masks) if masks else np.zeros(n, dtype=bool)

"""Which rows make up the model, and in what order: the gaps decide, and then the design's keywords."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._columns.table import Table
from .._columns.values import count_rows
from .._errors import TwoPhaseError, collected_warnings
from .._formula.evaluate import Evaluator, Functions
from .._formula.model import Model, columns_of
from .._study import Array
from .casecohort import outside_design
from .proxies import check_direction
from .response import never_at_risk, truth_values
from .roster import Roster
from .rows import OUTCOME, Phases, known_rows, require_complete, split_phases, take_rows
from .sampling import Sampling


def model_roles(model: Model) -> dict[str, tuple[str, ...]]:
    return {
        OUTCOME: columns_of(model.outcome.nodes),
        "offset()": columns_of(model.offsets),
        "strata()": columns_of(model.baseline),
    }


def _complete(table: Table, names: Sequence[str]) -> Array:
    return ~np.logical_or.reduce([np.zeros(table.n_rows, dtype=bool), *(table[x].gaps() for x in names)])


def _with_proxies(table: Table, model: Model, keys: list[str], expensive: Sequence[str] | None) -> list[str]:
    """The variables that have cheap versions, and those named or else the covariates with the same gaps."""
    if expensive is None:
        gaps = ~_complete(table, keys)
        expensive = [x for x in model.covariates.columns if gaps.any() and (table[x].gaps() == gaps).all()]
    return list(dict.fromkeys([*expensive, *keys]))


def find_phases(
    model: Model,
    table: Table,
    sampling: Sampling,
    expensive: Sequence[str] | None,
    drop: bool,
    functions: Functions | None = None,
) -> Phases:
    sampling.identify(table)
    roles, evaluator = model_roles(model) | sampling.roles, Evaluator(functions, table.edition)
    if sampling.proxies:
        check_direction(table, sampling.proxies)
        roles["proxies="] = tuple(sampling.proxies.values())
        expensive = _with_proxies(table, model, list(sampling.proxies), expensive)
    names = *roles[OUTCOME], *model.covariates.columns, *model.auxiliary.columns
    empty = table.overview.empty & np.logical_and.reduce([table[name].gaps() for name in names])
    present, notes = ~empty, []
    if drop and model.outcome.entry is not None:
        rows = np.flatnonzero(_complete(table, roles[OUTCOME]))
        known = known_rows(table, roles[OUTCOME], rows)
        if len(rows) and len(instant := rows[never_at_risk(model.outcome, evaluator, known)]):
            present[instant] = False
            notes.append(
                f"The entry time equals the exit time in {count_rows(len(instant))} of those dropped."
            )
    outside = np.zeros(table.n_rows, dtype=bool)
    if subset := sampling.subset:
        rows = np.flatnonzero(present & _complete(table, subset.columns))
        column = evaluator.column(subset, known_rows(table, subset.columns, rows))
        outside[rows] = ~truth_values(column, f"subset= is {subset.text}, which")
        if outside[rows].all():
            raise TwoPhaseError(f"No row is in the subset {subset.text}.")
    phases = split_phases(
        table, model.covariates.columns, roles, model.auxiliary.columns, expensive, drop, present & ~outside
    )
    if sampling.prob in phases.expensive:
        raise TwoPhaseError(f"{sampling.prob!r} is an expensive variable, so it cannot be used in prob=.")
    phases = replace(phases, n_empty=int(empty.sum()), notes=tuple(notes))
    if not (sampling.subset or sampling.id or sampling.subcohort):
        return phases
    if not drop:
        require_complete(take_rows(table, sampling.columns, np.flatnonzero(outside)), "The design's columns")
    rows = np.union1d(phases.rows, np.flatnonzero(outside & _complete(table, sampling.columns)))
    return _under_design(phases, Roster(sampling, table, rows, functions), outside[rows])


def _under_design(phases: Phases, roster: Roster, outside: Array) -> Phases:
    """Phase II takes whole subjects, whose rows are put together. `outside` marks those not in the subset."""
    measured, notes = _complete(roster.table, phases.expensive)[roster.rows], list(phases.notes)
    roster.require_constant(
        measured,
        "The expensive variables are known in only some rows of the subject {}. Phase II takes whole "
        "subjects: fill in their other rows, or blank them all.",
    )
    if roster.sampling.subcohort:
        with collected_warnings():
            _ = roster.cases
        extra, found = outside_design(roster, measured)
        if extra.any() and not phases.expensive:
            raise TwoPhaseError(
                "subcohort= was given, but no covariate has gaps. Blank the expensive ones outside the "
                "subcohort and the cases."
            )
        measured, notes = measured & ~extra, notes + found
    order = np.lexsort([roster.subjects.codes, ~measured])
    rows, measured, outside = roster.rows[order], measured[order], outside[order]
    return replace(
        phases,
        rows=rows[~outside],
        n_phase2=int((measured & ~outside).sum()),
        notes=tuple(notes),
        others=rows[outside],
        n_others_measured=int((measured & outside).sum()),
    )

"""The outcome, survival times and events, offsets, and the cells of `strata()`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._columns.values import (
    Column,
    Labels,
    Level,
    as_labels,
    as_level,
    as_numbers,
    count_rows,
    fold,
    level_number,
    listing,
    refuse_numbers_in_text,
    two_values,
)
from .._errors import TwoPhaseError, warn
from .._formula.evaluate import Evaluator, Known
from .._formula.model import Model, Outcome
from .._formula.syntax import Node
from .._study import Array, Response
from .outcome_labels import happened, marks_censoring

_TIE_TOLERANCE = float(np.sqrt(np.finfo(float).eps))
_TRUTH = {"no": 0.0, "yes": 1.0, "false": 0.0, "true": 1.0}
_MISSING_TIMES = frozenset({-1, *(-int(digit * count) for digit in "789" for count in range(1, 6))})


@dataclass(frozen=True)
class Cells:
    """The combinations of several columns that occur, in sorted order."""

    nodes: tuple[Node, ...]
    codes: Array
    levels: tuple[tuple[Level, ...], ...]

    @classmethod
    def of(cls, nodes: Sequence[Node], evaluator: Evaluator, known: Known) -> "Cells":
        parts = [as_labels(evaluator.column(node, known), name=node.text) for node in nodes]
        codes = np.zeros_like(parts[0].codes)
        for part in parts:
            codes = _consecutive(codes * len(part.levels) + part.codes)
        example = np.empty(codes.max() + 1, dtype=np.intp)
        example[codes] = np.arange(len(codes))
        levels = ([part.levels[code] for code in part.codes[example].tolist()] for part in parts)
        return cls(tuple(nodes), codes, tuple(zip(*levels, strict=True)))

    @property
    def labels(self) -> tuple[str, ...]:
        names = [node.text for node in self.nodes]
        return tuple(", ".join(map("{}={}".format, names, cell)) for cell in self.levels)


def truth_values(column: Column, subject: str) -> Array:
    """From 0/1, truth values or yes/no. `subject` starts the message for anything else."""
    labels = as_labels(column)
    numbers = [_TRUTH.get(fold(str(level)), level_number(level)) for level in labels.used()[:3]]
    if not set(numbers) <= {0, 1} or labels.gaps().any():
        raise TwoPhaseError(
            f"{subject} must be true or false, or 0 or 1. Its values are {listing(labels.used())}."
        )
    return labels.recode(labels.used()).lookup([number == 1 for number in numbers]) == 1


def read_outcome(outcome: Outcome, evaluator: Evaluator, known: Known) -> Response:
    return (_survival if outcome.survival else _plain)(outcome, evaluator, known)


def read_response(model: Model, evaluator: Evaluator, known: Known) -> Response:
    return with_cohort_terms(read_outcome(model.outcome, evaluator, known), model, evaluator, known)


def with_cohort_terms(response: Response, model: Model, evaluator: Evaluator, known: Known) -> Response:
    """Add the offset and the baseline strata."""
    if model.offsets:
        response = replace(response, offset=read_offset(model, evaluator, known))
    if model.baseline:
        cells = Cells.of(model.baseline, evaluator, known)
        response = replace(response, baseline=cells.codes, baseline_labels=cells.labels)
    return response


def read_offset(model: Model, evaluator: Evaluator, known: Known) -> Array | None:
    offsets = [as_numbers(evaluator.column(node, known)) for node in model.offsets]
    return np.sum(offsets, axis=0) if offsets else None


def _consecutive(codes: Array) -> Array:
    if codes.max() > 4 * len(codes):
        return np.unique(codes, return_inverse=True)[1]
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def _plain(outcome: Outcome, evaluator: Evaluator, known: Known) -> Response:
    column = evaluator.column(outcome.value, known)
    if not isinstance(column, Labels):
        pair = two_values(column.values)
        if pair is None:
            return Response(outcome.label, column.values)
        level = str(True if column.logical else as_level(pair[1]))
        return Response(outcome.label, column.values, (column.values == pair[1]).astype(float), level)
    levels = column.used()
    if not column.declared and (len(levels) != 2 or sum(level_number(x) is None for x in levels) == 1):
        refuse_numbers_in_text(outcome.label, levels)
    if len(levels) != 2 or fold(str(levels[0])) == fold(str(levels[1])):
        raise TwoPhaseError(
            f"The outcome {outcome.label} has the levels {listing(levels)}, "
            "but it must be numeric or have two distinct levels. Make any that means unknown NaN. Then "
            f"recode it, or model one level with `{outcome.label} == {happened(levels) or levels[-1]!r}`."
        )
    if evaluator.edition > 1 and happened(levels) == levels[0]:
        if column.declared:
            warn(
                f"The outcome {outcome.label} has its levels in the order {listing(levels)}, so the model is "
                f"for {levels[1]!r}. Say which level to model, as in `{outcome.label} == {levels[0]!r}`."
            )
        else:
            levels = levels[::-1]
    binary = column.recode(levels).codes.astype(float)
    return Response(outcome.label, binary, binary, str(levels[1]))


def _survival(outcome: Outcome, evaluator: Evaluator, known: Known) -> Response:
    nodes = [outcome.value] if outcome.entry is None else [outcome.value, outcome.entry]
    times = _tie(np.array([_time(node, evaluator.column(node, known)) for node in nodes]))
    if outcome.entry is not None and (count := int((times[0] <= times[1]).sum())):
        raise TwoPhaseError(
            f"In {outcome.label}, the exit time is not after the entry time in {count_rows(count)}. "
            'Such a subject is never at risk. Correct them; where the two are equal, missing="drop" leaves '
            "the row out."
        )
    event, level = np.ones(times.shape[1]), None
    if outcome.event is not None:
        event, level = _event(outcome.event, evaluator.column(outcome.event, known))
    entry = None if outcome.entry is None else times[1]
    return Response(outcome.label, times[0], level=level, event=event, entry=entry)


def never_at_risk(outcome: Outcome, evaluator: Evaluator, known: Known) -> Array:
    """Whose entry and exit are one time."""
    assert outcome.entry is not None
    times = _tie(np.array([as_numbers(evaluator.column(x, known)) for x in (outcome.value, outcome.entry)]))
    return times[0] == times[1]


def _time(node: Node, column: Column) -> Array:
    """Only the order of times matters, so their origin is free. But -9 among positive times is a code."""
    values = as_numbers(column)
    negative = np.unique(values[values < 0]).tolist()
    if negative and _MISSING_TIMES.issuperset(negative) and (values > 0).any():
        warn(
            f"The time {node.text} is negative in {count_rows(int((values < 0).sum()))}, and only ever "
            f"{listing(map(as_level, negative))}. If that is a code for a missing time, make it NaN."
        )
    return values


def _tie(times: Array) -> Array:
    """Times that differ by rounding error become the smallest of them, as in R's `aeqSurv`."""
    distinct, places = np.unique(times, return_inverse=True)
    with np.errstate(over="ignore"):
        typical = float(np.abs(distinct).mean())
    # R's tolerance is never below 1.5e-8 in absolute terms, which would tie everything in tiny units.
    tied = np.diff(distinct) <= _TIE_TOLERANCE * max(typical, min(1.0, 1000 * typical))
    if not tied.any():
        return times
    kept = np.concatenate([[True], ~tied])
    return distinct[kept][np.cumsum(kept) - 1][places].reshape(times.shape)


def _event(node: Node, column: Column) -> tuple[Array, str]:
    """0/1, or 1/2 if there is a 2, as in R. Words other than yes/no and true/false are not guessed at."""
    labels = as_labels(column, name=f"The event {node.text}")
    levels = labels.used()
    numbers = [_TRUTH.get(fold(str(level)), level_number(level)) for level in levels[:10]]
    for censored, event in ((0, 1), (1, 2)):
        if len(levels) == len(numbers) and set(numbers) <= {censored, event}:
            flags = [number == event for number in numbers]
            level = str(levels[flags.index(True)]) if any(flags) else "1"
            if marks_censoring(node.text):
                warn(
                    f"{node.text} = {level} is taken as the event, but the name says that it marks "
                    f"censoring. {_which_event(node, levels)}"
                )
            return labels.recode(levels).lookup(flags), level
    raise TwoPhaseError(
        f"The event {node.text} has the values {listing(levels)}, but it must be coded 0/1, "
        f"False/True or 1/2. {_which_event(node, levels)}"
    )


def _which_event(node: Node, levels: Sequence[Level]) -> str:
    """A value is proposed only if it cannot be the censored one."""
    numbers = [_TRUTH.get(fold(str(level)), level_number(level)) for level in levels]
    event = happened(levels)
    if 0 in numbers and marks_censoring(node.text):
        event = levels[numbers.index(0)]
    elif 0 in numbers and len(levels) == 2 and "cens" not in node.text.lower():
        event = levels[1 - numbers.index(0)]
    shown = "..." if event is None else repr(int(event) if isinstance(event, bool) else event)
    return f"Say which value is the event, as in Surv(time, {node.text} == {shown})."

"""`proxies=`: the formula read once more, with each expensive variable replaced by its cheap version."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._columns.table import Table
from .._columns.values import Column, Labels, Numbers, as_level, listing, two_values
from .._errors import TwoPhaseError, warn
from .._study import Array, Pair, Predictors, Response, Study
from .guess import FEW
from .outcome_labels import happened


class StandIns(NamedTuple):
    """The model for the whole cohort, on the cheap versions."""

    columns: Array
    """(p, n). A column that involves an expensive variable with no cheap version is not used."""
    outcome: Response | None
    """None if the outcome is cheap, or has no cheap version."""


def checked(proxies: Any) -> dict[str, str]:
    if not isinstance(proxies, Mapping) or not all(
        isinstance(x, str) for pair in proxies.items() for x in pair
    ):
        raise TwoPhaseError("proxies= must map each expensive column's name to that of its cheap version.")
    if both := [proxy for proxy in proxies.values() if proxy in proxies]:
        raise TwoPhaseError(f"In proxies=, {listing(both)} is both expensive and a cheap version.")
    return dict(proxies)


def check_direction(table: Table, proxies: Mapping[str, str]) -> None:
    for name, proxy in proxies.items():
        if table[proxy].gaps().mean() > FEW and not table[name].gaps().any():
            raise TwoPhaseError(
                f"proxies= names {proxy!r} as the cheap version of {name!r}, but only {proxy!r} has gaps. "
                "Swap them: the expensive variable comes first."
            )


def warn_of_copies(pairs: Sequence[Pair], outcome: Collection[str]) -> None:
    """A version that was corrected in the reviewed rows looks perfect, and no test can tell it from that.

    A time may well be right in every row while its event is not.
    """
    same = {x.name: np.array_equal(x.true, x.cheap) for x in pairs}
    outcome_differs = not all(same.get(name, True) for name in outcome)
    for x in pairs:
        if same[x.name] and (x.categorical or x.name not in outcome or not outcome_differs):
            warn(
                f"{x.proxy!r} equals {x.name!r} in every row of phase II, so the update takes it as true for "
                "everyone. If it was corrected by the review, the estimates are biased: use it as it stood "
                "before."
            )


def pair(name: str, proxy: str, true: Column, cheap: Column) -> Pair:
    """Of phase II's rows, coded alike."""
    positive = None
    if isinstance(true, Labels) and isinstance(cheap, Labels) and len(levels := true.used()) == 2:
        positive = levels[0] if happened(levels) == levels[0] else levels[1]
        order = (*(level for level in true.levels if level != positive), positive)
        true, cheap = true.recode(order), cheap.recode(order)
    values = [x.codes.astype(float) if isinstance(x, Labels) else x.values for x in (true, cheap)]
    categorical = isinstance(true, Labels)
    if isinstance(true, Numbers) and (two := two_values(values[0])) is not None:
        positive, categorical = true.logical or as_level(two[1]), bool(np.isin(values[1], two).all())
    return Pair(name, proxy, values[0], values[1], categorical, None if positive is None else str(positive))


def _outcome_columns(outcome: Response) -> dict[str, Array]:
    """Under a log link, a count follows its cheap version's logarithm, which includes the exposure."""
    y = outcome.values
    columns = {"cheap outcome": y}
    if outcome.binary is None and (y >= 0).all() and (y % 1 == 0).all():
        columns |= {"cheap outcome > 0": 1.0 * (y > 0), "log(cheap outcome)": np.log(np.maximum(y, 1))}
    return columns if outcome.offset is None else columns | {"offset": outcome.offset}


def with_stand_ins(study: Study, stand_ins: StandIns, replaced: Array, usable: Array) -> Study:
    """`replaced` and `usable` mark the model's columns that use a cheap version, and that lack none."""
    covariates, predictors = study.covariates, study.predictors
    added = {f"cheap {covariates.names[j]}": stand_ins.columns[j] for j in np.flatnonzero(replaced & usable)}
    count, outcome = len(added), stand_ins.outcome
    if outcome is not None and outcome.event is None:
        added |= _outcome_columns(outcome)
    joined = Predictors(
        (*predictors.names, *added),
        np.vstack([predictors.values, *added.values()]),
        np.concatenate([predictors.auxiliary, np.ones(len(added), dtype=bool)]),
    )
    default = None
    if outcome is not None:
        # What predicts the outcome, its cheap version included, would leave nothing of it to explain.
        default = np.concatenate([~predictors.auxiliary, np.arange(len(added)) < count])
    whole = usable.all() and (study.validated is None or outcome is not None)
    return replace(
        study,
        response=outcome or study.response,
        predictors=joined,
        default=study.default if default is None else default,
        naive=stand_ins.columns if whole else None,
    )

"""Table 1: the cohort, phase II, and the cohort as phase II estimates it."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from .._columns.values import Column, Labels, as_labels, as_numbers, listing, two_values
from .._errors import TwoPhaseError, warn
from .._formula.weighted import weighted_quantiles
from .._reading.roster import varies_within
from .._study import Array
from .base import Estimand, Fitted, interval

_QUARTILES = {"median": 0.5, "q1": 0.25, "q3": 0.75}
_NO_CHANCE = "Left out: no chance of phase II"


def _indicators(column: Column) -> dict[str, Array] | None:
    """By level, with NaN for a gap. None for a continuous variable."""
    if not isinstance(column, Labels) and two_values(column.values[~column.gaps()]) is None:
        return None
    labels = as_labels(column)
    return {
        str(level): np.where(labels.gaps(), np.nan, labels.codes == labels.levels.index(level))
        for level in labels.used()
    }


def _moments(values: Array, weights: Array) -> tuple[float, float]:
    seen = ~np.isnan(values) & (weights > 0)
    if (count := seen.sum()) < 2:
        return (values[seen].mean() if seen.any() else np.nan), np.nan
    mean = np.average(values[seen], weights=weights[seen])
    variance = np.average((values[seen] - mean) ** 2, weights=weights[seen])
    return mean, np.sqrt(variance * count / (count - 1))


def _quartiles(values: Array, weights: Array) -> Array:
    seen = ~np.isnan(values) & (weights > 0)
    probs = np.array(list(_QUARTILES.values()))
    return weighted_quantiles(values[seen], weights[seen], probs) if seen.any() else probs * np.nan


def known_for_all(fitted: Fitted, name: str, column: Column) -> bool:
    outside = column.gaps()[fitted.cohort.m :]
    return name not in fitted.reading.expensive and not (len(outside) and outside.all())


def warn_of_changes(fitted: Fitted, columns: dict[str, Column]) -> None:
    if (subjects := fitted.cohort.family.subjects) is None:
        return
    numbers = {k: x.codes if isinstance(x, Labels) else np.nan_to_num(x.values) for k, x in columns.items()}
    if changing := [name for name, values in numbers.items() if varies_within(subjects, values).any()]:
        warn(f"Each subject is described by its earliest row, and later rows differ in {listing(changing)}.")


def describe(
    fitted: Fitted, columns: dict[str, Column], inside: Array, alpha: float, medians: Collection[str]
) -> Iterator[dict[str, Any]]:
    """The rows for one group. `columns` and `inside` are over all rows; each subject's first counts."""
    design, m = fitted.design, fitted.cohort.m
    once: Array = inside * fitted.first_rows
    scale, known = design.frame.scale, design.frame.units.complete
    weights = (
        design.row_counts[0] * once * scale,
        once[:m],
        fitted.row_weights(fitted.weighting)[0] * once[:m] * scale,
    )

    def row(name: str, level: str, statistic: str, figures: list[Any], whole: bool) -> dict[str, Any]:
        figures[0] = figures[0] if whole and known else np.nan
        labels = {"variable": name, "level": level, "statistic": statistic}
        return labels | dict(zip(("cohort", "phase2", "estimate"), figures, strict=True))

    def means_of(name: str, column: Column, whole: bool) -> Iterator[dict[str, Any]]:
        levels, seen = _indicators(column), ~column.gaps()[:m]
        for level, values in (levels or {"": as_numbers(column)}).items():
            means, spreads = np.transpose([_moments(values[: len(w)], w) for w in weights]).tolist()
            slopes = np.nan_to_num(values[:m] - means[2]) * once[:m] * seen * scale / (weights[2] @ seen)
            own = fitted.influence(slopes[None], fitted.weighting)
            estimand = Estimand(np.array(means[2:]), np.zeros((1, len(fitted.estimate.params))), own)
            found = interval(
                estimand.value, fitted.uncertainty(estimand), alpha, "logit" if levels else "plain"
            )
            limits = {key: found[key][0] for key in ("std_error", "conf_low", "conf_high")}
            if levels:
                yield row(name, level, "n", [np.nansum(values[: len(w)] * w) for w in weights], whole)
            yield row(name, level, "proportion" if levels else "mean", means, whole) | limits
            if not levels:
                yield row(name, level, "sd", spreads, whole)

    def quartiles_of(name: str, column: Column, whole: bool) -> Iterator[dict[str, Any]]:
        if _indicators(column):
            raise TwoPhaseError(f"medians= names {name!r}, which is counted by its levels.")
        figures = np.transpose([_quartiles(as_numbers(column)[: len(w)], w) for w in weights]).tolist()
        return (row(name, "", *pair, whole) for pair in zip(_QUARTILES, figures, strict=True))

    yield row("", "", "n", [x.sum() for x in weights], True)
    if known and (hopeless := once @ (design.row_counts[0] == 0)):
        yield row(_NO_CHANCE, "", "n", [hopeless, np.nan, np.nan], True)
    for name, column in columns.items():
        gaps, whole = column.gaps(), known_for_all(fitted, name, column)
        yield from (quartiles_of if name in medians else means_of)(name, column, whole)
        if gaps[: None if whole else m].any():
            yield row(name, "", "missing", [gaps[: len(w)] @ w for w in weights], whole)

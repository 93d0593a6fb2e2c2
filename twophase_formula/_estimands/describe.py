"""Table 1: the cohort, phase II, and the cohort as phase II estimates it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._columns.values import Column, Labels, as_labels, as_numbers, listing, two_values
from .._errors import warn
from .._reading.roster import varies_within
from .._study import Array
from .base import Estimand, Fitted, interval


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
    fitted: Fitted, columns: dict[str, Column], inside: Array, alpha: float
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

    yield row("", "", "n", [x.sum() for x in weights], True)
    for name, column in columns.items():
        gaps = column.gaps()
        whole = known_for_all(fitted, name, column)
        levels = _indicators(column)
        for level, values in (levels or {"": as_numbers(column)}).items():
            moments = [_moments(values[: len(w)], w) for w in weights]
            means, spreads = np.transpose(moments).tolist()
            seen = once[:m] * ~gaps[:m]
            slopes = np.nan_to_num(values[:m] - means[2]) * seen * scale / (weights[2] @ ~gaps[:m])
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
        if gaps[: None if whole else m].any():
            yield row(name, "", "missing", [gaps[: len(w)] @ w for w in weights], whole)

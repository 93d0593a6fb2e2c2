"""Predictions for new subjects, with intervals."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import TwoPhaseError, warn
from .._families import family_for
from .._families.glm import Glm
from .._options.validators import one_of
from .._reading import NewData, Reading
from .._sampling import design_for
from .._study import Array
from .._update.hazard import HazardUpdate
from .._working.base import Cohort
from .inference import contrast_df, critical_values
from .record import Record

_DEFAULT_TIMES = 200


def row_labels(newdata: Any, count: int) -> pd.Index:
    return newdata.index.to_flat_index() if isinstance(newdata, pd.DataFrame) else pd.RangeIndex(count)


def predict_mean(
    record: Record, entry: Record, reading: Reading, new: NewData, scale: str, alpha: float
) -> Record:
    family = family_for(reading.study.response, record["model"]["family"], record["options"]["ties"])
    if not isinstance(family, Glm):
        raise TwoPhaseError(
            "A Cox model predicts survival at given times. Use predict_survival(newdata, times)."
        )
    rows = new.design.T
    eta = rows @ entry["params"] + (0.0 if new.offset is None else new.offset)
    error = np.sqrt(np.maximum((rows @ entry["covariance"] * rows).sum(-1), 0.0))
    margin = critical_values(alpha, contrast_df(entry, record["design"], rows)) * error
    low, high = eta - margin, eta + margin
    if one_of("scale", scale, ("response", "link")) == "response":
        (eta, slope), (low, _), (high, _) = map(family.inverse_link, (eta, low, high))
        error = error * slope
    return {"estimate": eta, "std_error": error, "conf_low": low, "conf_high": high}


class CumulativeHazard(NamedTuple):
    """Arrays are (subjects, times). The interval is symmetric on the log scale."""

    estimate: Array
    std_error: Array
    conf_low: Array
    conf_high: Array

    def survival(self) -> dict[str, Array]:
        estimate = np.exp(-self.estimate)
        error = np.where(estimate > 0, estimate * self.std_error, 0.0)
        return {
            "estimate": estimate,
            "std_error": error,
            "conf_low": np.exp(-self.conf_high),
            "conf_high": np.exp(-self.conf_low),
        }


def read_times(times: Any, name: str = "times") -> Array:
    """As the reader does for follow-up, this takes durations as days."""
    try:
        values = pd.Series(times if np.ndim(times) else [times])
        if values.dtype.kind == "m":
            values = values / pd.Timedelta(days=1)
        if values.dtype.kind in "iuf" and len(values):
            array = values.to_numpy(dtype=float, na_value=np.nan)
            if (np.isfinite(array) & (array >= 0)).all():
                return array
    except (TypeError, ValueError):
        pass
    raise TwoPhaseError(
        f"{name}= must be finite, non-negative numbers on the scale of follow-up, not {times!r}."
    )


class HazardPredictor:
    def __init__(self, record: Record, entry: Record, reading: Reading, update: bool) -> None:
        study, options = reading.study, record["options"]
        if study.response.event is None:
            raise TwoPhaseError(
                f"Survival curves need a Cox model, and this one is {record['model']['family']}. "
                "Use predict()."
            )
        cohort = Cohort.of(study, family_for(study.response, None, options["ties"]))
        self._entry, self._response, self._m = entry, study.response, cohort.m
        self._hazard = HazardUpdate(
            cohort,
            design_for(study.selection, cohort.n, cohort.m),
            entry["params"],
            entry["influence"],
            entry["residuals"],
            update=update,
            small_sample=options["small_sample"],
        )
        self.strata = study.response.baseline_labels

    def default_times(self, strata: Array, start: float | None = None) -> Array:
        """The start and phase II's event times, within the follow-up of all these strata; thinned if many."""
        first, last = zip(*map(self._follow_up, np.unique(strata)), strict=True)
        times = np.unique(np.concatenate([self._hazard.event_times(s) for s in np.unique(strata)]))
        begin = max(first) if start is None else start
        times = times[(begin < times) & (times <= min(last))]
        kept = np.linspace(0, len(times) - 1, min(len(times), _DEFAULT_TIMES)).round().astype(int)
        return np.concatenate([[begin], times[kept]])

    def _follow_up(self, stratum: int) -> tuple[float, float]:
        """Phase II's first entry and last exit."""
        response = self._response
        members = np.arange(self._m)
        if response.baseline is not None:
            members = members[response.baseline[: self._m] == stratum]
        if not len(members):
            raise TwoPhaseError(
                f"Nobody in the stratum {self.strata[stratum]} is in phase II, so it has no curve."
            )
        first = 0.0 if response.entry is None else response.entry[members].min()
        return float(first), float(response.values[members].max())

    def _check_range(self, stratum: int, earliest: float, latest: float) -> None:
        first, last = self._follow_up(stratum)
        where = f" in the stratum {self.strata[stratum]}" if self.strata else ""
        if earliest < first:
            warn(
                f"Phase II's follow-up{where} starts at {first:g}, so no risk before then is counted. "
                "times= and start= are on the time scale of Surv(), not measured from each subject's entry."
            )
        if latest > last:
            warn(f"Phase II's follow-up{where} ends at {last:g}. Later times only repeat the estimate there.")

    def predict(self, new: NewData, times: Array, start: float | None, alpha: float) -> CumulativeHazard:
        if start is not None and times.min() < start:
            raise TwoPhaseError(f"times= cannot be earlier than start={start:g}.")
        params, covariance = self._entry["params"], self._entry["covariance"]
        rows = new.design.T - self._hazard.centre
        risk = np.exp(rows @ params + (0.0 if new.offset is None else new.offset))[:, None]
        strata = np.zeros(len(rows), int) if new.baseline is None else new.baseline
        value, spread, critical = np.zeros((3, len(rows), len(times)))
        for stratum in np.unique(strata):
            self._check_range(stratum, times.min() if start is None else start, times.max())
            at = self._hazard.at(stratum, -np.inf if start is None else start, times)
            inside = strata == stratum
            total = np.where(at.value > 0, at.value, np.inf)
            x, mean, cross = rows[inside], at.drift / total[:, None], at.covariance / total[:, None]
            # The log hazard's variance, (x - mean)' V (x - mean) + 2 (x - mean)' cross + own, expanded.
            variance = (x @ covariance * x).sum(-1)[:, None] + 2 * x @ (cross - mean @ covariance).T
            variance += ((mean @ covariance - 2 * cross) * mean).sum(-1) + at.variance / total**2
            value[inside], spread[inside] = at.value, np.sqrt(np.maximum(variance, 0.0))
            critical[inside] = critical_values(alpha, at.df)
        estimate, factor = np.where(value > 0, value * risk, 0.0), np.exp(critical * spread)
        return CumulativeHazard(estimate, estimate * spread, estimate / factor, estimate * factor)

"""Predictions for new subjects, with intervals."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import TwoPhaseError, warn
from .._families.glm import Glm
from .._numerics.blocks import CELLS, spans
from .._options.validators import one_of
from .._reading import NewData
from .._study import Array
from .base import Estimand, Fitted, uncertainty
from .hazard import BaselineHazard
from .tails import critical_values

_DEFAULT_TIMES = 200
LEAST_DF = 10
"""Early on, a hazard's variance rests on a few events, but the log scale already allows for that."""


def row_labels(newdata: Any, count: int) -> pd.Index:
    return newdata.index.to_flat_index() if isinstance(newdata, pd.DataFrame) else pd.RangeIndex(count)


def predict_mean(fitted: Fitted, new: NewData, scale: str, alpha: float) -> dict[str, Array]:
    family, scale = fitted.cohort.phase2_family, one_of("scale", scale, ("response", "link"))
    if scale == "response" and not isinstance(family, Glm):
        raise TwoPhaseError(
            "A Cox model predicts survival at given times. Use predict_survival(newdata, times), or "
            'scale="link" for the linear predictor.'
        )
    eta = fitted.estimate.params @ new.design + (0.0 if new.offset is None else new.offset)
    error, df = fitted.uncertainty(Estimand(eta, new.design.T))
    margin = critical_values(alpha, df) * error
    low, high = eta - margin, eta + margin
    if scale == "response" and isinstance(family, Glm):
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
            if np.isfinite(array).all():
                return array
    except (TypeError, ValueError):
        pass
    raise TwoPhaseError(f"{name}= must be finite numbers on the scale of follow-up, not {times!r}.")


class HazardPredictor:
    def __init__(self, fitted: Fitted) -> None:
        study = fitted.reading.study
        if study.response.event is None:
            raise TwoPhaseError(
                f"Survival curves need a Cox model, and this one is {fitted.cohort.family.name}. Use "
                "predict()."
            )
        self.fitted, self.hazard, self.strata = fitted, BaselineHazard(fitted), study.response.baseline_labels
        self._response, self._m = study.phase2_response, study.n_phase2

    def chosen_times(self, new: NewData, times: Any, start: Any) -> tuple[Array, float | None]:
        start = None if start is None else float(read_times(start, "start")[0])
        if times is None:
            times = self.default_times(np.zeros(1, int) if new.baseline is None else new.baseline, start)
        times = read_times(times)
        if start is not None and times.min() < start:
            raise TwoPhaseError(f"times= cannot be earlier than start={start:g}.")
        return times, start

    def default_times(self, strata: Array, start: float | None = None) -> Array:
        """The start and phase II's event times, within the follow-up of all these strata; thinned if many."""
        first, last = zip(*map(self._follow_up, np.unique(strata)), strict=True)
        times = np.unique(np.concatenate([self.hazard.event_times(s) for s in np.unique(strata)]))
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
        # Times may be negative, as on a calendar scale. Follow-up then starts just before the earliest.
        earliest = response.values[members].min()
        origin = 0.0 if earliest >= 0 else np.nextafter(earliest, -np.inf)
        first = origin if response.entry is None else response.entry[members].min()
        return float(first), float(response.values[members].max())

    def check_range(self, stratum: int, times: Array, start: float | None) -> None:
        earliest, latest = times.min() if start is None else start, times.max()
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
        rows = new.design.T - self.hazard.centre
        eta = rows @ self.fitted.estimate.params + (0.0 if new.offset is None else new.offset)
        strata = np.zeros(len(rows), int) if new.baseline is None else new.baseline
        # The bootstrap's degrees of freedom are those of its draws, which the hazard does not use.
        entry = replace(self.fitted.estimate, fixed_df=None if self.fitted.small_sample else np.inf)
        estimate, spread, critical = np.zeros((3, len(rows), len(times)))
        for stratum in np.unique(strata):
            self.check_range(stratum, times, start)
            inside = strata == stratum
            for part in spans(len(times), 2 * CELLS // max(self._m, rows.size)):
                at = self.hazard.at(stratum, -np.inf if start is None else start, times[part])
                logs = Estimand(
                    eta[inside, None] + np.log(at.value), rows[inside, None] - at.drift, at.influence
                )
                spread[inside, part], df = uncertainty(logs, entry, self.fitted.design.variance)
                estimate[inside, part] = np.exp(logs.value)
                critical[inside, part] = critical_values(alpha, np.maximum(df, LEAST_DF))
        factor = np.exp(critical * spread)
        return CumulativeHazard(estimate, estimate * spread, estimate / factor, estimate * factor)

"""The cohort's mean outcome, or its risk, were everyone given one value of a variable."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._columns.table import frame_from_columns
from .._families.glm import Glm
from .._reading import NewData
from .._sampling.variance import Influence
from .._study import Array
from .base import Estimand, Fitted, interval
from .contrasts import measured
from .prediction import HazardPredictor


def everyone_given(fitted: Fitted, name: str, values: Sequence[object]) -> list[NewData]:
    """For each value: the whole cohort, or phase II if other expensive covariates remain."""
    reading = fitted.reading
    measured(reading, name)
    others = set(reading.expensive).intersection(reading._model.covariates.columns) - {name}
    whole = not others and fitted.design.frame.units.complete
    frame = frame_from_columns(reading.columns()).iloc[
        reading.study.rows[: None if whole else fitted.cohort.m]
    ]
    return [reading.encode(frame.assign(**{name: value})) for value in values]


class _Average:
    """A mean over the cohort, of values that are known for all its rows or for phase II's only."""

    def __init__(self, fitted: Fitted, count: int) -> None:
        self._fitted, self._whole = fitted, count == fitted.cohort.n and fitted.design.frame.units.complete
        # A survival model's subject is taken as it was at the start. Other models have a mean for each row.
        counted = fitted.first_rows if fitted.cohort.family.shift_invariant else np.ones(count)
        weights = fitted.design.row_counts if self._whole else fitted.row_weights(fitted.weighting)
        self._counted, weights = counted[:count], weights[0]
        self._total = weights @ self._counted
        self.shares = weights * self._counted / self._total

    def influence(self, values: Array) -> Influence:
        centred = (values - (values @ self.shares)[:, None]) * self._counted / self._total
        fitted, known = self._fitted, centred if self._whole else None
        return fitted.influence(centred[:, : fitted.cohort.m], fitted.weighting, known)


def _linear_predictors(
    fitted: Fitted, given: Sequence[NewData], centre: Array | float = 0.0
) -> tuple[Array, Array]:
    columns = np.stack([new.design.T - centre for new in given])
    offsets = np.array([np.zeros(columns.shape[1]) if new.offset is None else new.offset for new in given])
    return columns, columns @ fitted.estimate.params + offsets


def means(fitted: Fitted, given: Sequence[NewData]) -> Estimand:
    family, (columns, eta) = fitted.cohort.phase2_family, _linear_predictors(fitted, given)
    assert isinstance(family, Glm)
    average, (mean, slope) = _Average(fitted, eta.shape[1]), family.inverse_link(eta)
    gradient = np.einsum("kn,knp->kp", slope * average.shares, columns)
    return Estimand(mean @ average.shares, gradient, average.influence(mean))


def risks(
    fitted: Fitted, predictor: HazardPredictor, given: Sequence[NewData], times: Array, start: float | None
) -> Iterator[Estimand]:
    """One for each time."""
    columns, eta = _linear_predictors(fitted, given, predictor.hazard.centre)
    average, count = _Average(fitted, eta.shape[1]), eta.shape[1]
    strata = np.zeros(count, int) if given[0].baseline is None else given[0].baseline
    codes, strata = np.unique(strata, return_inverse=True)
    for code in codes:
        predictor.check_range(code, times, start)
    for time in times:
        at = [predictor.hazard.at(code, -np.inf if start is None else start, time[None]) for code in codes]
        hazard = np.concatenate([part.value for part in at])[strata] * np.exp(eta)
        risk, slope = -np.expm1(-hazard), hazard * np.exp(-hazard) * average.shares
        own, gradient = average.influence(risk), np.einsum("kn,knp->kp", slope, columns)
        for share, part in zip(np.array([np.bincount(strata, row) for row in slope]).T, at, strict=True):
            own = own.plus(part.influence.mapped(share[:, None]))
            gradient = gradient - share[:, None] * part.drift
        yield Estimand(risk @ average.shares, gradient, own)


def compared(fitted: Fitted, estimand: Estimand, alpha: float) -> Iterator[tuple[str, dict[str, Array]]]:
    """The values, and then each later one less the first, and over it."""
    value, name = estimand.value, fitted.cohort.family.name
    scale = {"linear": "plain", "poisson": "log"}.get(name, "logit")
    own = interval(value, fitted.uncertainty(estimand), alpha, scale)
    yield "risk" if scale == "logit" else "mean", own | {"p_value": np.full(len(value), np.nan)}
    later, first = np.eye(len(value))[1:], np.eye(len(value))[:1]
    if len(later):
        difference = estimand.mapped(value[1:] - value[0], later - first)
        yield "difference", interval(difference.value, fitted.uncertainty(difference), alpha)
    if len(later) and (own["conf_low"] > 0).all():
        ratios = value[1:] / value[0]
        ratio = estimand.mapped(ratios, (later - ratios[:, None] * first) / value[0])
        yield "ratio", interval(ratios, fitted.uncertainty(ratio), alpha, "log")

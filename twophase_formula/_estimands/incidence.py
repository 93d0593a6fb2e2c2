"""Cumulative incidence under competing risks, from a Cox model for each cause."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from .._numerics.blocks import CELLS, spans
from .._reading import NewData
from .._sampling.variance import Influence
from .._study import Array
from .base import Estimand, Uncertainty
from .prediction import LEAST_DF, HazardPredictor


def _curves(jumps: Array, reached: Array) -> tuple[Array, Array]:
    """From each cause's (K, U) jumps in hazard: the (K, T) incidences, and their (K, K, T, U) derivatives.

    `reached` (T, U) says which jumps come by each time. Survival is exp(-hazard), as in R's multi-state
    `survfit`, so the incidences and it add up to 1.
    """
    total = np.maximum(jumps.sum(0), 1e-300)
    before, leaving = np.exp(total - np.cumsum(total)), -np.expm1(-total) / total
    bend = np.where(total > 1e-6, (np.exp(-total) - leaving) / np.maximum(total, 1e-6), -0.5)
    steps = before * leaving * jumps
    incidence = steps @ reached.T
    shared = (before * bend * jumps + np.cumsum(steps, axis=-1))[:, None] - incidence[..., None]
    return incidence, (shared[:, None] + np.eye(len(jumps))[..., None, None] * before * leaving) * reached


def cumulative_incidence(
    predictors: Sequence[HazardPredictor],
    encoded: Sequence[NewData],
    row: int,
    times: Array,
    start: float | None,
) -> tuple[Array, Uncertainty]:
    """(K, T) for one row of new data, which each cause's fit has encoded."""
    variance, begin = predictors[0].fitted.design.variance, -np.inf if start is None else start
    strata = [0 if new.baseline is None else new.baseline[row] for new in encoded]
    for predictor, stratum in zip(predictors, strata, strict=True):
        predictor.check_range(stratum, times, start)
    events = [p.hazard.martingales for p in predictors]
    chosen = [(e.strata == stratum) & (e.times > begin) for e, stratum in zip(events, strata, strict=True)]
    distinct = np.unique(np.concatenate([e.times for e in events]))
    places = [np.searchsorted(distinct, e.times) for e in events]
    columns = [new.design[:, row] - p.hazard.centre for p, new in zip(predictors, encoded, strict=True)]
    offsets = [0.0 if new.offset is None else new.offset[row] for new in encoded]
    risks = [
        c * np.exp(x @ p.fitted.estimate.params + o)
        for p, c, x, o in zip(predictors, chosen, columns, offsets, strict=True)
    ]
    rises = [risk * e.hazard.increments[0, 0] for risk, e in zip(risks, events, strict=True)]
    jumps = np.array(
        [np.bincount(place, rise, len(distinct)) for place, rise in zip(places, rises, strict=True)]
    )

    def through(c: int, slopes: Array) -> Influence:
        """Of the incidences, by way of cause c's hazard and coefficients."""
        fitted, slopes = predictors[c].fitted, slopes[:, c].reshape(-1, len(distinct))[:, places[c]]
        gradient = slopes * rises[c] @ (columns[c] - events[c].hazard.means[0].T)
        own = fitted.influence(events[c].over(slopes * risks[c])[0], predictors[c].hazard.weighting)
        return Estimand(gradient[:, 0], gradient, own).influence(fitted.estimate)

    found = []
    for part in spans(len(times), CELLS // variance.size):
        incidence, slopes = _curves(jumps, distinct <= times[part, None])
        influence = reduce(Influence.plus, (through(c, slopes) for c in range(len(events))))
        spread = np.sqrt(variance.variances(influence)), np.maximum(variance.df(influence), LEAST_DF)
        found.append([incidence, *(x.reshape(incidence.shape) for x in spread)])
    incidence, std_error, df = np.concatenate(found, axis=-1)
    return incidence, Uncertainty(std_error, df if predictors[0].fitted.small_sample else df * np.inf)

"""The update of a Cox model's cumulative baseline hazard.

The hazard's influence function is regressed on working scores, as the coefficients' is. The scores are
the default working model's martingale residuals over a few intervals of time. One regression serves all
times, so it can be applied as a factor on the sampling weights, and the curve stays monotone.
"""

from typing import NamedTuple

import numpy as np

from .._families.cox import Cox, Hazard
from .._families.weighted import fit_weighted
from .._numerics.blocks import spans
from .._numerics.linalg import combine
from .._sampling.base import Design
from .._study import Array
from .._working.base import Cohort
from .estimate import effective_df
from .projection import Scores, prepare, project
from .reach import shortened

_MOST_INTERVALS = 4
_EVENTS_PER_INTERVAL = 20
_MOST_STRATA = 8
_LEAST_DF = 10
"""Early on, the variance rests on a few events, but the log scale already allows for that."""


class HazardAt(NamedTuple):
    """At T times, for a subject whose covariates are `HazardUpdate.centre`."""

    value: Array
    """(T,)"""
    drift: Array
    """(T, p): minus the derivative of the value in the coefficients."""
    variance: Array
    """(T,) were the coefficients known."""
    covariance: Array
    """(T, p) of that part of the error with the coefficients."""
    df: Array


class _Martingales:
    """Integrals of dM / S0 over sets of events: the influence function of the hazard that they add up to."""

    def __init__(self, family: Cox, design: Array, weights: Array, eta: Array) -> None:
        self._sets, self._risk = family.sets, np.exp(eta)
        self.hazard: Hazard = family.hazard(
            family.sets.ties(weights), weights, self._risk, design * self._risk
        )
        response, events = family.response, family.sets.events
        self.times = response.values[events]
        self.strata = np.zeros(len(events), int) if response.baseline is None else response.baseline[events]

    def over(self, chosen: Array) -> Array:
        """(1, r, subjects), for (r, events) booleans."""
        ties, total, increments, _ = self.hazard
        observed = self._sets.at_own_event(chosen / total, ties)
        return observed - self._risk[:, None] * self._sets.integrate(chosen * increments / total, ties)


def _working_scores(cohort: Cohort, design: Design) -> Scores:
    family = cohort.family
    assert isinstance(family, Cox)
    ones = np.ones((1, cohort.n))
    fit = fit_weighted(family, cohort.predictors, ones, intercept=False, rescue=True)
    martingales = _Martingales(family, fit.design[:, :0], ones, fit.eta - fit.eta.mean())
    measured, times = family.sets.events < cohort.m, martingales.times
    strata = martingales.strata * (martingales.strata.max() < _MOST_STRATA)
    windows = []
    for stratum in np.unique(strata[measured]):
        inside = strata == stratum
        count = int(np.clip((inside & measured).sum() // _EVENTS_PER_INTERVAL, 1, _MOST_INTERVALS))
        # Cumulative windows span the same space as intervals. The sparse tail of follow-up is left out.
        ends = np.quantile(times[inside], 0.95 * np.arange(1, count + 1) / count, method="inverted_cdf")
        windows.append(inside & (times <= ends[:, None]))
    scores = np.nan_to_num(martingales.over(np.vstack(windows)), posinf=0.0, neginf=0.0)
    return prepare(shortened(scores, design), design)


class HazardUpdate:
    """`influence` and `residuals`, (p, m), are those of the coefficients `params`."""

    def __init__(
        self,
        cohort: Cohort,
        design: Design,
        params: Array,
        influence: Array,
        residuals: Array,
        *,
        update: bool,
        small_sample: bool,
    ) -> None:
        family = cohort.phase2_family
        assert isinstance(family, Cox)
        self._design, self._influence, self._residuals = design, influence, residuals
        self._metric = np.ones((1, 1, 1)) if small_sample else None
        self._scores: list[Scores] = []
        weights = design.weights[None]
        if update:
            scores = _working_scores(cohort, design)
            step = project(np.zeros((1, 1, design.m)), [scores], design, self._metric)
            if step.rank[0] <= design.free_subjects / 2:
                self._scores, weights = [scores], weights * np.exp(step.calibration - 1.0)
        self.centre = cohort.observed[0] @ design.weights / design.weights.sum()
        columns = cohort.observed - self.centre[:, None]
        self._martingales = _Martingales(
            family, columns, weights, family.with_offset(combine(params[None], columns))
        )

    def event_times(self, stratum: int) -> Array:
        return np.unique(self._martingales.times[self._martingales.strata == stratum])

    def at(self, stratum: int, start: float, times: Array) -> HazardAt:
        """The hazard accumulated after `start` and up to each time."""
        parts = [self._at(stratum, start, times[part]) for part in spans(len(times), 2**21 // self._design.m)]
        return HazardAt(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def _at(self, stratum: int, start: float, times: Array) -> HazardAt:
        martingales, design = self._martingales, self._design
        chosen = (
            (martingales.strata == stratum)
            & (martingales.times > start)
            & (martingales.times <= times[:, None])
        )
        increments = chosen * martingales.hazard.increments[0]
        influence = martingales.over(chosen)
        residuals = design.centre(influence)
        if self._scores:
            step = project(residuals, self._scores, design, self._metric)
            residuals = step.residuals if self._metric is None else step.corrected_residuals
        phase1, phase2 = influence[0] * design.weights, residuals[0] * design.variance_weights
        contributions = phase1 * influence[0] + phase2 * residuals[0]
        return HazardAt(
            increments.sum(-1),
            increments @ martingales.hazard.means[0].T,
            contributions.sum(-1),
            phase1 @ self._influence.T + phase2 @ self._residuals.T,
            np.full(len(times), np.inf)
            if self._metric is None
            else np.maximum(effective_df(contributions), _LEAST_DF),
        )

"""A Cox model's cumulative baseline hazard under a fit's weights.

Those weights are balanced for the coefficients, and say little about how many events there were. So they
are also balanced on the default working model's martingale residuals over a few intervals of time. One set
of weights serves all times, and the curve stays monotone.
"""

from typing import NamedTuple

import numpy as np

from .._families.cox import Cox, Hazard
from .._families.weighted import fit_weighted
from .._numerics.linalg import combine
from .._sampling.base import Design
from .._sampling.variance import Influence
from .._study import Array
from .._working.base import Cohort
from .reach import shortened
from .scores import Scores, prepare
from .weighting import Weighting

_MOST_INTERVALS = 4
_EVENTS_PER_INTERVAL = 20
_MOST_STRATA = 8


class HazardAt(NamedTuple):
    """At T times, for a subject whose covariates are `BaselineHazard.centre`."""

    value: Array
    """(T,)"""
    drift: Array
    """(T, p): minus the derivative of its logarithm in the coefficients."""
    influence: Influence
    """(T, m) of its logarithm, were the coefficients known."""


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


def hazard_scores(cohort: Cohort, design: Design) -> Scores:
    family = cohort.family
    assert isinstance(family, Cox)
    counts = design.row_counts
    fit = fit_weighted(family, cohort.predictors[:, cohort.default], counts, intercept=False, rescue=True)
    martingales = _Martingales(family, fit.design[:, :0], counts, fit.eta - fit.eta.mean())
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
    return prepare(shortened(design.frame.cohort.totals(scores), design), design)


class BaselineHazard:
    def __init__(self, cohort: Cohort, design: Design, params: Array, weighting: Weighting) -> None:
        family = cohort.phase2_family
        assert isinstance(family, Cox)
        self._design, self._weighting = design, weighting
        self.centre = cohort.observed[0] @ design.row_weights[0] / design.row_weights.sum()
        columns = cohort.observed - self.centre[:, None]
        eta = family.with_offset(combine(params[None], columns))
        self._martingales = _Martingales(
            family, columns, design.frame.phase2.weighted(weighting.weights), eta
        )

    def event_times(self, stratum: int) -> Array:
        return np.unique(self._martingales.times[self._martingales.strata == stratum])

    def at(self, stratum: int, start: float, times: Array) -> HazardAt:
        """The hazard accumulated after `start` and up to each time."""
        martingales = self._martingales
        chosen = (martingales.strata == stratum) & (martingales.times > start)
        chosen = chosen & (martingales.times <= times[:, None])
        increments = chosen * martingales.hazard.increments[0]
        value = increments.sum(-1)
        total = np.where(value > 0, value, np.inf)[:, None]
        phase1, phase2 = self._weighting.influence(martingales.over(chosen) / total, self._design)
        return HazardAt(
            value, increments @ martingales.hazard.means[0].T / total, Influence(phase1[0], phase2[0])
        )

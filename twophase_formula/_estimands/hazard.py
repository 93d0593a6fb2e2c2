"""A Cox model's cumulative baseline hazard under a fit's weights.

Those weights are balanced for the coefficients, and say little about how many events there were. So they
are also balanced on the default working model's martingale residuals over a few intervals of time. One set
of weights serves all times, and the curve stays monotone.
"""

from typing import NamedTuple

import numpy as np

from .._families.cox import Cox, Hazard
from .._numerics.linalg import combine
from .._sampling.variance import Influence
from .._study import Array
from .base import Fitted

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


class Martingales:
    """Integrals of dM / S0 over sets of events: the influence function of the hazard that they add up to."""

    def __init__(self, family: Cox, design: Array, weights: Array, eta: Array) -> None:
        self._sets, self._risk = family.sets, np.exp(eta)
        self.hazard: Hazard = family.hazard(family.sets.ties(weights), weights * self._risk, design)
        response, events = family.response, family.sets.events
        self.times = response.values[events]
        self.strata = np.zeros(len(events), int) if response.baseline is None else response.baseline[events]

    def over(self, chosen: Array) -> Array:
        """(1, r, subjects), for (r, events) multiples of the increments."""
        ties, total, increments, _ = self.hazard
        observed = self._sets.at_own_event(chosen / total, ties)
        return observed - self._risk[:, None] * self._sets.integrate(chosen * increments / total, ties)


def _working_scores(fitted: Fitted) -> Array | None:
    fit, cohort = fitted.working_fit, fitted.cohort
    if fit is None:
        return None
    family = fit.family
    assert isinstance(family, Cox)
    martingales = Martingales(family, fit.design[:, :0], fit.weights, fit.eta - fit.eta.mean())
    measured, times = family.sets.events < cohort.m, martingales.times
    strata = martingales.strata * (martingales.strata.max() < _MOST_STRATA)
    windows = []
    for stratum in np.unique(strata[measured]):
        inside = strata == stratum
        count = int(np.clip((inside & measured).sum() // _EVENTS_PER_INTERVAL, 1, _MOST_INTERVALS))
        # Cumulative windows span the same space as intervals. The sparse tail of follow-up is left out.
        ends = np.quantile(times[inside], 0.95 * np.arange(1, count + 1) / count, method="inverted_cdf")
        windows.append(inside & (times <= ends[:, None]))
    return martingales.over(np.vstack(windows)) if windows else None


class BaselineHazard:
    def __init__(self, fitted: Fitted) -> None:
        cohort, weights = fitted.cohort, fitted.design.row_weights[0]
        family = cohort.phase2_family
        assert isinstance(family, Cox)
        self._fitted, self.weighting = fitted, fitted.balanced_on(_working_scores(fitted))
        self.centre = cohort.observed[0] @ weights / weights.sum()
        columns = cohort.observed - self.centre[:, None]
        eta = family.with_offset(combine(fitted.estimate.params[None], columns))
        self.martingales = Martingales(family, columns, fitted.row_weights(self.weighting), eta)

    def event_times(self, stratum: int) -> Array:
        return np.unique(self.martingales.times[self.martingales.strata == stratum])

    def at(self, stratum: int, start: float, times: Array) -> HazardAt:
        """The hazard accumulated after `start` and up to each time."""
        martingales = self.martingales
        chosen = (martingales.strata == stratum) & (martingales.times > start)
        chosen = chosen & (martingales.times <= times[:, None])
        increments = chosen * martingales.hazard.increments[0]
        value = increments.sum(-1)
        total = np.where(value > 0, value, np.inf)[:, None]
        influence = self._fitted.influence(martingales.over(chosen)[0] / total, self.weighting)
        return HazardAt(value, increments @ martingales.hazard.means[0].T / total, influence)

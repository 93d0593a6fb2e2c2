"""Sums over Cox risk sets in linear time, with ties, delayed entry and baseline strata."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._numerics.groups import Groups, running
from .._study import Array, Response


class Ties(NamedTuple):
    """How weights spread over tied events: (B, 1, events), and then for those that are tied."""

    weight: Array
    """The event's weight; under Efron's method, the mean weight of its tied group."""
    fraction: Array | None = None
    """Under Efron's method, how much of the tied group has already left the risk set."""
    share: Array | None = None
    """One over the size of the tied group; zero for an event with no weight."""


def _by_strata(sums: Callable[[Array], Array], values: Array, strata: Sequence[Groups] | None) -> Array:
    """Running sums cross the strata, so each is first scaled to 1, or the largest would drown the rest.

    `strata` groups the values, and then the results.
    """
    if strata is None:
        return sums(values)
    scale = strata[0].totals(np.abs(values))
    return sums(values / strata[0].spread(np.where(scale > 0, scale, 1.0))) * strata[1].spread(scale)


class _Tail:
    """For each event, the sum over the subjects whose position lies beyond it."""

    def __init__(self, position: Array, n_events: int) -> None:
        self.position = position
        self._order = np.argsort(-position, kind="stable")
        self._count = len(position) - np.cumsum(np.bincount(position, minlength=n_events + 1))[:n_events]

    def __call__(self, values: Array) -> Array:
        return running(values.take(self._order, axis=-1)).take(self._count, axis=-1)


class RiskSets:
    """Events are ordered by baseline stratum and time, so each subject is at risk for one run of them.

    Methods take arrays shaped (B, r, subjects) or (B, r, events).
    """

    own_factor: Array | float = 1.0
    """(events,) multiplies a case's weight in the risk set of its own event."""

    def __init__(self, response: Response, event: Array, efron: bool) -> None:
        n = len(event)
        entry = np.full(1, -np.inf) if response.entry is None else response.entry
        times, ranks = np.unique(np.concatenate([response.values, entry]), return_inverse=True)
        base = np.zeros(n, int) if response.baseline is None else response.baseline.astype(int) * len(times)
        keys = base + ranks[:n]
        cases = np.flatnonzero(event)
        self.events = cases[np.argsort(keys[cases], kind="stable")]
        event_keys = keys[self.events]
        self._exit = _Tail(np.searchsorted(event_keys, keys, "right"), len(cases))
        first = np.searchsorted(event_keys, base + ranks[n:], "right")
        self._entry = _Tail(first, len(cases)) if first.any() else None
        groups = Groups(np.cumsum(np.diff(event_keys, prepend=-1) > 0) - 1)
        self._tied = np.flatnonzero(groups.spread(groups.sizes > 1) & efron)
        self._tied_cases = self.events[self._tied]
        self._groups = Groups(np.unique(event_keys[self._tied], return_inverse=True)[1])
        self._strata = None
        if response.baseline is not None:
            count = int(response.baseline.max()) + 1
            self._strata = Groups(response.baseline, count), Groups(response.baseline[self.events], count)

    def _tied_sum(self, values: Array) -> Array:
        return self._groups.spread(self._groups.totals(values))

    def _shared(self, values: Array, ties: Ties) -> Array:
        """Values at the events, averaged over each of Efron's tied groups."""
        if ties.share is None:
            return values
        shared = self._tied_sum(ties.share * values.take(self._tied, axis=-1))
        values = np.broadcast_to(values, (*shared.shape[:-1], len(self.events))).copy()
        values[..., self._tied] = shared
        return values

    def ties(self, weights: Array) -> Ties:
        weight = weights[:, None].take(self.events, axis=-1)
        if not len(self._tied):
            return Ties(weight)
        tied = weight.take(self._tied, axis=-1)
        present = (tied > 0).astype(float)
        share = present / np.maximum(self._tied_sum(present), 1.0)
        before = running(present)
        rank = before[..., :-1] - before.take(self._groups.spread(self._groups.first), axis=-1)
        weight[..., self._tied] = self._tied_sum(tied) * share
        return Ties(weight, rank * share, share)

    def _over_risk_sets(self, values: Array) -> Array:
        total = self._exit(values)
        return total if self._entry is None else total - self._entry(values)

    def _over_events(self, values: Array) -> Array:
        sums = running(values)
        total = sums.take(self._exit.position, axis=-1)
        return total if self._entry is None else total - sums.take(self._entry.position, axis=-1)

    def at_risk(self, values: Array, ties: Ties) -> Array:
        """For each event, the sum of `values` over its risk set."""
        total = _by_strata(self._over_risk_sets, values, self._strata)
        if ties.fraction is not None:
            total[..., self._tied] -= ties.fraction * self._tied_sum(values.take(self._tied_cases, axis=-1))
        if isinstance(self.own_factor, np.ndarray):
            total += self._shared((self.own_factor - 1.0) * values.take(self.events, axis=-1), ties)
        return total

    def integrate(self, increments: Array, ties: Ties) -> Array:
        """For each subject, the sum of `increments` over the events for which it was at risk."""
        total = _by_strata(self._over_events, increments, self._strata and self._strata[::-1])
        if ties.fraction is not None:
            total[..., self._tied_cases] -= self._tied_sum(ties.fraction * increments.take(self._tied, -1))
        if isinstance(self.own_factor, np.ndarray):
            total[..., self.events] += (self.own_factor - 1.0) * self._shared(increments, ties)
        return total

    def at_own_event(self, values: Array, ties: Ties) -> Array:
        """For each subject, `values` at its own event, averaged over Efron's ties; zero if censored."""
        result = np.zeros((*values.shape[:-1], len(self._exit.position)))
        result[..., self.events] = self._shared(values, ties)
        return result

    def pairs(self, most: int) -> tuple[Array, Array]:
        """Each event whose risk set has at most `most` subjects, repeated beside each of them."""
        size = self.at_risk(np.ones((1, 1, len(self._exit.position))), Ties(np.ones(1)))[0, 0]
        small = np.flatnonzero(size < most + 0.5)
        last = np.searchsorted(small, self._exit.position)
        counts = last - (0 if self._entry is None else np.searchsorted(small, self._entry.position))
        subjects = np.repeat(np.arange(len(counts)), counts)
        return small[np.arange(len(subjects)) + (last - np.cumsum(counts))[subjects]], subjects

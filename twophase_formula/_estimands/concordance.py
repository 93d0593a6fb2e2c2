"""Harrell's C, which for a binary outcome is the AUC, in n log n time."""

import numpy as np

from .._families.base import Family
from .._study import Array
from .base import Estimand, Fitted


def _running(weights: Array, groups: Array) -> Array:
    """The running total, which starts again whenever the group changes."""
    total, starts = np.cumsum(weights), np.flatnonzero(np.diff(groups, prepend=-1))
    return total - np.repeat((total - weights)[starts], np.diff(starts, append=len(groups)))


def _outranked(keys: Array, queries: Array, strata: Array, ranks: Array, weights: Array) -> Array:
    """(2, n) of those in an item's stratum with a key above its query: the weight below its rank, and all.

    A tied rank counts a half. Ranks must rise with the strata. Queries and keys go in one falling list, which
    is split on each bit of the ranks in turn.
    """
    n, span = len(keys), int(max(keys.max(), queries.max())) + 1
    items = np.argsort(-np.concatenate([strata * span + queries, strata * span + keys]), kind="stable")
    ranks, weights = ranks[items % n], weights[items % n] * (items >= n)
    found, below = np.empty((2, 2 * n)), np.zeros(2 * n)
    found[1, items] = _running(weights, strata[items % n])
    for bit in reversed(range(int(ranks.max()).bit_length())):
        upper = (ranks >> bit) & 1 == 1
        below += upper * _running(weights * ~upper, ranks >> (bit + 1))
        order = np.argsort(upper, kind="stable")
        items, ranks, weights, below = items[order], ranks[order], weights[order], below[order]
    found[0, items] = below + _running(weights, ranks) / 2
    return found[:, :n]


def _concordance(family: Family, eta: Array, weights: Array) -> tuple[float, Array]:
    """Its value, and its derivative in each row's weight."""
    response, n = family.response, len(eta)
    survival = response.event is not None
    event = family.outcome if survival else np.ones(n)
    times = response.values if survival else -family.outcome
    entry = np.zeros(0) if response.entry is None else response.entry
    order = np.unique(np.concatenate([times, entry]), return_inverse=True)[1]
    # A subject censored at an event's time outlives it. One that enters then was not at risk.
    ends, starts = 2 * order[:n] + (event == 0), 2 * order[n:] + 1
    strata = np.zeros(n, dtype=np.intp) if response.baseline is None else response.baseline.astype(np.intp)
    scores = np.unique(np.round((eta - eta.mean()) / (eta.std() or 1.0), 10), return_inverse=True)[1]
    ranks = np.unique(strata * n + scores, return_inverse=True)[1]
    top, flipped = 2 * order.max() + 1, (strata.max() - strata, ranks.max() - ranks)
    pairs = np.zeros((2, n))
    for sign, keys in ((1, ends), (-1, starts))[: 1 + bool(len(starts))]:
        pairs += sign * event * _outranked(keys, ends, strata, ranks, weights)
        pairs += sign * _outranked(top - ends, top - keys, *flipped, weights * event)
    concordant, comparable = pairs @ weights
    value = concordant / comparable
    return value, 2 * (pairs[0] - value * pairs[1]) / comparable


def concordance(fitted: Fitted) -> Estimand:
    """Of the fitted linear predictor, taken as given."""
    working, scores = fitted.working_fit, None
    if working is not None:
        scores = _concordance(working.family, working.eta[0], working.weights[0])[1][None, None]
    weighting = fitted.balanced_on(scores)
    family, params = fitted.cohort.phase2_family, fitted.estimate.params
    eta = family.with_offset(params @ fitted.cohort.observed[0])
    value, slopes = _concordance(family, eta, fitted.row_weights(weighting)[0])
    return Estimand(np.array([value]), np.zeros((1, len(params))), fitted.influence(slopes[None], weighting))

"""Harrell's C, which for a binary outcome is the AUC, in n log n time."""

import numpy as np

from .._families.base import Family
from .._study import Array
from .base import Estimand, Fitted


def _beyond(keys: Array, queries: Array, groups: Array, weights: Array) -> Array:
    """For each item, the weight of those in its group whose key is above its query."""
    span = int(max(keys.max(), queries.max())) + 2
    places = groups * span + keys
    order = np.argsort(places)
    running = np.concatenate([[0.0], np.cumsum(weights[order])])
    low, high = (np.searchsorted(places[order], groups * span + x, "right") for x in (queries, span - 1))
    return running[high] - running[low]


def _outranked(keys: Array, queries: Array, strata: Array, ranks: Array, weights: Array) -> Array:
    """(2, n) among those of an item's stratum beyond its query: the weight below its rank, and of all.

    A tied rank counts a half. Ranks must rise with the strata. Each bit of a rank is one level of a tree.
    """
    span = int(max(keys.max(), queries.max())) + 1
    keys, queries = strata * span + keys, strata * span + queries
    below = _beyond(keys, queries, ranks, weights) / 2
    for bit in range(int(ranks.max()).bit_length()):
        upper = (ranks >> bit) & 1
        below += upper * _beyond(keys, queries, ranks >> (bit + 1), weights * (1 - upper))
    return np.stack([below, _beyond(keys, queries, strata, weights)])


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

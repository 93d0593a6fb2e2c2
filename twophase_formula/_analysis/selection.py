"""Whether weighted phase II differs from the cohort in the outcome's level or spread. It needs no fit."""

import numpy as np

from .._families.base import Family
from .._sampling.base import Design
from .._study import Array, Study
from .._update.scores import check_balance
from .._working.base import Cohort

_LEVEL = {False: 1e-3, True: 1e-5}
"""By whether a design was stated: it takes more evidence to contradict the analyst."""
_CURE = {
    False: "but no design was given. Name the sampling strata with strata= (the event indicator, in a "
    "case-cohort study), or use design= (in a nested case-control study), prob= or selection=",
    True: "in a way that the stated design does not explain. Check strata=, design=, prob= or selection=",
}


def _features(family: Family) -> Array:
    # A subject with start-stop rows is judged by its last, so that splitting follow-up changes nothing.
    ends, counted = family.response.values, np.ones(len(family.outcome))
    if family.subjects is not None and family.response.entry is not None:
        latest = np.full(len(family.subjects.sizes), -np.inf)
        np.maximum.at(latest, family.subjects.codes, ends)
        counted = 1.0 * (ends == family.subjects.spread(latest))
    codes = np.unique(ends, return_inverse=True)[1]
    counts = np.bincount(codes, counted)
    rank = ((np.cumsum(counts) - counts / 2) / counted.sum() - 0.5)[codes] * counted
    features = np.stack([rank, rank**2] if family.events is None else [family.events, rank, rank**2])
    return features - features.sum(-1, keepdims=True) * counted / counted.sum()


def selection_warnings(study: Study, cohort: Cohort, design: Design) -> list[list[str]]:
    """None or one, for each of the design's samples."""
    if cohort.m == cohort.n or not design.frame.units.complete or cohort.default is None:
        return [[] for _ in design.row_weights]
    stated, label = bool(study.selection.label), cohort.family.response.label
    test = check_balance(design.frame.cohort.totals(_features(cohort.family)[None]), design)
    return [
        [
            f"Selection into phase II depends on the outcome {label} (p = {p:.1g}), {_CURE[stated]}. "
            "Otherwise the estimates may be biased."
        ]
        * (p < _LEVEL[stated])
        for p in test.p_value.tolist()
    ]

"""Auxiliary variables that are copies of an expensive one in phase II."""

import numpy as np

from .._numerics.linalg import stack
from .._sampling.base import Design
from .._study import Array
from .._update.scores import check_balance
from .._working.base import Cohort, Sample
from .._working.outcome import DefaultScore


def is_copy(cohort: Cohort, predictor: int) -> Array:
    """(B,) whether it orders phase II just as an expensive variable or column does, ties included."""
    column = cohort.measured(cohort.predictors[:, predictor, None])
    expensive = stack(
        [cohort.observed[:, cohort.basis_index > 0], *(values[:, None] for values in cohort.values)]
    )
    if cohort.validated:
        expensive = stack([expensive, cohort.phase2_family.outcome[None, None]])
    order, expensive = np.argsort(column), cohort.measured(expensive)
    ours, theirs = (np.sign(np.diff(np.take_along_axis(x, order, -1))) for x in (column, expensive))
    return (ours == theirs).all(-1).any(-1) & ours.any((1, 2))


def copy_test(sample: Sample, design: Design, predictor: int) -> Array:
    """(B,) the p-value, by Bonferroni's rule, that phase II is like the cohort in three things.

    They are the predictor's level, its spread, and its score in the default working model.
    """
    cohort = sample.cohort
    centred = cohort.predictors[:, predictor] - cohort.predictors[:, predictor].mean(-1, keepdims=True)
    features = [centred, centred**2]
    if cohort.default is not None and cohort.default[predictor]:
        position = cohort.default[:predictor].sum() + (not cohort.family.shift_invariant)
        features.append(np.nan_to_num(DefaultScore(()).scores(sample)[:, position]))
    tests = (check_balance(design.frame.cohort.totals(x[:, None]), design) for x in features)
    return len(features) * np.min([test.p_value for test in tests], axis=0)

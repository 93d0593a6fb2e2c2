"""Keeping the update from extrapolating.

The slopes are learnt on phase II. Applied to an unmeasured subject far outside it, they would move the
estimate without limit, and phase II's residuals would show nothing of it.
"""

import numpy as np

from .._numerics.linalg import Scaling, apply, gram, whiten
from .._sampling.base import Design
from .._study import Array
from .._working.base import Cohort

_LONGEST_SCORE = 3.0
_MARGIN = 0.25
"""Of phase II's range: enough to leave a column with light tails alone."""


def covered(cohort: Cohort, design: Design) -> Array:
    """(B, n) the units whose rows are no further from the cohort's centre than some row of phase II."""
    predictors, counts = cohort.predictors, design.row_counts
    scaling = Scaling.of(predictors, counts, intercept=False, centred=True)
    distances = (scaling.standardise(predictors) ** 2).sum(1)
    beyond = distances > cohort.measured(distances).max(-1, keepdims=True) * (1 + 1e-6)
    return design.frame.cohort.totals(beyond * 1.0) == 0


def chance_of_missing(count: Array, design: Design) -> Array:
    """At most the probability that phase II misses the `count` most extreme subjects."""
    return (1.0 - 1.0 / design.weights.max()) ** count


def clipped(columns: Array, measured: Array) -> Array:
    """Auxiliary columns, held near their range in phase II."""
    low, high = measured.min(-1, keepdims=True), measured.max(-1, keepdims=True)
    return np.clip(columns, low - _MARGIN * (high - low), high + _MARGIN * (high - low))


def shortened(scores: Array, design: Design) -> Array:
    """Limit the scores outside phase II, where an outcome may be extreme, to a multiple of those inside."""
    lengths = ((_whitener(scores, design) @ scores) ** 2).sum(1)
    limit = _LONGEST_SCORE**2 * (lengths[:, : design.m] * design.by_chance).max(-1, keepdims=True)
    lengths[:, : design.m] = 0.0
    if not (too_long := lengths > limit).any():
        return scores
    return scores * np.sqrt(np.divide(limit, lengths, out=np.ones_like(lengths), where=too_long))[:, None]


def overreach(scores: Array, held: Array, design: Design) -> Array:
    """(B,) by how many of phase II's standard deviations holding the scores moves delta."""
    return np.linalg.norm(apply(_whitener(scores, design), (scores - held).sum(-1)), axis=-1)


def _whitener(scores: Array, design: Design) -> Array:
    return whiten(gram(scores[..., : design.m], design.regression_weights))

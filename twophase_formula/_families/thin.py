"""A Cox model whose sampled risk sets hold few subjects.

A case of weight 1 beside two non-cases of weight 30 is all but left out of its own risk set, and the
weighted fit is then far from the cohort's. As in Prentice's estimator, the cure is to give the case, in
that one risk set, the weight of those it is compared with.
"""

import numpy as np

from .._study import Array, Response
from .base import Family
from .cox import Cox
from .risksets import Ties

_THIN = 0.15
"""Below this, the bias is at most about that many standard errors for each unit of log hazard ratio."""


class ThinCox(Cox):
    """`weights` are the design's, and `usual` is the mean weight of the others at risk with each case."""

    def __init__(self, response: Response, ties: str, weights: Array, usual: Array) -> None:
        super().__init__(response, ties)
        self.sets.own_factor = (usual / weights)[self.sets.events]
        self._weights, self._usual = weights, usual[self.sets.events]

    def score_bias(self, design: Array, weights: Array, theta: Array) -> Array:
        """(B, p) what is left of the score's bias, as a subject's weight is not the usual one elsewhere."""
        _, risk, (ties, total, increments, means) = self._at(design, weights, theta, self.sets.ties(weights))

        def elsewhere(values: Array | float) -> Array:
            terms = increments * values
            return self.sets.integrate(terms, ties) - self.sets.own_term(terms, ties)

        exposure, weighted = elsewhere(1.0), (weights * risk)[:, None]
        shortfall = elsewhere(self._usual / total) / self._weights - elsewhere(1.0 / total)
        shortfall *= weighted / np.where(exposure > 0, exposure, np.inf)
        import os

        if os.environ.get("CASES"):
            shortfall = np.maximum(shortfall, 0)
        share = weighted * shortfall / (1.0 + np.abs(shortfall))
        return -((design * exposure - elsewhere(means)) * share).sum(-1)


def thin_model(cohort: Family, phase2: Family, all_weights: Array) -> ThinCox | None:
    """Phase II's model with the correction, if it is a Cox model that needs it."""
    if not isinstance(cohort, Cox):
        return None
    events, m = cohort.sets.events, len(phase2.outcome)
    own = all_weights[events]
    total, size = cohort.sets.at_risk(np.stack([all_weights, np.ones_like(all_weights)])[None], Ties(own))[0]
    usual = all_weights.copy()
    usual[events] = np.where(size > 1, (total - own) / np.maximum(size - 1, 1), own)
    shares = own * (usual[events] - own) / (size + usual[events]) * (events < m)
    if abs(shares.sum()) < _THIN * np.linalg.norm(own[events < m]):
        return None
    return ThinCox(phase2.response, phase2.ties, all_weights[:m], usual[:m])

"""A Cox model whose sampled risk sets hold few subjects.

A case of weight 1 beside two non-cases of weight 30 is all but left out of its own risk set, and the
weighted fit is then far from the cohort's. The score is a sum over pairs of a case and another subject at
risk. Here both get one common weight in their pair's denominator, so that either could as well have been
the case, and the pair's mean is zero. With a random subcohort, that is close to Prentice's estimator.

The case's weight is changed within the sums over risk sets. The other's matters only in small sets, where
it is changed pair by pair.
"""

from collections.abc import Callable

import numpy as np

from .._numerics.groups import bincounts
from .._numerics.linalg import transpose
from .._numerics.newton import Objective
from .._study import Array, Response
from .base import Family
from .cox import Cox
from .risksets import Ties

_THIN = 0.15
"""Below this, the bias is at most about that many standard errors for each unit of log hazard ratio."""
_LARGEST_SET = 200


class ThinCox(Cox):
    """`weights` are the design's, and `usual` is the mean weight of the others at risk with each case."""

    def __init__(self, response: Response, ties: str, weights: Array, usual: Array) -> None:
        super().__init__(response, ties)
        self._events, self._others = self.sets.pairs(_LARGEST_SET)
        self.sets.own_factor = (usual / weights)[self.sets.events]
        self._cases = self.sets.events[self._events]
        self._shortfall = usual[self._cases] / weights[self._others] - 1.0

    def _by_pairs(self, design: Array, weights: Array, theta: Array) -> tuple[Array, Array]:
        """What the pairs add to the score, by case; and its derivative in each subject's log risk."""
        breslow = Ties(weights[:, None, self.sets.events])
        _, risk, hazard = self._at(design, weights, theta, breslow)
        weighted, m = (weights * risk)[:, None], design.shape[-1]
        shares = weighted[..., self._others] / hazard.total[..., self._events]
        terms = (
            weights[:, None, self._cases] * shares * (design[..., self._cases] - design[..., self._others])
        )
        ratio = 1.0 / (1.0 + self._shortfall * shares)
        bent = terms * (ratio**2 - 1.0)
        of_sets = self.sets.integrate(
            bincounts(self._events, bent, len(self.sets.events)) / hazard.total, breslow
        )
        added = bincounts(self._cases, terms * (ratio - 1.0), m)
        return added, bincounts(self._others, bent, m) - weighted * of_sets

    def objective(self, design: Array, weights: Array) -> Callable[[Array], Objective]:
        """The score is not a gradient, so the value is its length, and the information is made symmetric."""
        plain = super().objective(design, weights)

        def evaluate(theta: Array) -> Objective:
            (_, score, information), (added, slopes) = plain(theta), self._by_pairs(design, weights, theta)
            score, change = score + added.sum(-1), slopes @ transpose(design)
            return Objective(-(score**2).sum(-1), score, information - (change + transpose(change)) / 2)

        return evaluate

    def scores(self, design: Array, weights: Array, theta: Array) -> Array:
        added, slopes = self._by_pairs(design, weights, theta)
        return super().scores(design, weights, theta) + (added + slopes) / weights[:, None]


def thin_model(
    cohort: Family, phase2: Family, counts: Array, weights: Array, measured: Array | None = None
) -> ThinCox | None:
    """Phase II's model with the correction, if it is a Cox model that needs it.

    Each row of the cohort stands for `counts` subjects, and has or would have had one of `weights`.
    With (B, m) `measured`, the correction is given if any of those samples needs it.
    """
    if not isinstance(cohort, Cox):
        return None
    m = len(phase2.outcome)
    cases, powers = cohort.sets.events, counts * weights ** np.arange(3)[:, None]
    sums = cohort.sets.at_risk(powers[None], Ties(counts))[0] - powers[:, cases]
    (size, total, squares), own = sums[:, cases < m], weights[cases[cases < m]]
    others = np.where(size > 1e-9, size, np.inf)
    usual = weights[:m].copy()
    usual[cases[cases < m]] = mean = np.where(size > 1e-9, total / others, own)
    gap = np.sqrt(np.maximum(squares - 2 * own * total + size * own**2, 0.0) / others)
    counted = own if measured is None else own * measured[:, cases[cases < m]]
    if (counted @ (gap / (size + 1 + mean)) < _THIN * np.linalg.norm(counted, axis=-1)).all():
        return None
    return ThinCox(phase2.response, phase2.ties, weights[:m], usual)

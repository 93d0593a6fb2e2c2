"""Simple random sampling within strata, which covers case-cohort and outcome-dependent designs."""

import numpy as np

from .._errors import TwoPhaseError
from .._numerics.groups import Groups
from .._numerics.linalg import gram
from .._study import Array
from .base import Design
from .frame import Frame


class Stratified(Design):
    def __init__(self, frame: Frame, strata: Array, labels: tuple[str, ...], description: str) -> None:
        super().__init__(frame, description)
        self.strata, self.labels, m = strata, labels, self.m
        self._cohort, self._phase2 = Groups(strata, len(labels)), Groups(strata[:m], len(labels))
        cohort, sampled = self._cohort.sizes, self._phase2.sizes
        if len(thin := np.flatnonzero(sampled < np.minimum(cohort, 2))):
            shown = "; ".join(f"{labels[h]} has {sampled[h]} of {cohort[h]}" for h in thin[:5])
            more = f"; and {len(thin) - 5} more" if len(thin) > 5 else ""
            subcohort = " If a column of strata= marks the subcohort, name it in subcohort= instead."
            subcohort *= not sampled.all()
            raise TwoPhaseError(
                f"Too few subjects are in phase II: stratum {shown}{more}. A stratum needs at least two, "
                "unless all its members were sampled. Merge it with a similar stratum." + subcohort
            )
        self.all_weights = (cohort / sampled)[strata]
        self.weights = self.all_weights[:m].copy()

    @property
    def variance_weights(self) -> Array:
        sampled = self._phase2.sizes
        return self.regression_weights * (sampled / np.maximum(sampled - 1, 1))[self._phase2.codes]

    def centre(self, values: Array, weights: Array | None = None) -> Array:
        return self._phase2.centre(values, weights)

    def _explained(self, values: Array, weights: Array | None) -> Array:
        return self._cohort.spread(self._phase2.means(values, weights))

    def imbalance_covariance(self, scores: Array) -> Array:
        """Exact, since the scores are known for everyone."""
        cohort, sampled = self._cohort.sizes, self._phase2.sizes
        factor = (cohort / sampled - 1.0) * cohort / np.maximum(cohort - 1, 1)
        return gram(self._cohort.centre(scores), factor[self.strata])

    def reweight(self, counts: Array) -> tuple[Array, Array]:
        drawn = counts[:, : self.m]
        cohort, sampled = self._cohort.totals(counts), self._phase2.totals(drawn)
        weights = drawn * (cohort / np.maximum(sampled, 1)).take(self._phase2.codes, axis=-1)
        return weights, ((sampled > 0) | (cohort == 0)).all(-1)

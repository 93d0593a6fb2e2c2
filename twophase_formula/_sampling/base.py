"""What a sampling design must provide."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .._numerics.linalg import gram
from .._study import Array
from .variance import Variance


class Design(ABC):
    """How the first m of n subjects came to be in phase II."""

    description: str
    n: int
    weights: Array
    """(m,) w = 1 / pi."""
    all_weights: Array
    """(n,) the weight that each subject would have had in phase II."""
    strata: Array
    """(n,) codes; all zero for a design without strata."""
    labels: tuple[str, ...] = ("all",)

    @property
    def m(self) -> int:
        return len(self.weights)

    @cached_property
    def regression_weights(self) -> Array:
        """(m,) w (w - 1)."""
        return self.weights * (self.weights - 1.0)

    @property
    def variance_weights(self) -> Array:
        """(m,) times squared centred values, these sum to the phase-II variance of a weighted total."""
        return self.regression_weights

    @cached_property
    def variance(self) -> Variance:
        return Variance(self.weights, self.variance_weights)

    @cached_property
    def by_chance(self) -> Array:
        """(m,) who might not have been sampled. A selection model gives certainty only up to rounding."""
        return self.weights > 1.0 + 1e-6

    @cached_property
    def free_subjects(self) -> int:
        """Degrees of freedom for the update's slopes: those sampled by chance, less their strata."""
        return int(self.by_chance.sum()) - len(np.unique(self.strata[: self.m][self.by_chance]))

    def centre(self, values: Array, weights: Array | None = None) -> Array:
        """Remove from (B, r, m) values the part whose weighted total the design gets exactly right.

        That part is a least-squares fit, with `regression_weights` or with other (B, m) weights.
        """
        return values

    def imbalance(self, scores: Array) -> Array:
        """delta, (B, r): phase II's weighted total of (B, r, n) scores, less the cohort's total."""
        return scores[..., : self.m] @ self.weights - scores.sum(-1)

    def imbalance_covariance(self, scores: Array) -> Array:
        """(B, r, r) the covariance of `imbalance` over repeated draws of phase II."""
        return gram(self.centre(scores[..., : self.m]), self.variance_weights)

    def cohort_counts(self) -> Array:
        return np.bincount(self.strata, minlength=len(self.labels))

    def phase2_counts(self) -> Array:
        return np.bincount(self.strata[: self.m], minlength=len(self.labels))

    @abstractmethod
    def reweight(self, counts: Array) -> tuple[Array, Array]:
        """Phase-II weights (B, m) for resamples given as counts (B, n), and which resamples have them."""

"""What a sampling design must provide."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .._numerics.groups import Picks
from .._numerics.linalg import gram
from .._study import Array
from .frame import Frame
from .variance import Variance


class Design(ABC):
    """How the first m of n units came to be in phase II."""

    weights: Array
    """(m,) w = 1 / pi."""
    all_weights: Array
    """(n,) the weight that each unit would have had in phase II."""
    strata: Array
    """(n,) codes, by which the summary counts."""
    labels: tuple[str, ...] = ("all",)
    picks: Picks | None = None
    """Set where the members of a batch differ in which rows of phase II they measured."""

    def __init__(self, frame: Frame, description: str) -> None:
        self.frame, self.n, self.m, self.description = frame, frame.n, frame.m, description
        self.strata = np.zeros(self.n, dtype=int)
        self.notes: list[str] = []

    def take(self, members: Array) -> "Design":
        """For some members of a batch of studies."""
        return self

    @cached_property
    def row_weights(self) -> Array:
        """(1 or B, rows of phase II) the weights of the original fit."""
        return self.frame.phase2.weighted(self.weights[None])

    @cached_property
    def row_counts(self) -> Array:
        """(1, rows) the weights of a fit to the cohort."""
        return self.frame.cohort.weighted(np.ones((1, self.n)))

    def row_chances(self) -> tuple[Array, Array]:
        """For each row: how many of phase I it stands for, and the weight it would have had in phase II."""
        rows = self.frame.cohort
        counts = np.ones(self.n) if self.frame.units.complete else np.pad(self.weights, (0, self.n - self.m))
        return rows.weighted(counts), rows.weighted(self.all_weights)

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
        return self.frame.variance(self.weights, self.variance_weights)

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

    def explained_totals(self, values: Array, weights: Array | None = None) -> Array:
        """(B, r, clusters) the cohort's totals of the fit that `centre` removes."""
        if self.frame.clusters is None:
            return values[..., :0]
        return self.frame.cluster_totals(self._explained(values, weights))

    def _explained(self, values: Array, weights: Array | None) -> Array:
        """(B, r, n)"""
        return np.zeros((*values.shape[:-1], self.n))

    def imbalance(self, scores: Array) -> Array:
        """delta, (B, r): phase II's weighted total of (B, r, n) scores, less the cohort's total."""
        return scores[..., : self.m] @ self.weights - scores.sum(-1)

    def imbalance_covariance(self, scores: Array) -> Array:
        """(B, r, r) the covariance of `imbalance` over repeated draws of phase II."""
        return gram(self.centre(scores[..., : self.m]), self.variance_weights)

    @abstractmethod
    def reweight(self, counts: Array) -> tuple[Array, Array]:
        """Phase-II weights (B, m) for resamples given as counts (B, n), and which resamples have them."""

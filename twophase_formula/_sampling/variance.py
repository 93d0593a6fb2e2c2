"""From influence values to a covariance and degrees of freedom. Nothing else knows how."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._numerics.groups import Groups
from .._numerics.linalg import transpose
from .._study import Array
from .runs import Runs


class Influence(NamedTuple):
    """How the errors of k estimates arise. Arrays are (..., k, m), and linear in the estimates."""

    phase1: Array
    """Gives the variance that would remain were everyone measured. Where phase I has clusters, it is
    (..., k, clusters): their totals of the part that the design and the update explain."""
    phase2: Array
    """The part that the update leaves unexplained, which gives the variance that subsampling adds."""

    def mapped(self, matrix: Array) -> "Influence":
        return Influence(matrix @ self.phase1, matrix @ self.phase2)

    def plus(self, other: "Influence") -> "Influence":
        return Influence(self.phase1 + other.phase1, self.phase2 + other.phase2)


@dataclass(frozen=True)
class Variance:
    """The rule for independent units. It is saved with a fit, which can then test without its data."""

    phase1_weights: Array
    phase2_weights: Array

    def influence(self, values: Array, explained: Array, residuals: Array) -> Influence:
        """From an estimate's derivatives in the weights, and its `explained` totals by cluster."""
        return Influence(values, residuals)

    def _parts(self, influence: Influence) -> list[Array]:
        """Independent terms, whose products sum to the covariance. They are paired along their last axis."""
        return [
            influence.phase1 * np.sqrt(self.phase1_weights),
            influence.phase2 * np.sqrt(self.phase2_weights),
        ]

    @property
    def size(self) -> int:
        return len(self.phase1_weights)

    @property
    def most_df(self) -> int:
        return self.size - 1

    def covariance(self, first: Influence, second: Influence | None = None) -> Array:
        """(..., k, k) of some estimates, or (..., k, l) of those with others."""
        left = self._parts(first)
        right = self._parts(second) if second else left
        return np.sum([a @ transpose(b) for a, b in zip(left, right, strict=True)], axis=0)

    def contributions(self, influence: Influence) -> Array:
        """(..., k, units or clusters) each one's part of each variance."""
        return np.sum(np.square(self._parts(influence)), axis=0)

    def variances(self, influence: Influence) -> Array:
        return self.contributions(influence).sum(-1)

    def by_phase(self, influence: Influence) -> tuple[Array, Array]:
        phase1 = influence.phase1**2 @ self.phase1_weights
        return phase1, self.variances(influence) - phase1

    def df(self, influence: Influence) -> Array:
        """(..., k) Satterthwaite's degrees of freedom of each variance."""
        contributions = self.contributions(influence)
        spread, total = contributions.shape[-1] * contributions.var(-1), 2 * contributions.sum(-1) ** 2
        df = np.divide(total, spread, out=np.full_like(total, np.inf), where=spread > 0)
        return np.minimum(df, self.most_df)

    def joint_df(self, influence: Influence) -> float:
        """Hotelling's extension of `df`, for k estimates whose covariance is the identity."""
        parts = self._parts(influence)
        k, count = parts[0].shape
        squares = sum(((a * b).sum(0) ** 2).sum() for a in parts for b in parts)
        return float(min(k * (k + 1) / max(squares - k / count, 1e-300), self.most_df))


@dataclass(frozen=True)
class ClusterVariance(Variance):
    """The variance between phase I's clusters, within its strata, of their totals of pseudo-values."""

    clusters: Array
    """(m,)"""
    strata: Array
    """(clusters,)"""

    @cached_property
    def _groups(self) -> tuple[Groups, Groups]:
        return Groups(self.clusters, len(self.strata)), Groups(self.strata)

    def influence(self, values: Array, explained: Array, residuals: Array) -> Influence:
        return Influence(explained, residuals)

    def _parts(self, influence: Influence) -> list[Array]:
        """A cluster that is alone in its stratum is compared with the mean of all."""
        clusters, strata = self._groups
        totals = influence.phase1 + clusters.totals(influence.phase2 * self.phase1_weights)
        sizes = strata.spread(strata.sizes)
        within = strata.centre(totals) * np.sqrt(sizes / np.maximum(sizes - 1, 1))
        return [np.where(sizes > 1, within, totals - totals.mean(-1, keepdims=True))]

    @property
    def most_df(self) -> int:
        return max(len(self.strata) - int(self.strata.max()) - 1, 1)

    def by_phase(self, influence: Influence) -> tuple[Array, Array]:
        total = self.variances(influence)
        phase2 = np.minimum(influence.phase2**2 @ self.phase2_weights, total)
        return total - phase2, phase2


@dataclass(frozen=True)
class NestedVariance(Variance):
    """Two subjects compete for the same draws of controls, which takes one square off for each draw."""

    runs: Runs
    pairing: Array
    """(draws,)"""
    scale: Array
    """(m,)"""

    def _by_draw(self, influence: Influence) -> Array:
        return self.runs.by_draw(influence.phase2 * self.scale) * np.sqrt(self.pairing)

    def covariance(self, first: Influence, second: Influence | None = None) -> Array:
        return super().covariance(first, second) - self._by_draw(first) @ transpose(
            self._by_draw(second or first)
        )

    def variances(self, influence: Influence) -> Array:
        return super().variances(influence) - (self._by_draw(influence) ** 2).sum(-1)

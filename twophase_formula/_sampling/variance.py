"""From influence values to a covariance and degrees of freedom. Nothing else knows how."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._numerics.linalg import transpose
from .._study import Array


class Influence(NamedTuple):
    """How the errors of k estimates arise. Arrays are (..., k, m), and linear in the estimates."""

    phase1: Array
    """Gives the variance that would remain were everyone measured."""
    phase2: Array
    """The part that the update leaves unexplained, which gives the variance that subsampling adds."""

    def mapped(self, matrix: Array) -> "Influence":
        return Influence(matrix @ self.phase1, matrix @ self.phase2)


@dataclass(frozen=True)
class Variance:
    """A design's rule for variances. It is saved with a fit, which can then test without its data."""

    phase1_weights: Array
    phase2_weights: Array

    def covariance(self, first: Influence, second: Influence | None = None) -> Array:
        """(..., k, k) of some estimates, or (..., k, l) of those with others."""
        second = second or first
        phase1 = (first.phase1 * self.phase1_weights) @ transpose(second.phase1)
        return phase1 + (first.phase2 * self.phase2_weights) @ transpose(second.phase2)

    def by_phase(self, influence: Influence) -> tuple[Array, Array]:
        return influence.phase1**2 @ self.phase1_weights, influence.phase2**2 @ self.phase2_weights

    def contributions(self, influence: Influence) -> Array:
        """(..., k, m) each subject's part of each variance."""
        return self.phase1_weights * influence.phase1**2 + self.phase2_weights * influence.phase2**2

    def variances(self, influence: Influence) -> Array:
        return np.add(*self.by_phase(influence))

    def df(self, influence: Influence) -> Array:
        """(..., k) Satterthwaite's degrees of freedom of each variance."""
        contributions = self.contributions(influence)
        m = contributions.shape[-1]
        spread, total = m * contributions.var(-1), 2 * contributions.sum(-1) ** 2
        return np.minimum(np.divide(total, spread, out=np.full_like(total, np.inf), where=spread > 0), m - 1)

    def joint_df(self, influence: Influence) -> float:
        """Hotelling's extension of `df`, for (k, m) values whose covariance is the identity."""
        phase1 = influence.phase1 * np.sqrt(self.phase1_weights)
        phase2 = influence.phase2 * np.sqrt(self.phase2_weights)
        k, m = phase1.shape
        squares = (phase1**2).sum(0) ** 2 + (phase2**2).sum(0) ** 2 + 2 * (phase1 * phase2).sum(0) ** 2
        return float(min(k * (k + 1) / max(squares.sum() - k / m, 1e-300), m - 1))

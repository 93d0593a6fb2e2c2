"""Estimates with their covariance, and the tests that come with an update."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._numerics.linalg import apply, diagonal, gram, kept_columns, transpose, whiten
from .._sampling.base import Design
from .._study import Array

UPDATE_LEVEL = 1e-4
"""The p-value below which the check of the update fails."""


class Method(NamedTuple):
    """The options that shape an update."""

    sequential: bool = False
    small_sample: bool = True
    surrogate: bool = False


class ChiSquared(NamedTuple):
    statistic: Array
    df: Array

    @classmethod
    def of(cls, vector: Array, root: Array) -> "ChiSquared":
        """The test that `vector` has mean zero, from the whitener of its covariance."""
        return cls((apply(root, vector) ** 2).sum(-1), kept_columns(root).sum(-1))


def effective_df(contributions: Array) -> Array:
    """Satterthwaite's degrees of freedom for a variance that is the sum of (..., m) contributions."""
    m = contributions.shape[-1]
    spread = m * contributions.var(-1)
    total = 2 * contributions.sum(-1) ** 2
    return np.minimum(np.divide(total, spread, out=np.full_like(total, np.inf), where=spread > 0), m - 1)


@dataclass(frozen=True)
class Estimate:
    """A batch of estimates, whose covariance is a sum over the subjects of phase II."""

    params: Array
    """(B, p)"""
    influence: Array
    """(B, p, m): gives the variance that would remain were everyone measured."""
    residuals: Array
    """(B, p, m): the part of the influence that the update leaves, which gives phase II's variance."""
    design: Design

    def transformed(self, matrix: Array) -> "Estimate":
        return Estimate(
            apply(matrix, self.params), matrix @ self.influence, matrix @ self.residuals, self.design
        )

    @property
    def covariance(self) -> Array:
        return gram(self.influence, self.design.weights) + gram(self.residuals, self.design.variance_weights)

    @property
    def contributions(self) -> Array:
        """(B, p, m) each subject's part of each variance."""
        return self.design.weights * self.influence**2 + self.design.variance_weights * self.residuals**2


def condition_on_zero(params: Array, covariance: Array, p: int) -> tuple[Array, ChiSquared]:
    """The (B, p, all) map to the first p coefficients given that the rest are zero, and the test of that."""
    rest = covariance[:, p:, p:]
    root = whiten(rest, 1e-10 * diagonal(rest))
    slope = covariance[:, :p, p:] @ transpose(root) @ root
    identity = np.broadcast_to(np.eye(p), (len(slope), p, p))
    return np.concatenate([identity, -slope], axis=-1), ChiSquared.of(params[:, p:], root)

"""Estimates with their covariance, and the tests that come with an update."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtrc

from .._numerics.linalg import apply, diagonal, kept_columns, transpose, whiten
from .._sampling.variance import Influence, Variance
from .._study import Array

UPDATE_LEVEL = 1e-4
"""The p-value below which the check of the update fails."""


class ChiSquared(NamedTuple):
    statistic: Array
    df: Array

    @classmethod
    def of(cls, vector: Array, root: Array) -> "ChiSquared":
        """The test that `vector` has mean zero, from the whitener of its covariance."""
        return cls((apply(root, vector) ** 2).sum(-1), kept_columns(root).sum(-1))

    @property
    def p_value(self) -> Array:
        return np.where(self.df == 0, 1.0, chdtrc(self.df, self.statistic))


@dataclass(frozen=True)
class Estimate:
    """Coefficients (..., p), with or without a batch axis."""

    params: Array
    covariance: Array
    df: Array
    fixed_df: float | None = None
    """The degrees of freedom of every contrast, unless each has its own."""
    influence: Influence | None = None

    @classmethod
    def of(cls, params: Array, influence: Influence, variance: Variance, small_sample: bool) -> Self:
        df = variance.df(influence) if small_sample else np.full(params.shape, np.inf)
        return cls(params, variance.covariance(influence), df, None if small_sample else np.inf, influence)

    @property
    def std_errors(self) -> Array:
        return np.sqrt(diagonal(self.covariance))

    def member(self, k: int) -> "Estimate":
        influence = self.influence and Influence(*(part[k] for part in self.influence))
        return Estimate(self.params[k], self.covariance[k], self.df[k], self.fixed_df, influence)


def condition_on_zero(params: Array, covariance: Array, p: int) -> tuple[Array, ChiSquared]:
    """The (B, p, all) map to the first p coefficients given that the rest are zero, and the test of that."""
    rest = covariance[:, p:, p:]
    root = whiten(rest, 1e-10 * diagonal(rest))
    slope = covariance[:, :p, p:] @ transpose(root) @ root
    identity = np.broadcast_to(np.eye(p), (len(slope), p, p))
    return np.concatenate([identity, -slope], axis=-1), ChiSquared.of(params[:, p:], root)


def either(choice: Array, first: Array, second: Array | float) -> Array:
    """`first` in the members (B,) that are chosen, and `second` in the others."""
    return np.where(choice.reshape(-1, *[1] * (first.ndim - 1)), first, second)

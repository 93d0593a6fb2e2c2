"""Small batched matrix operations that tolerate singular input."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from .._study import Array

COLLINEAR = 1e-10
"""A column is redundant when earlier columns leave less than this share of its sum of squares."""


def transpose(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)


def apply(matrix: Array, vector: Array) -> Array:
    """(B, r, c) times (B, c)."""
    return (matrix @ vector[..., None])[..., 0]


def combine(coefficients: Array, columns: Array) -> Array:
    """The linear predictor (B, n) of coefficients (B, p) and columns (B, p, n)."""
    if columns.shape[1] == 1:  # NumPy's matrix product is slow for one column.
        return coefficients * columns[:, 0]
    return (coefficients[:, None, :] @ columns)[:, 0]


def gram(columns: Array, weights: Array) -> Array:
    """Weighted cross-products (B, p, p) of columns (B, p, n), with weights (B, n) or (n,)."""
    return (columns * weights[..., None, :]) @ transpose(columns)


def diagonal(matrix: Array) -> Array:
    return matrix.diagonal(axis1=-2, axis2=-1)


def stack(blocks: Sequence[Array]) -> Array:
    """Join (B, r, n) blocks along the middle axis, stretching any batch axis of 1."""
    batch = max(len(block) for block in blocks)
    return np.concatenate(
        [b if len(b) == batch else np.broadcast_to(b, (batch, *b.shape[1:])) for b in blocks], axis=1
    )


def _inverse_cholesky(matrix: Array, floor: Array | float) -> Array | None:
    """None unless every pivot is above the floor. For one small matrix, LAPACK is far quicker than NumPy."""
    if len(matrix) == 1 and matrix.size:
        root, failed = dpotrf(matrix[0], lower=1)
        return None if failed or not (root.diagonal() ** 2 > floor).all() else dtrtri(root, lower=1)[0][None]
    try:
        root = np.linalg.cholesky(matrix)
        return np.linalg.inv(root) if (diagonal(root) ** 2 > floor).all() else None
    except np.linalg.LinAlgError:
        return None


def whiten(matrix: Array, floor: Array | float | None = None) -> Array:
    """Lower-triangular T with ``T @ matrix @ T'`` the identity, for positive semidefinite (B, p, p).

    A column whose pivot is not above `floor` depends on earlier ones and gets a row of zeros, so that
    ``T' @ T`` is a generalised inverse.
    """
    if floor is None:
        floor = COLLINEAR * diagonal(matrix)
    if (whitener := _inverse_cholesky(matrix, floor)) is not None:
        return whitener
    floors = np.broadcast_to(floor, matrix.shape[:-1])
    matrix = np.where(np.isfinite(matrix), matrix, 0.0)
    result = np.zeros_like(matrix)
    for j in range(matrix.shape[-1]):
        loadings = apply(result, matrix[:, j])
        pivot = matrix[:, j, j] - (loadings**2).sum(-1)
        row = -combine(loadings, result)
        row[:, j] = 1.0
        kept = pivot > np.maximum(floors[:, j], 0.0)
        result[:, j] = row * (kept / np.sqrt(np.where(kept, pivot, 1.0)))[:, None]
    return result


def kept_columns(whitener: Array) -> Array:
    """(B, p) booleans: the columns that `whiten` found independent."""
    return diagonal(whitener) != 0


@dataclass(frozen=True)
class Scaling:
    """The change of basis that makes a design matrix orthonormal under its weights.

    Solvers work in this basis, so their tolerances mean the same in any units.
    """

    centre: Array
    """(B, p); zero for the intercept, and throughout for a model that a shift would change."""
    covariance: Array
    """(B, p, p) weighted mean cross-products about `centre`."""
    whitener: Array
    intercept: bool

    @classmethod
    def of(cls, columns: Array, weights: Array, *, intercept: bool, centred: bool) -> "Scaling":
        share = weights / weights.sum(-1, keepdims=True)
        centre = apply(columns, share) * (centred or intercept)
        if intercept:
            centre[:, 0] = 0.0
        covariance = gram(columns - centre[..., None], share)
        # A constant column leaves only the rounding error of its mean.
        floor = np.maximum(COLLINEAR * diagonal(covariance), (1e-13 * centre) ** 2)
        return cls(centre, covariance, whiten(covariance, floor), intercept)

    def take(self, members: slice) -> "Scaling":
        return Scaling(self.centre[members], self.covariance[members], self.whitener[members], self.intercept)

    @property
    def kept(self) -> Array:
        return kept_columns(self.whitener)

    def standardise(self, columns: Array) -> Array:
        return self.whitener @ (columns - self.centre[..., None])

    @property
    def to_raw(self) -> Array:
        """(B, p, p): takes coefficients in this basis to those of the original columns."""
        matrix = transpose(self.whitener).copy()
        if self.intercept:
            matrix[:, 0] -= combine(self.centre, matrix)
        return matrix

    def from_raw(self, coefficients: Array) -> Array:
        """The inverse of `to_raw`, applied to (B, p) coefficients."""
        if self.intercept:
            coefficients = coefficients.copy()
            coefficients[:, 0] += (self.centre * coefficients).sum(-1)
        return apply(self.whitener, apply(self.covariance, coefficients))

    @property
    def ridge(self) -> Array:
        """(B, p, p): the sum of squared slopes of unit-variance columns, as a quadratic form."""
        variances = diagonal(self.covariance).copy()
        if self.intercept:
            variances[:, 0] = 0.0
        return gram(self.whitener, variances)


def with_intercept(columns: Array) -> Array:
    return stack([np.ones((1, 1, columns.shape[-1])), columns])

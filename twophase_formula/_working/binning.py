"""Linear binning: each value is shared between the two grid points around it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._study import Array


class Binned(NamedTuple):
    """One variable on its grid."""

    knots: Array
    lower: Array
    """(n,) the knot at or below each value."""
    upper_share: Array | None
    """(n,) the share of the knot above; None when every value is a knot."""

    @classmethod
    def exact(cls, values: Array) -> "Binned":
        knots, codes = np.unique(values, return_inverse=True)
        return cls(knots, codes, None)

    @classmethod
    def of(cls, values: Array, size: int) -> "Binned":
        """On `size` evenly spaced knots, or on the distinct values if they are no more numerous."""
        if len(np.unique(values[: 4 * size])) <= size and len((exact := cls.exact(values)).knots) <= size:
            return exact
        knots = np.linspace(values.min(), values.max(), size)
        position = (values - knots[0]) / (knots[1] - knots[0])
        lower = np.minimum(position.astype(int), size - 2)
        return cls(knots, lower, np.clip(position - lower, 0.0, 1.0))


def corners(axes: Sequence[Binned], rows: slice) -> tuple[Array, Array]:
    """The cells of the product grid that each subject touches, and its shares: (subjects, corners) each."""
    cells = np.zeros((len(axes[0].lower[rows]), 1), dtype=np.int64)
    shares = np.ones(cells.shape)
    for axis in axes:
        cells = cells * len(axis.knots) + axis.lower[rows, None]
        if axis.upper_share is not None:
            upper = axis.upper_share[rows, None]
            cells, shares = np.hstack([cells, cells + 1]), np.hstack([shares * (1 - upper), shares * upper])
    return cells, shares


def share_matrix(cells: Array, shares: Array, n_cells: int) -> sparse.csr_array:
    """(subjects, cells) from the result of `corners`."""
    starts = np.arange(0, cells.size + 1, cells.shape[1])
    return sparse.csr_array((shares.ravel(), cells.ravel(), starts), shape=(len(cells), n_cells))

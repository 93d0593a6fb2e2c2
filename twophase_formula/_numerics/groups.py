"""Sums within groups along the last axis."""

import numpy as np

from .._study import Array


class Groups:
    """`codes` gives each item's group, of `size` in all. A group may be empty."""

    def __init__(self, codes: Array, size: int | None = None) -> None:
        self.codes, self.sizes = codes, np.bincount(codes, minlength=size or 0)
        self._order = np.argsort(codes, kind="stable")
        self._used = np.flatnonzero(self.sizes)
        self._starts = (np.cumsum(self.sizes) - self.sizes)[self._used]

    @property
    def first(self) -> Array:
        """The first item of each group that has any."""
        return self._order[self._starts]

    def totals(self, values: Array) -> Array:
        sums = np.add.reduceat(values.take(self._order, axis=-1), self._starts, axis=-1)
        if len(self._used) == len(self.sizes):
            return sums
        result = np.zeros((*values.shape[:-1], len(self.sizes)))
        result[..., self._used] = sums
        return result

    def spread(self, values: Array) -> Array:
        """Give each item its group's value."""
        return values.take(self.codes, axis=-1)

    def means(self, values: Array, weights: Array | None = None) -> Array:
        """Of (B, r, items) values, with (B, items) weights. A group without weight gets its plain mean."""
        if weights is None:
            return self.totals(values) / np.maximum(self.sizes, 1)
        weights = weights[:, None] + 1e-100
        return self.totals(values * weights) / self.totals(weights)

    def centre(self, values: Array, weights: Array | None = None) -> Array:
        return values - self.spread(self.means(values, weights))

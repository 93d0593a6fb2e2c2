"""Sums within groups along the last axis."""

import math

import numpy as np

from .._study import Array


def running(values: Array) -> Array:
    """Cumulative sums, with a leading zero."""
    result = np.empty((*values.shape[:-1], values.shape[-1] + 1))
    result[..., 0] = 0.0
    np.add.accumulate(values, axis=-1, out=result[..., 1:])
    return result


def bincounts(codes: Array, values: Array, size: int) -> Array:
    """As `Groups.totals`, for codes that are too many to be worth sorting."""
    rows = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
    return np.array([np.bincount(codes, row, size) for row in rows]).reshape(*values.shape[:-1], size)


class Groups:
    """`codes` gives each item's group, of `size` in all. A group may be empty."""

    def __init__(self, codes: Array, size: int | None = None) -> None:
        self.codes, self.sizes = codes, np.bincount(codes, minlength=size or 0)
        self._sorted = bool((codes[1:] >= codes[:-1]).all())
        self._order = np.arange(len(codes)) if self._sorted else np.argsort(codes, kind="stable")
        self._used = np.flatnonzero(self.sizes)
        self._starts = (np.cumsum(self.sizes) - self.sizes)[self._used]

    @property
    def first(self) -> Array:
        """The first item of each group that has any."""
        return self._order[self._starts]

    def totals(self, values: Array) -> Array:
        in_order = values if self._sorted else values.take(self._order, axis=-1)
        sums = np.add.reduceat(in_order, self._starts, axis=-1)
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
        means = self.means(values, weights)
        return values - (means if len(self.sizes) == 1 else self.spread(means))


class Picks:
    """Groups of one item each, which differ between the members of a batch. Other items are in none."""

    def __init__(self, items: Array, size: int) -> None:
        """`items` is (B, groups), out of `size`."""
        self.items, self.size = items, size
        self._groups = np.full((len(items), size), items.shape[1])
        np.put_along_axis(self._groups, items, np.arange(items.shape[1]), axis=1)

    def totals(self, values: Array) -> Array:
        return _take_each(values, self.items)

    def spread(self, values: Array) -> Array:
        """Zero for an item that is in no group."""
        return _take_each(np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1), self._groups)


def _take_each(values: Array, positions: Array) -> Array:
    """`np.take_along_axis` for (B or 1, ..., n) values and (B, k) positions, several times faster."""
    values = np.atleast_2d(values)
    starts = np.arange(0, values.size, values.shape[-1]).reshape(*values.shape[:-1], 1)
    return values.take(starts + positions.reshape(len(positions), *[1] * (values.ndim - 2), -1))

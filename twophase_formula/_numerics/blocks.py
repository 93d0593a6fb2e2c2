"""Rectangles of draws by subjects, which keep temporary arrays small."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._study import Array

CELLS = 2**20
"""Elements in one temporary array: enough to hide Python's overhead, few enough to bound the memory."""

_STORED_CELLS = 2**22


class Block(NamedTuple):
    draws: slice | Array = slice(None)
    rows: slice = slice(None)

    def batch(self, array: Array) -> Array:
        """This block's draws of an array whose first axis is the batch, or 1."""
        return array if len(array) == 1 else array[self.draws]

    def of(self, array: Array) -> Array:
        """This block of an array shaped (batch, ..., subjects). Axes of length 1 are left to broadcast."""
        return self.batch(array if array.shape[-1] == 1 else array[..., self.rows])


def member_of(array: Array, member: int) -> Array:
    """One member's part of an array whose first axis is the batch, or 1."""
    return array[member if len(array) > 1 else 0]


def spans(total: int, size: int) -> Iterator[slice]:
    """Consecutive slices of nearly equal length, at most `size`, that cover `total`."""
    count = -(-total // max(size, 1))
    for k in range(count):
        yield slice(k * total // count, (k + 1) * total // count)


def positions(array: Array, rows: Array) -> Array:
    """(B, r, k): where each draw's own (B, k) rows lie in a (B or 1, r, n) array, once it is flattened."""
    return np.arange(0, array.size, array.shape[-1]).reshape(*array.shape[:-1], 1) + rows[:, None]


def pick(array: Array, rows: Array) -> Array:
    return array.take(positions(array, rows))


def stored_if_small(compute: Callable[[Block], Array], cells: int) -> Callable[[Block], Array]:
    """Evaluate `compute` once for everyone when that takes little memory; otherwise block by block."""
    if cells > _STORED_CELLS:
        return compute
    whole = compute(Block())
    return lambda block: block.of(whole)

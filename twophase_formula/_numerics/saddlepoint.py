"""The tail of a sum of independent terms, each with a few possible values."""

import numpy as np
from scipy.special import ndtr

from .._study import Array

_BINS = 24
_STEPS = 100


def binned(key: Array, values: Array) -> tuple[Array, Array]:
    """The counts (K,) and means (r, K) of (r, n) values, in ascending bins of `key` of equal width."""
    low, width = key.min(), np.ptp(key) or 1.0
    codes = np.rint((key - low) * (_BINS / width)).astype(np.intp)
    counts = np.bincount(codes)
    used = counts > 0
    return counts[used], np.array([np.bincount(codes, row)[used] for row in values]) / counts[used]


def two_sided(total: float, values: Array, chances: Array, counts: Array, normal: float) -> float:
    """The chance that a sum lies further from its mean than `total`, by Barndorff-Nielsen's r*.

    The sum has `counts[i]` terms that equal `values[i, k]` with probability `chances[k]`, and one normal
    term whose variance `normal` is positive.
    """
    total = abs(total)
    values = values - (values @ chances)[:, None]
    values = np.stack([values, -values])
    top = values.max(-1)
    below = values - top[..., None]
    low, high = np.zeros(2), np.full(2, total / normal)
    t = np.full(2, total / (counts @ values[0] ** 2 @ chances + normal))
    for _ in range(_STEPS):
        tilted = np.exp(t[:, None, None] * below)
        mass, first = tilted @ chances, tilted * below
        mean = first @ chances / mass
        miss = (mean + top) @ counts + normal * t - total
        spread = ((first * below) @ chances / mass - mean**2) @ counts + normal
        if (miss**2 < 1e-14 * spread).all():
            break
        # Newton's step, or bisection where that would leave the bracket.
        low, high = np.where(miss < 0, t, low), np.where(miss > 0, t, high)
        step = t - miss / spread
        t = np.where((step >= low) & (step <= high), step, (low + high) / 2)
    cumulant = (np.log(mass) + t[:, None] * top) @ counts + normal * t**2 / 2
    root = np.sqrt(2 * (t * total - cumulant))
    # Near the end of a sum's range r* breaks down, and Chernoff's bound takes over.
    tails = np.minimum(ndtr(-root - np.log(t * np.sqrt(spread) / root) / root), np.exp(-(root**2) / 2))
    return float(min(tails.sum(), 1.0))

"""Bootstrap resamples of the whole cohort, as counts."""

import numpy as np

from .._study import Array


def resample(seed: int, draws: slice, rows: Array) -> Array:
    """(draws, n) how often each subject is drawn.

    Each draw has its own stream, so it is the same however the work is split. Counts are made in the
    order of the user's data, and `rows` gives each subject's place there.
    """
    n = len(rows)
    place = np.cumsum(np.bincount(rows))[rows] - 1
    counts = np.empty((draws.stop - draws.start, n))
    for k, draw in enumerate(range(draws.start, draws.stop)):
        chosen = np.random.default_rng([seed, draw]).integers(n, size=n)
        counts[k] = np.bincount(chosen, minlength=n)[place]
    return counts

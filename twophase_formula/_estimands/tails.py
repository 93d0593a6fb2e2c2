"""P-values and critical values, from the t distribution or its limit."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._options.validators import tail_probability
from .._study import Array


def p_values(statistic: Array, df: Array) -> Array:
    finite = np.isfinite(df)
    return 2 * np.where(
        finite, stdtr(np.where(finite, df, 1.0), -np.abs(statistic)), ndtr(-np.abs(statistic))
    )


def critical_values(alpha: float, df: Array) -> Array:
    finite, level = np.isfinite(df), 1 - tail_probability(alpha) / 2
    return np.where(finite, stdtrit(np.where(finite, df, 1.0), level), ndtri(level))

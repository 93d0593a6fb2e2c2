"""Steps 5 and 6 of the paper: the update and its covariance, from bootstrap draws of any estimators."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, fdtrc

from .._errors import TwoPhaseError
from .._numerics.linalg import COLLINEAR, diagonal, kept_columns, whiten
from .._study import Array
from .estimate import ChiSquared, Estimate

_SPARE_DRAWS = 5


class Draws(NamedTuple):
    """A statistic on the data, (q,), and on each resample, (draws, q)."""

    value: Array
    resampled: Array

    def take(self, draws: Array) -> "Draws":
        return Draws(self.value, self.resampled[draws])


def _joined(differences: Sequence[Draws]) -> Draws:
    return Draws(np.hstack([d.value for d in differences]), np.hstack([d.resampled for d in differences]))


def _orthonormal(difference: Draws) -> Draws:
    """In the basis whose centred draws are orthonormal, without redundant directions."""
    centred = difference.resampled - difference.resampled.mean(0)
    products = (centred.T @ centred)[None]
    root = whiten(products, np.maximum(COLLINEAR * diagonal(products), 1e-24))
    root = root[0][kept_columns(root)[0]]
    return Draws(root @ difference.value, centred @ root.T)


def update_from_draws(
    original: Draws, differences: Sequence[Draws], *, sequential: bool = False, small_sample: bool = True
) -> Estimate:
    """Regress the original estimator's draws on those of each model's difference of working estimators.

    The covariance is that of the residuals, on the degrees of freedom that the slopes leave. With
    `small_sample` it also counts the Monte Carlo error of the slopes. The result is a batch of one.
    """
    if differences and not sequential:
        differences = [_joined(differences)]
    count = len(original.resampled)
    needed = sum(len(d.value) for d in differences) + 1 + _SPARE_DRAWS
    if count < needed:
        raise TwoPhaseError(
            f"Only {count} bootstrap draws are usable, and this update needs at least {needed}. Raise n_boot."
        )
    params, residuals = original.value, original.resampled - original.resampled.mean(0)
    df, distance = count - 1, 0.0
    for value, resampled in map(_orthonormal, differences):
        slopes = resampled.T @ residuals
        params, residuals = params - value @ slopes, residuals - resampled @ slopes
        df, distance = df - len(value), distance + value @ value
    covariance = residuals.T @ residuals / df * (1.0 + small_sample * distance)
    reference = float(df) if small_sample else np.inf
    return Estimate(params[None], covariance[None], np.full((1, len(params)), reference), reference)


def check_draws(differences: Sequence[Draws]) -> ChiSquared:
    """The chi-squared test that the differences have mean zero, allowing for the finite number of draws."""
    value, resampled = _orthonormal(_joined(differences))
    count, q = resampled.shape
    hotelling = fdtrc(q, count - q, (count - q) * (value @ value) / max(q, 1))
    return ChiSquared(np.array([chdtri(q, max(hotelling, 1e-300)) if q else 0.0]), np.array([q]))

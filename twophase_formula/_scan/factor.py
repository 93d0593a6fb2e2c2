"""A one-factor model of k platforms, for a batch of genes. Values are (B, k, n), with NaN for a gap.

statsmodels' `Factor` takes one gene at a time and no gaps, so the likelihood is maximised here.
"""

from collections.abc import Iterator

import numpy as np

from .._numerics.linalg import apply, diagonal, transpose
from .._study import Array

LEAST_UNIQUENESS = 0.005
"""As in R's `factanal`."""

_TOLERANCE = 1e-9
_MAX_STEPS = 2000
_RIDGE = 1e-10


def _patterns(values: Array) -> Iterator[tuple[Array, Array]]:
    """Each set of platforms (k,) that some subject has, with who has exactly that set (B, n)."""
    bits = 1 << np.arange(values.shape[1])
    codes = (~np.isnan(values) * bits[:, None]).sum(1)
    for code in np.unique(codes[codes > 0]):
        yield (code & bits) > 0, codes == code


def moments(values: Array) -> tuple[Array, Array]:
    """The normal maximum-likelihood mean (B, k) and covariance (B, k, k) of standardised values, by EM."""
    batch, k, _ = values.shape
    # With a leading 1, one matrix of products holds the count, the sums and the sums of squares.
    filled = np.concatenate([np.ones_like(values[:, :1]), np.nan_to_num(values)], axis=1)
    groups = [
        (np.flatnonzero(np.r_[True, seen]), (filled * who[:, None]) @ transpose(filled))
        for seen, who in _patterns(values)
    ]
    count = np.sum([products[:, :1, :1] for _, products in groups], axis=0)
    second, active = np.tile(np.eye(k + 1), (batch, 1, 1)), np.arange(batch)
    for _ in range(_MAX_STEPS):
        current = second[active]
        total = np.zeros_like(current)
        for seen, all_products in groups:
            products, known = all_products[active][:, seen[:, None], seen], current[:, seen]
            slopes = np.linalg.solve(known[..., seen] + _RIDGE * np.eye(len(seen)), known)
            unexplained = current - transpose(known) @ slopes
            total += transpose(slopes) @ products @ slopes + products[:, :1, :1] * unexplained
        second[active] = (total + transpose(total)) / (2 * count[active])
        active = active[np.abs(second[active] - current).max((1, 2)) > _TOLERANCE]
        if not len(active):
            break
    mean = second[:, 0, 1:]
    return mean, second[:, 1:, 1:] - mean[:, :, None] * mean[:, None]


def _profile(correlation: Array, uniqueness: Array) -> tuple[Array, Array]:
    """The best loadings for given uniquenesses, and minus twice the log-likelihood per subject there."""
    root = np.sqrt(uniqueness)
    eigenvalues, vectors = np.linalg.eigh(correlation / root[:, :, None] / root[:, None])
    top = np.maximum(eigenvalues[:, -1], 1.0)
    deviance = np.log(uniqueness).sum(-1) + eigenvalues.sum(-1) + np.log(top) - top + 1
    return root * vectors[..., -1] * np.sqrt(top - 1)[:, None], deviance


def _ascend(correlation: Array, start: Array) -> Array:
    """Maximise exactly over the loadings, then over each uniqueness in turn, until nothing moves."""
    uniqueness, active = np.clip(start, LEAST_UNIQUENESS, 1.0), np.arange(len(start))
    for _ in range(_MAX_STEPS):
        target, current = correlation[active], uniqueness[active]
        loadings, _ = _profile(target, current)
        for j in range(start.shape[1]):
            ratios = loadings / current
            precision = -ratios * (ratios[:, j] / (1 + (ratios * loadings).sum(-1)))[:, None]
            precision[:, j] += 1 / current[:, j]
            step = ((apply(target, precision) * precision).sum(-1) - precision[:, j]) / precision[:, j] ** 2
            current[:, j] = np.maximum(current[:, j] + step, LEAST_UNIQUENESS)
        moving = np.abs(current - uniqueness[active]).max(-1) > _TOLERANCE
        uniqueness[active], active = current, active[moving]
        if not len(active):
            break
    return uniqueness


def _uniqueness(correlation: Array) -> Array:
    batch, k, _ = correlation.shape
    if k == 2:
        # Two platforms identify only the product of their loadings, so they share it equally.
        return np.maximum(1 - np.abs(correlation[:, [0, 0], 1]), LEAST_UNIQUENESS)
    # The likelihood can have a local maximum wherever one platform is itself the factor.
    starts = list((1 - correlation**2).swapaxes(0, 1))
    result, open_ = np.empty((batch, k)), np.ones(batch, dtype=bool)
    if k == 3:
        opposite = correlation[:, [1, 0, 0], [2, 2, 1]]
        result = 1 - opposite.prod(-1, keepdims=True) / opposite**2
        open_ = ~((result >= LEAST_UNIQUENESS) & (result <= 1)).all(-1)
    else:
        starts.append((1 - 0.5 / k) / diagonal(np.linalg.inv(correlation + _RIDGE * np.eye(k))))
    if open_.any():
        repeated = np.tile(correlation[open_], (len(starts), 1, 1))
        found = _ascend(repeated, np.concatenate([start[open_] for start in starts]))
        best = _profile(repeated, found)[1].reshape(len(starts), -1).argmin(0)
        result[open_] = found.reshape(len(starts), -1, k)[best, np.arange(len(best))]
    return result


def one_factor(values: Array) -> tuple[Array, Array]:
    """The standardised loadings (B, k), and the factor's mean given each subject's platforms (B, n)."""
    values = (values - np.nanmean(values, -1, keepdims=True)) / np.nanstd(values, -1, keepdims=True)
    mean, covariance = moments(values)
    sd = np.sqrt(diagonal(covariance))
    correlation = covariance / sd[:, :, None] / sd[:, None]
    uniqueness = _uniqueness(correlation)
    loadings, _ = _profile(correlation, uniqueness)
    # The loadings sum to a positive number, as in R. Where two cancel, the first platform decides.
    loadings *= np.where(loadings.sum(-1) + 1e-9 * loadings[:, 0] < 0, -1.0, 1.0)[:, None]

    seen = ~np.isnan(values)
    measured = seen.any(1)
    # R standardises with the divisor n - 1.
    scale = sd / np.sqrt(1 - 1 / measured.sum(-1, keepdims=True))
    standard = np.where(seen, (values - mean[..., None]) / scale[..., None], 0.0)
    ratios = (loadings / uniqueness)[..., None]
    scores = (ratios * standard).sum(1) / (1 + (ratios * loadings[..., None] * seen).sum(1))
    return loadings, np.where(measured, scores, np.nan)

"""Support points and weights from a distribution that the user supplies to `Known`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._errors import TwoPhaseError
from .._reading import Reading
from .._study import Array
from .._working.mixture import normal_grid

_MOST_COUNTS = 512


def _discretise(distribution: Any) -> tuple[Array, Array]:
    """(K, rows or 1) points and weights of a frozen scipy distribution."""
    if hasattr(distribution, "pmf"):
        low, high = np.min(distribution.ppf(1e-9)), np.max(distribution.ppf(1 - 1e-9))
        if high - low < _MOST_COUNTS:
            points = np.arange(low, high + 1)[:, None]
            return points, distribution.pmf(points)
    nodes, log_weights = normal_grid(1)
    return distribution.ppf(ndtr(nodes[0])), np.exp(log_weights)


def _by_point(array: Any) -> Array:
    return np.atleast_2d(np.asarray(array)).T


def support_of(function: Callable[[pd.DataFrame], Any], reading: Reading) -> tuple[list[Array], Array]:
    """Points for each expensive variable, and their weights; (K, n) or (K, 1), in the study's order."""
    frame = reading.phase1_frame()
    # The function sees the rows in the user's order, so arrays that it closes over line up.
    order = np.argsort(reading.study.rows)
    given = function(frame.iloc[order])
    points: Any
    if hasattr(given, "ppf"):
        points, weights = _discretise(given)
    elif isinstance(given, tuple) and len(given) == 2:
        points, weights = given[0], _by_point(given[1]).astype(float)
        points = (
            {k: _by_point(v) for k, v in points.items()} if isinstance(points, Mapping) else _by_point(points)
        )
    else:
        raise TwoPhaseError(
            "The function given to Known must return a frozen scipy.stats distribution or a pair "
            f"(points, weights), not {type(given).__name__}."
        )
    if not isinstance(points, Mapping):
        if len(reading.expensive) > 1:
            raise TwoPhaseError(
                f"With several expensive variables ({', '.join(reading.expensive)}), Known needs "
                "(points, weights) in which points maps each name to its values."
            )
        points = {reading.expensive[0]: points}
    for array in (*points.values(), weights):
        if array.ndim != 2 or array.shape[0] != len(weights) or array.shape[1] not in (1, len(frame)):
            raise TwoPhaseError(
                f"Known's points and weights must each have shape (K,) or ({len(frame)}, K) with one K, "
                f"not {array.T.shape}."
            )
    if bad := int((~(np.isfinite(weights) & (weights >= 0)).all(0) | ~(weights.sum(0) > 0)).sum()):
        raise TwoPhaseError(f"Known's weights are negative, missing or all zero for {bad} rows.")
    back = np.argsort(order)

    def arranged(array: Array) -> Array:
        return array if array.shape[1] == 1 else array[:, back]

    return reading.from_raw({name: arranged(array) for name, array in points.items()}), arranged(weights)

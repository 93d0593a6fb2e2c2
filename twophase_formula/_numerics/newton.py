"""Newton's method for a batch of concave objectives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._study import Array
from .linalg import apply, combine, diagonal, kept_columns, whiten

_STEP_TOLERANCE = 1e-8
_FLAT = 1e-9
_MAX_STEPS = 100
_MAX_HALVINGS = 30
_RESCUE_RIDGE = 0.1


class Objective(NamedTuple):
    value: Array
    """(B,)"""
    score: Array
    """(B, p)"""
    information: Array
    """(B, p, p)"""


class Maximum(NamedTuple):
    theta: Array
    information: Array
    converged: Array
    flat: Array
    """(B,) the objective has no curvature in some direction: separation, or no information at all."""

    @property
    def ok(self) -> Array:
        return self.converged & ~self.flat


def maximise(evaluate: Callable[[Array], Objective], start: Array, free: Array, unit: float = 1.0) -> Maximum:
    """Maximise from `start` (B, p), halving steps that go downhill.

    `free` marks the coordinates that matter, and `unit` is their natural size. A member of the batch
    stops moving once it has converged, so its result does not depend on the others.
    """
    theta = start.copy()
    current = evaluate(theta)
    floor = _FLAT * diagonal(current.information).max(-1, keepdims=True, initial=0.0)
    converged = np.zeros(len(theta), dtype=bool)
    for _ in range(_MAX_STEPS):
        root = whiten(current.information, floor)
        step = combine(apply(root, current.score), root)
        step[converged] = 0.0
        small = (np.abs(step) <= _STEP_TOLERANCE * unit + 1e-13 * np.abs(theta)).all(-1)
        converged |= small
        if (converged | ~np.isfinite(step).all(-1)).all():
            theta += step
            break
        slack = 1e-9 * np.abs(current.value)
        for _ in range(_MAX_HALVINGS):
            trial = evaluate(theta + step)
            worse = ~(trial.value >= current.value - slack) & ~converged
            if not worse.any():
                break
            step[worse] /= 2
        theta, current = theta + step, trial
    return Maximum(theta, current.information, converged, np.any(free & ~kept_columns(root), axis=-1))


def maximise_with_rescue(
    evaluate: Callable[[Array], Objective], start: Array, free: Array, weights: Array, unit: float = 1.0
) -> Maximum:
    """As `maximise`, but members without a finite maximum get a weak ridge penalty.

    For working models only, which need a usable fit and not an unbiased one. The penalty is that of a
    normal prior with variance 10 on each orthonormal coefficient, against weights of mean 1.
    """
    plain = maximise(evaluate, start, free, unit)
    if plain.ok.all():
        return plain
    strength = _RESCUE_RIDGE * ~plain.ok * weights.sum(-1) / (weights > 0).sum(-1)

    def penalised(theta: Array) -> Objective:
        value, score, information = evaluate(theta)
        shift = theta - start
        return Objective(
            value - strength * (shift**2).sum(-1) / 2,
            score - strength[:, None] * shift,
            information + strength[:, None, None] * np.eye(theta.shape[-1]),
        )

    return maximise(penalised, start, free, unit)

"""Changing phase II's weights so that its totals of the working scores are the cohort's."""

from typing import NamedTuple

import numpy as np

from .._numerics.linalg import apply, combine, gram, transpose, whiten
from .._sampling.base import Design
from .._study import Array
from .scores import NULL_DIRECTION, Scores
from .weighting import Stage, Weighting

PENALTY = 2.0
"""Over the number sampled by chance. It gives a solution even where the totals are out of reach."""

_TOLERANCE = 1e-18
_MAX_STEPS = 60
_MAX_HALVINGS = 40
_MOST_LEFT = 4.0


class Calibration(NamedTuple):
    weighting: Weighting
    ok: Array
    """(B,) there is a solution, and it comes near the cohort's totals."""


def _imbalance(start: Weighting, scores: Scores, design: Design) -> Array:
    return scores.imbalance + apply(scores.centred, start.weights - design.weights)


def calibrate(
    start: Weighting, scores: Scores, design: Design, extra_penalty: Array | float = 0.0
) -> Calibration:
    """Multiply each weight's excess over 1 by exp(w t), where t is linear in the scores.

    This is Newton's method on the convex dual. The totals that the design balances are kept exactly, and
    the penalty (B, q) lets those of the scores fall short.
    """
    w, imbalance = design.weights, _imbalance(start, scores, design)
    least = PENALTY / max(design.by_chance.sum(), 1)
    penalty = least + extra_penalty + np.zeros_like(imbalance)
    ridge = penalty[..., None] * np.eye(penalty.shape[-1])
    excess = (start.weights - 1.0) * design.by_chance

    def dual(tilt: Array, slopes: Array) -> Array:
        spent = (excess * (np.expm1(w * tilt) / w - tilt)).sum(-1)
        return spent + (slopes * (imbalance + penalty * slopes / 2)).sum(-1)

    tilt, slopes, value = np.zeros((len(penalty), design.m)), np.zeros_like(penalty), np.zeros(len(penalty))
    for _ in range(_MAX_STEPS):
        growth = np.exp(w * tilt)
        weights, gap = w * excess * growth, excess * (1.0 - growth)
        drift = (gap / (weights + 1e-300))[:, None]
        both = design.centre(np.concatenate([drift, scores.centred + 0 * drift], axis=1), weights)
        centred = both[:, 1:]
        root = whiten(gram(centred, weights) + ridge)
        step = combine(apply(root, apply(centred, gap) - imbalance - penalty * slopes), root)
        move = ((drift - both[:, :1])[:, 0] + combine(step, centred)) * design.by_chance
        unsolved = (weights * move**2).sum(-1) + (penalty * step**2).sum(-1) > _TOLERANCE
        if not unsolved.any():
            break
        size = unsolved[:, None] * 1.0
        for _ in range(_MAX_HALVINGS):
            trial = dual(tilt + size * move, slopes + size * step)
            if not (worse := unsolved & ~(trial <= value + 1e-11 * (1.0 + np.abs(value)))).any():
                break
            size[worse] /= 2
        tilt, slopes, value = tilt + size * move, slopes + size * step, trial

    totals = scores.totals - design.explained_totals(scores.centred + 0 * drift, weights)
    stage, calibrated = Stage(weights, root @ centred, root @ totals), start.weights - gap
    weighting = Weighting(
        calibrated,
        (stage, *start.stages),
        np.sqrt(calibrated / w),
        start.phase2_factor * growth / np.sqrt(1.0 - stage.leverage),
    )
    left = least * np.linalg.norm(slopes, axis=-1)
    return Calibration(
        weighting, ~unsolved & (left < _MOST_LEFT) & np.isfinite(weighting.phase2_factor.sum(-1))
    )


def calibrate_linearly(start: Weighting, scores: Scores, design: Design, ridge: float = 0.0) -> Weighting:
    """The first step of `calibrate`, which is the paper's update. A weight may fall below zero."""
    weights = design.regression_weights[None]
    eigenvalues, vectors = np.linalg.eigh(gram(scores.centred, weights))
    kept = eigenvalues > NULL_DIRECTION
    root = transpose(vectors) * (kept / np.sqrt(np.where(kept, eigenvalues + ridge, 1.0)))[..., None]
    basis = root @ scores.centred
    change = weights * combine(apply(root, _imbalance(start, scores, design)), basis)
    stages = (Stage(weights, basis, root @ scores.totals), *start.stages)
    return Weighting(start.weights - change, stages, start.phase1_factor, start.phase2_factor)


def for_estimand(fitted: Weighting | None, scores: Scores, design: Design, small_sample: bool) -> Weighting:
    """Weights that are balanced on an estimand's own working scores too.

    `fitted` is the fit's calibration. Without one, the design's weights get the linear update, as a factor
    that keeps them positive.
    """
    start = fitted or Weighting.of(design)
    if scores.rank(design)[0] > design.free_subjects / 2:
        return start
    if fitted:
        weighting, ok = calibrate(start, scores, design)
        return weighting if ok[0] else start
    linear = calibrate_linearly(start, scores, design, small_sample / max(design.by_chance.sum(), 1))
    factor = linear.weights / design.weights
    inflation = factor / (1.0 - linear.stages[0].leverage) if small_sample else start.phase2_factor
    return Weighting(design.weights * np.exp(factor - 1.0), linear.stages, start.phase1_factor, inflation)

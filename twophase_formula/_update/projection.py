"""The regression of the influence function on the working scores."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._numerics.linalg import (
    COLLINEAR,
    apply,
    combine,
    diagonal,
    gram,
    kept_columns,
    stack,
    transpose,
    whiten,
)
from .._sampling.base import Design
from .._study import Array
from .estimate import ChiSquared

_NULL_DIRECTION = 1e-9


class Scores(NamedTuple):
    """One working model's scores, in the basis in which their `imbalance` has unit covariance."""

    centred: Array
    """(B, q, m)"""
    imbalance: Array
    """(B, q): delta."""
    to_influence: Array | None
    """(B, p, q): the slope that would be right were the model right, where the model implies one."""


class Projection(NamedTuple):
    shift: Array
    """(B, p): B' delta."""
    residuals: Array
    """(B, p, m)"""
    leverage: Array
    """(B, m)"""
    calibration: Array
    """(B, m): the factor by which the update in effect multiplies each sampling weight."""
    rank: Array

    @property
    def corrected_residuals(self) -> Array:
        """Leave-one-out residuals, scaled up where the update leans on a subject."""
        return self.residuals * (self.calibration / (1.0 - self.leverage))[:, None]


def _covariance(scores: Array, design: Design) -> tuple[Array, Array]:
    """That of delta, and its whitener."""
    covariance = design.imbalance_covariance(scores)
    # Centring a score that the design already balances leaves only rounding error.
    rounding = 1e-20 * design.regression_weights.sum() * np.einsum("bqn,bqn->bq", scores, scores) / design.n
    return covariance, whiten(covariance, np.maximum(COLLINEAR * diagonal(covariance), rounding))


def prepare(scores: Array, design: Design, to_influence: Array | None = None) -> Scores:
    """From (B, q, n) scores."""
    covariance, root = _covariance(scores, design)
    return Scores(
        root @ design.centre(scores[..., : design.m]),
        apply(root, design.imbalance(scores)),
        None if to_influence is None else to_influence @ covariance @ transpose(root),
    )


def check_balance(scores: Array, design: Design, spread_of: Array | None = None) -> ChiSquared:
    """Whether delta is as near zero as the design says it should be.

    Its covariance is the mean of the cohort's and phase II's estimates. With skewed scores, either alone
    gives false alarms: one when an extreme subject is sampled, the other when none is. `spread_of` gives
    other scores to take the covariance from, so that an outlier cannot hide by inflating it.
    """
    spread_of = scores if spread_of is None else spread_of
    _, root = _covariance(spread_of, design)
    centred = root @ design.centre(spread_of[..., : design.m])
    covariance = (gram(centred, design.variance_weights) + np.eye(centred.shape[1])) / 2
    imbalance = apply(whiten(covariance) @ root, design.imbalance(scores))
    return ChiSquared((imbalance**2).sum(-1), kept_columns(root).sum(-1))


def _model_implied(
    target: Array, models: Sequence[Scores], design: Design, metric: Array
) -> tuple[Array, Array]:
    """The shift and residuals of the best blend of the models' own slopes: one factor for each model."""
    implied = [(s.to_influence, s) for s in models if s.to_influence is not None]
    guesses = np.stack([slope @ s.centred for slope, s in implied], axis=1)
    shifts = np.stack([apply(slope, s.imbalance) for slope, s in implied], axis=1)
    root_weights = np.sqrt(design.regression_weights)
    x = (metric[:, None] @ guesses * root_weights).reshape(*guesses.shape[:2], -1)
    y = (metric @ target * root_weights).reshape(len(target), -1)
    root = whiten(x @ transpose(x))
    factors = combine(apply(root, apply(x, y)), root)
    return combine(factors, shifts), target - (factors[..., None, None] * guesses).sum(1)


def project(
    target: Array, models: Sequence[Scores], design: Design, metric: Array | None = None
) -> Projection:
    """Regress the centred influence (B, p, m) on the scores, with weights w (w - 1).

    Without `metric` this is least squares. With it, a whitener of the original covariance, the slopes
    are shrunk towards those that the models imply, by the ridge rule of Lawless and Wang (1976).
    """
    weights = design.regression_weights
    shift = np.zeros(target.shape[:2])
    guided = any(s.to_influence is not None for s in models)
    if guided and metric is not None:
        shift, target = _model_implied(target, models, design, metric)
    scores = stack([s.centred for s in models])
    eigenvalues, vectors = np.linalg.eigh(gram(scores, weights))
    kept = eigenvalues > _NULL_DIRECTION
    scores = transpose(vectors) @ scores
    imbalance = combine(stack([s.imbalance[..., None] for s in models])[..., 0], vectors)
    cross = (target * weights) @ transpose(scores)
    squares = scores**2

    ridge = np.zeros(len(cross))
    if metric is not None:
        # At least one subject's worth, so that no slope rests on a single subject.
        ridge += 1.0 / max(design.by_chance.sum(), 1)
    if guided and metric is not None:
        signal = ((metric @ cross) ** 2).sum((1, 2))
        noise = (((metric @ target) ** 2).sum(1) * squares.sum(1)) @ weights**2
        ridge = np.maximum(ridge, noise / np.maximum(signal, 1e-300))
    inverse = kept / np.where(kept, eigenvalues + ridge[:, None], 1.0)
    slopes = cross * inverse[:, None]
    return Projection(
        shift + apply(slopes, imbalance),
        target - slopes @ scores,
        weights * combine(inverse, squares),
        1.0 - (design.weights - 1.0) * combine(inverse * imbalance, scores),
        kept.sum(-1),
    )


def project_in_turn(
    target: Array, models: Sequence[Scores], design: Design, metric: Array | None = None
) -> Projection:
    """The sequential update: each model is regressed on what the ones before it left."""
    total = project(target, models[:1], design, metric)
    for model in models[1:]:
        step = project(total.residuals, [model], design, metric)
        total = Projection(
            total.shift + step.shift,
            step.residuals,
            1.0 - (1.0 - total.leverage) * (1.0 - step.leverage),
            total.calibration * step.calibration,
            np.maximum(total.rank, step.rank),
        )
    return total

"""Working scores, in the form in which weights are balanced on them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._numerics.linalg import COLLINEAR, apply, diagonal, gram, kept_columns, stack, whiten
from .._sampling.base import Design
from .._study import Array
from .estimate import ChiSquared

NULL_DIRECTION = 1e-9
"""The eigenvalue of the scores' cross-products in phase II below which a direction does not count."""


class Scores(NamedTuple):
    """Each model's scores are in the basis in which their `imbalance` has unit covariance."""

    centred: Array
    """(B, q, m)"""
    imbalance: Array
    """(B, q): delta."""
    totals: Array
    """(B, q, clusters) of the centred scores, over the cohort."""

    def rank(self, design: Design) -> Array:
        return (np.linalg.eigvalsh(gram(self.centred, design.regression_weights)) > NULL_DIRECTION).sum(-1)


def joined(models: Sequence[Scores]) -> Scores:
    centred, imbalance, totals = zip(*models, strict=True)
    return Scores(stack(centred), stack([delta[..., None] for delta in imbalance])[..., 0], stack(totals))


def _whitener(scores: Array, design: Design) -> Array:
    covariance = design.imbalance_covariance(scores)
    # Centring a score that the design already balances leaves only rounding error.
    rounding = 1e-20 * design.regression_weights.sum() * np.einsum("bqn,bqn->bq", scores, scores) / design.n
    return whiten(covariance, np.maximum(COLLINEAR * diagonal(covariance), rounding))


def prepare(scores: Array, design: Design) -> Scores:
    """From (B, q, n) scores of the units."""
    root, measured = _whitener(scores, design), scores[..., : design.m]
    totals = design.frame.cluster_totals(scores) - design.explained_totals(measured)
    return Scores(root @ design.centre(measured), apply(root, design.imbalance(scores)), root @ totals)


def check_balance(scores: Array, design: Design, spread_of: Array | None = None) -> ChiSquared:
    """Whether delta is as near zero as the design says it should be.

    Its covariance is the mean of the cohort's and phase II's estimates. With skewed scores, either alone
    gives false alarms: one when an extreme subject is sampled, the other when none is. `spread_of` gives
    other scores to take the covariance from, so that an outlier cannot hide by inflating it.
    """
    spread_of = scores if spread_of is None else spread_of
    root = _whitener(spread_of, design)
    centred = root @ design.centre(spread_of[..., : design.m])
    covariance = (gram(centred, design.variance_weights) + np.eye(centred.shape[1])) / 2
    imbalance = apply(whiten(covariance) @ root, design.imbalance(scores))
    return ChiSquared((imbalance**2).sum(-1), kept_columns(root).sum(-1))

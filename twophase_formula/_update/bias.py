"""The bias that subsampling adds to a fit with many coefficients, to second order."""

import numpy as np

from .._families.weighted import WeightedFit
from .._numerics.linalg import apply, combine, gram, whiten
from .._sampling.base import Design
from .._sampling.variance import Influence
from .._study import Array
from .weighting import Weighting

_NEGLIGIBLE = 0.15
"""In standard errors."""


def subsampling_bias(fit: WeightedFit, weighting: Weighting, influence: Influence, design: Design) -> Array:
    """(B, p) in the basis of `fit`.

    Each subject of phase II pulls the coefficients, and the weights, towards itself. The three terms are
    what that does to its own score, to the curvature of everyone's, and to its own weight.
    """
    columns, slope, bend, _ = fit.curvature
    w, residuals = design.weights, influence.phase2
    own = slope * (columns * design.frame.phase2.spread((w - 1.0) * residuals)).sum(1)
    spread = bend / 2 * (gram(residuals, design.variance_weights) @ columns * columns).sum(1)
    of_score = apply(columns, fit.weights * (own + spread))
    leverage = sum((stage.leverage for stage in weighting.stages), np.zeros((1, design.m)))
    of_weights = apply(residuals, (w / 2 - 1.0) * leverage)
    return -combine(apply(fit.root, of_score), fit.root) - of_weights


def needed_part(bias: Array, covariance: Array) -> Array:
    """Nothing of a bias that is negligible in every contrast, so that the weights alone give most fits."""
    size = np.linalg.norm(apply(whiten(covariance), bias), axis=-1, keepdims=True)
    return bias * (size > _NEGLIGIBLE)

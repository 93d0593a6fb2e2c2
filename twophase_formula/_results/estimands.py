"""Intervals for anything that is computed from a fit's coefficients and weights."""

from typing import NamedTuple

import numpy as np

from .._numerics.blocks import CELLS, spans
from .._sampling.variance import Influence, Variance
from .._study import Array
from .._update.estimate import Estimate


class Estimand(NamedTuple):
    """Values (..., k) on the scale on which their intervals are symmetric."""

    value: Array
    gradient: Array
    """(..., k, p) in the coefficients."""
    own: Influence | None = None
    """(k, m) were the coefficients known, for values that depend on the weights too."""


class Uncertainty(NamedTuple):
    std_error: Array
    df: Array


def uncertainty(estimand: Estimand, estimate: Estimate, variance: Variance) -> Uncertainty:
    """The coefficients' part comes from their covariance, so that a bootstrap fit uses its own."""
    _, gradient, own = estimand
    total = (gradient @ estimate.covariance * gradient).sum(-1)
    if own is not None:
        assert estimate.influence is not None
        total += variance.variances(own) + 2 * (gradient * variance.covariance(own, estimate.influence)).sum(
            -1
        )
    if estimate.fixed_df is not None:
        df = np.full(total.shape[-1], estimate.fixed_df)
    elif own is not None:
        df = variance.df(own)
    else:
        assert estimate.influence is not None
        parts = spans(len(gradient), CELLS // estimate.influence.phase1.shape[-1])
        df = np.concatenate([[], *(variance.df(estimate.influence.mapped(gradient[part])) for part in parts)])
    return Uncertainty(np.sqrt(np.maximum(total, 0.0)), df)

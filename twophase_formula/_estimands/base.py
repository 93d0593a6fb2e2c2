"""Intervals for anything that is computed from a fit's coefficients and weights."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from .._families.weighted import WeightedFit, fit_at, fit_weighted
from .._numerics.blocks import CELLS, spans
from .._reading import Reading
from .._sampling import design_for
from .._sampling.base import Design
from .._sampling.variance import Influence, Variance
from .._study import Array
from .._update.analytic import thin_family
from .._update.calibration import for_estimand
from .._update.estimate import Estimate
from .._update.reach import shortened
from .._update.scores import prepare
from .._update.weighting import Weighting
from .._working.base import Cohort
from .._working.outcome import default_regression
from .tails import critical_values, p_values


class Estimand(NamedTuple):
    value: Array
    """(..., k)"""
    gradient: Array
    """(..., k, p) in the coefficients."""
    own: Influence | None = None
    """(k, m) were the coefficients known, for values that depend on the weights too."""

    def mapped(self, value: Array, jacobian: Array) -> "Estimand":
        """A function of the values, with its (l, k) derivatives."""
        return Estimand(value, jacobian @ self.gradient, self.own and self.own.mapped(jacobian))

    def influence(self, estimate: Estimate) -> Influence:
        assert estimate.influence is not None
        through = estimate.influence.mapped(self.gradient)
        return through.plus(self.own) if self.own else through


class Uncertainty(NamedTuple):
    std_error: Array
    df: Array


def uncertainty(estimand: Estimand, estimate: Estimate, variance: Variance) -> Uncertainty:
    """The coefficients' part comes from their covariance, so that a bootstrap fit uses its own.

    Values with more than one axis share `own`, and take their degrees of freedom from that.
    """
    _, gradient, own = estimand
    total = (gradient @ estimate.covariance * gradient).sum(-1)
    if own is not None:
        assert estimate.influence is not None
        shared = (gradient * variance.covariance(own, estimate.influence)).sum(-1)
        total += variance.variances(own) + 2 * shared
    if estimate.fixed_df is not None:
        df = np.full(total.shape[-1], estimate.fixed_df)
    elif own is not None:
        df = variance.df(own if gradient.ndim > 2 else estimand.influence(estimate))
    else:
        parts = (Estimand(total[part], gradient[part]) for part in spans(len(total), CELLS // variance.size))
        df = np.concatenate([[], *(variance.df(part.influence(estimate)) for part in parts)])
    return Uncertainty(np.sqrt(np.maximum(total, 0.0)), df)


def interval(value: Array, found: Uncertainty, alpha: float, scale: str = "plain") -> dict[str, Array]:
    """A table's columns. The interval is symmetric on the `scale`: "plain", "log" or "logit".

    The p-value is for zero on that scale.
    """
    forward, back, slope = {
        "plain": (np.array, np.array, np.ones_like(value)),
        "log": (np.log, np.exp, value),
        "logit": (logit, expit, value * (1.0 - value)),
    }[scale]
    centre, spread = forward(value), np.divide(found.std_error, slope, out=0 * value, where=slope > 0)
    margin = critical_values(alpha, found.df) * spread
    return {
        "estimate": value,
        "std_error": found.std_error,
        "p_value": p_values(centre / spread, found.df),
        "conf_low": back(centre - margin),
        "conf_high": back(centre + margin),
    }


@dataclass(frozen=True)
class Fitted:
    """A fit with the study behind it."""

    reading: Reading
    cohort: Cohort
    design: Design
    estimate: Estimate
    small_sample: bool
    updated: bool
    calibration: Weighting | None
    """The weights under which `estimate` was fitted, on the default route."""

    @classmethod
    def of(
        cls,
        reading: Reading,
        model: tuple[str | None, str],
        estimate: Estimate,
        small_sample: bool,
        updated: bool,
        calibration: Weighting | None,
    ) -> Self:
        """`model` is the family's name, and how it treats ties."""
        cohort = Cohort.of(reading.study, *model)
        design = design_for(reading.study.selection, cohort.m)
        if calibration and (thin := thin_family(cohort, design)):
            cohort = replace(cohort, phase2_family=thin)
        return cls(reading, cohort, design, estimate, small_sample, updated, calibration)

    @property
    def weighting(self) -> Weighting:
        return self.calibration or Weighting.of(self.design)

    @property
    def first_rows(self) -> Array:
        """(n,) 1 for each subject's earliest row, and 0 for its others."""
        family, n = self.cohort.family, self.cohort.n
        if family.subjects is None:
            return np.ones(n)
        entry = np.zeros(n) if family.response.entry is None else family.response.entry
        order = np.lexsort([entry, family.subjects.codes])
        return np.bincount(order[np.unique(family.subjects.codes[order], return_index=True)[1]], minlength=n)

    def balanced_on(self, scores: Array | None) -> Weighting:
        """The weights, also balanced on an estimand's own (1, q, n) working scores if the fit was updated."""
        if scores is None or not self.updated:
            return self.weighting
        scores = self.design.frame.cohort.totals(np.nan_to_num(scores, posinf=0.0, neginf=0.0))
        prepared = prepare(shortened(scores, self.design), self.design)
        return for_estimand(self.calibration, prepared, self.design, self.small_sample)

    def row_weights(self, weighting: Weighting) -> Array:
        return self.design.frame.phase2.weighted(weighting.weights)

    def influence(self, values: Array, weighting: Weighting, known: Array | None = None) -> Influence:
        """From (k, rows) derivatives in phase II's weights. `known` is (k, n), if all rows have them."""
        phase1, phase2 = weighting.influence(
            values[None], self.design, known=None if known is None else known[None]
        )
        return Influence(phase1[0], phase2[0])

    def model_under(self, weighting: Weighting) -> WeightedFit:
        cohort, params = self.cohort, self.estimate.params[None]
        weights = self.row_weights(weighting)
        return fit_at(cohort.phase2_family, cohort.observed, weights, params, intercept=cohort.intercept)

    @cached_property
    def working_fit(self) -> WeightedFit | None:
        """The default working model's, if there is one to use."""
        cohort = self.cohort
        if not self.updated or cohort.default is None:
            return None
        model = default_regression(cohort)
        return fit_weighted(
            model.family, model.columns, self.design.row_counts, intercept=model.intercept, rescue=True
        )

    def uncertainty(self, estimand: Estimand) -> Uncertainty:
        return uncertainty(estimand, self.estimate, self.design.variance)

"""What the two analytic routes share: the original estimate, the working scores, and the result."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._families.base import Family
from .._families.thin import thin_model
from .._families.weighted import WeightedFit, fit_at
from .._numerics.linalg import apply, stack
from .._sampling.base import Design
from .._sampling.variance import Influence
from .._study import Array
from .._working.base import Cohort, ModelFailure, Sample, WorkingModel
from .estimate import ChiSquared, Estimate, condition_on_zero, either
from .scores import Scores, joined
from .weighting import Weighting

_MOST_LEVERAGE = 0.9


class Method(NamedTuple):
    """The options that shape an update."""

    sequential: bool = False
    surrogate: bool = False


@dataclass(frozen=True)
class Update:
    """Where `made` (B,) is false, the estimate and the weights are the original ones."""

    estimate: Estimate
    made: Array
    weighting: Weighting | None = None
    surrogate_test: ChiSquared | None = None
    corrections: dict[str, Array] = field(default_factory=dict)
    """(B, p) by how much each correction moved the estimate from the fit under the weights."""
    left_bias: Array | float = 0.0
    """(B, p) the bias from many coefficients that the route does not remove."""
    calibration_failed: Array | bool = False


class Draft(NamedTuple):
    """An update in the basis of a fit, which may be of the widened model."""

    fit: WeightedFit
    theta: Array
    influence: Influence
    weighting: Weighting
    ok: Array
    corrections: dict[str, Array]
    left_bias: Array


def leverage_of_units(fit: WeightedFit, design: Design) -> Array:
    """(B, m). A cluster's information has many directions, and only that of its own score matters."""
    rows = design.frame.phase2
    if not design.frame.units.whole_clusters:
        return rows.sums(fit.leverage)
    pull = rows.totals(fit.influence)
    along = fit.weights * fit.curvature.slope * (fit.curvature.columns * rows.spread(pull)).sum(1) ** 2
    return rows.sums(along) / np.maximum((pull * rows.totals(fit.scores)).sum(1), 1e-300)


def inflation(share: Array | float) -> Array:
    """A unit's own pull on a fit makes its residual too small by this factor."""
    return 1.0 / np.sqrt(1.0 - np.clip(share, 0.0, _MOST_LEVERAGE))


def original_estimate(fit: WeightedFit, design: Design, small_sample: bool) -> Estimate:
    values = fit.influence
    if small_sample:
        values = values * design.frame.phase2.spread(inflation(leverage_of_units(fit, design)))[:, None]
    influence = Weighting.of(design).influence(values, design).mapped(fit.scaling.to_raw)
    return Estimate.of(fit.coefficients, influence, design.variance, small_sample)


def thin_family(cohort: Cohort, design: Design) -> Family | None:
    """Where the outcome is expensive, only phase II shows who was at risk."""
    counts, weights = design.row_chances()
    if cohort.validated:
        return thin_model(
            cohort.phase2_family, cohort.phase2_family, design.row_weights[0], weights[: cohort.m]
        )
    return thin_model(cohort.family, cohort.phase2_family, counts, weights, design.row_weights > 0)


def widen(sample: Sample) -> Sample:
    """Add the auxiliary columns to the outcome model, with coefficients of zero."""
    cohort, fit = sample.cohort, sample.original
    extra = cohort.predictors[:, cohort.auxiliary]
    extra = extra - extra.mean(-1, keepdims=True)
    wide = replace(
        cohort,
        observed=stack([cohort.observed, extra[..., : cohort.m]]),
        cheap=stack([cohort.cheap, extra]),
        basis_index=np.pad(cohort.basis_index, (0, extra.shape[1])),
    )
    coefficients = np.pad(fit.coefficients, ((0, 0), (0, extra.shape[1])))
    at = fit_at(fit.family, wide.observed, fit.weights, coefficients, intercept=cohort.intercept)
    return Sample(wide, sample.counts, at)


class AnalyticRoute(ABC):
    """Evaluates the working scores once; `update` then uses any subset of them."""

    _scores: dict[str, Scores]

    def __init__(self, design: Design, original: Estimate, method: Method) -> None:
        self.design, self.original, self.method = design, original, method
        self.failures: dict[str, str] = {}
        """Why a model failed, in any member of the batch."""
        self.failed: dict[str, Array] = {}
        """(B,) for each model: the members in which it failed."""

    def _raw_scores(self, model: WorkingModel, sample: Sample) -> Array:
        """Summed within units, and zero wherever the model failed."""
        reason = "its fit did not converge, or its scores were not finite"
        try:
            scores = self.design.frame.cohort.totals(model.scores(sample))
        except ModelFailure as failure:
            reason, scores = str(failure), np.full((sample.batch, 1, self.design.n), np.nan)
        failed = self.failed[model.name] = np.broadcast_to(~np.isfinite(scores.sum((1, 2))), sample.batch)
        if not failed.any():
            return scores
        self.failures[model.name] = reason
        return either(~failed, scores, 0.0)

    @abstractmethod
    def check(self, names: Sequence[str]) -> ChiSquared:
        """Whether phase II is as balanced on these models' scores as the design says."""

    def overreach(self, names: Sequence[str]) -> Array | float:
        """(B,) how much the update extrapolates beyond phase II."""
        return 0.0

    @abstractmethod
    def _draft(self, stages: Sequence[Sequence[str]]) -> Draft:
        """Balance the weights on each group of models in turn, and estimate."""

    def update(self, names: Sequence[str]) -> Update:
        # To regress on one model and then on the next is to balance the weights in the opposite order.
        stages = [[name] for name in reversed(names)] if self.method.sequential else [names]
        ranks = [joined([self._scores[name] for name in stage]).rank(self.design) for stage in stages]
        rank = np.max(np.broadcast_arrays(*ranks), axis=0)
        possible = (rank > 0) & (rank <= self.design.free_subjects / 2)
        if not possible.any():
            return Update(self.original, np.zeros(len(self.original.params), dtype=bool))
        draft, variance, original = self._draft(stages), self.design.variance, self.original
        matrix, test, made = draft.fit.scaling.to_raw, None, possible & draft.ok
        if self.method.surrogate:
            covariance = variance.covariance(draft.influence.mapped(matrix))
            given, test = condition_on_zero(apply(matrix, draft.theta), covariance, original.params.shape[-1])
            matrix = given @ matrix
        small_sample = original.fixed_df is None
        estimate = Estimate.of(
            apply(matrix, draft.theta), draft.influence.mapped(matrix), variance, small_sample
        )
        return Update(
            estimate if made.all() else _either(made, estimate, original),
            made,
            draft.weighting if made.any() else None,
            test,
            {name: either(made, apply(matrix, shift), 0.0) for name, shift in draft.corrections.items()},
            either(made, apply(matrix, draft.left_bias), 0.0),
            possible & ~draft.ok,
        )


def _either(choice: Array, first: Estimate, second: Estimate) -> Estimate:
    pairs = zip(first.influence or (), second.influence or (), strict=True)
    return Estimate(
        either(choice, first.params, second.params),
        either(choice, first.covariance, second.covariance),
        either(choice, first.df, second.df),
        first.fixed_df,
        Influence(*(either(choice, *pair) for pair in pairs)),
    )

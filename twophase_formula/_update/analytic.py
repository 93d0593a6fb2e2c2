"""The analytic route: the first-order form of the paper's update, which solves no working equation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._families.weighted import WeightedFit, fit_at
from .._numerics.linalg import apply, gram, stack, transpose, whiten
from .._sampling.base import Design
from .._study import Array
from .._working.base import Cohort, ModelFailure, Sample, WorkingModel
from .._working.outcome import DefaultScore
from .estimate import ChiSquared, Estimate, Method, condition_on_zero
from .projection import Projection, Scores, check_balance, prepare, project, project_in_turn
from .reach import chance_of_missing, covered, overreach, shortened

_MOST_LEVERAGE = 0.9


@dataclass(frozen=True)
class Update:
    estimate: Estimate
    made: Array
    """(B,) false where phase II was too small for the scores, and the estimate is the original one."""
    surrogate_test: ChiSquared | None = None


def widen(sample: Sample, coefficients: Array) -> Sample:
    """Add the auxiliary columns to the outcome model, with coefficients of zero."""
    cohort = sample.cohort
    extra = cohort.predictors[:, cohort.auxiliary]
    extra = extra - extra.mean(-1, keepdims=True)
    wide = replace(
        cohort,
        observed=stack([cohort.observed, extra[..., : cohort.m]]),
        cheap=stack([cohort.cheap, extra]),
        basis_index=np.pad(cohort.basis_index, (0, extra.shape[1])),
    )
    return _moved(sample._replace(cohort=wide), np.pad(coefficients, ((0, 0), (0, extra.shape[1]))))


def _moved(sample: Sample, coefficients: Array) -> Sample:
    cohort = sample.cohort
    fit = fit_at(
        cohort.phase2_family, cohort.observed, sample.weights, coefficients, intercept=cohort.intercept
    )
    return sample._replace(original=fit)


class _Evaluated(NamedTuple):
    """One model's scores, which are zero wherever it failed."""

    raw: Array
    held: Array
    """The same within phase II's reach."""
    prepared: Scores


def _inflation(fit: WeightedFit, small_sample: bool) -> Array | float:
    if not small_sample:
        return 1.0
    return 1.0 / np.sqrt(1.0 - np.clip(fit.leverage, 0.0, _MOST_LEVERAGE))[:, None]


def original_estimate(fit: WeightedFit, design: Design, small_sample: bool) -> Estimate:
    influence = fit.influence * _inflation(fit, small_sample)
    return Estimate(fit.theta, influence, design.centre(influence), design).transformed(fit.scaling.to_raw)


class AnalyticRoute:
    """Evaluates the working scores once; `update` then uses any subset of them."""

    def __init__(
        self, cohort: Cohort, design: Design, fit: WeightedFit, models: Sequence[WorkingModel], method: Method
    ) -> None:
        self.design, self.method = design, method
        self.original = original_estimate(fit, design, method.small_sample)
        self.failures: dict[str, str] = {}
        """Why a model failed, in any member of the batch."""
        self.failed: dict[str, Array] = {}
        """(B,) for each model: the members in which it failed."""
        self._covered = covered(cohort.predictors, cohort.m)
        self.uncovered = (~self._covered).sum(-1)
        self.coverage_p_value = chance_of_missing(self.uncovered, design)
        self._room = design.free_subjects / 2
        self._sample = Sample(cohort, np.ones((1, cohort.n)), fit)
        self._default: _Evaluated | None = None

        start = self._pilot() if method.small_sample else fit.coefficients
        if method.surrogate:
            self._sample = widen(self._sample, start)
        elif method.small_sample:
            self._sample = _moved(self._sample, start)
        fit = self._sample.original
        self._target = design.centre(fit.influence)
        self._metric = None
        if method.small_sample:
            self._metric = whiten(
                gram(fit.influence, design.weights) + gram(self._target, design.variance_weights)
            )
        self._scores = {model.name: self._evaluate(model) for model in models}

    def _evaluate(self, model: WorkingModel) -> _Evaluated:
        if isinstance(model, DefaultScore) and self._default is not None:
            return self._default
        reason = "its fit did not converge, or its scores were not finite"
        try:
            scores = model.scores(self._sample)
        except ModelFailure as failure:
            reason, scores = str(failure), np.full((self._sample.batch, 1, self.design.n), np.nan)
        failed = self.failed[model.name] = ~np.isfinite(scores.sum((1, 2)))
        if failed.any():
            self.failures[model.name] = reason
            scores = np.where(failed[:, None, None], 0.0, scores)
        held = shortened(scores * self._covered[:, None], self.design)
        root = self._sample.original.root
        implied = transpose(root) @ root if model.targets_psi and not failed.all() else None
        return _Evaluated(
            scores, held, prepare(held if self.method.small_sample else scores, self.design, implied)
        )

    def _pilot(self) -> Array:
        """The default model's update: a better point than the original estimate at which to linearise."""
        self._default = self._evaluate(DefaultScore(()))
        fit = self._sample.original
        target = self.design.centre(fit.influence)
        step = project(target, [self._default.prepared], self.design, metric=fit.root)
        return apply(fit.scaling.to_raw, fit.theta - step.shift * (step.rank <= self._room)[:, None])

    def check(self, names: Sequence[str]) -> ChiSquared:
        held = stack([self._scores[name].held for name in names])
        used = held if self.method.small_sample else stack([self._scores[name].raw for name in names])
        return check_balance(used, self.design, held)

    def overreach(self, names: Sequence[str]) -> Array:
        """(B,) how much an update that did not hold these scores would extrapolate."""
        distances = (
            overreach(self._scores[name].raw, self._scores[name].held, self.design) for name in names
        )
        return reduce(np.maximum, distances)

    def update(self, names: Sequence[str]) -> Update:
        regress = project_in_turn if self.method.sequential else project
        step = regress(
            self._target, [self._scores[name].prepared for name in names], self.design, self._metric
        )
        estimate, test = self._estimate(step), None
        if self.method.surrogate:
            matrix, test = condition_on_zero(
                estimate.params, estimate.covariance, self.original.params.shape[-1]
            )
            estimate = estimate.transformed(matrix)
        usable = ~np.all(np.broadcast_arrays(*(self.failed[name] for name in names)), axis=0)
        made = usable & (step.rank <= self._room) & (step.rank > 0) & self._sample.original.maximum.ok
        made = np.broadcast_to(made, len(estimate.params))
        return Update(estimate if made.all() else _either(made, estimate, self.original), made, test)

    def _estimate(self, step: Projection) -> Estimate:
        fit, residuals = self._sample.original, step.residuals
        inflation = _inflation(fit, self.method.small_sample)
        if self.method.small_sample:
            residuals = step.corrected_residuals * inflation
        estimate = Estimate(fit.one_step - step.shift, fit.influence * inflation, residuals, self.design)
        return estimate.transformed(fit.scaling.to_raw)


def _either(choice: Array, first: Estimate, second: Estimate) -> Estimate:
    return Estimate(
        np.where(choice[:, None], first.params, second.params),
        np.where(choice[:, None, None], first.influence, second.influence),
        np.where(choice[:, None, None], first.residuals, second.residuals),
        first.design,
    )

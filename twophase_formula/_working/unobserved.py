"""phi* where the outcome itself is known in phase II only: E(Y W) less E(mu W), given phase I."""

from collections.abc import Callable

import numpy as np

from .._families.base import Density, Law, Moments
from .._families.glm import Glm
from .._families.weighted import fit_weighted
from .._numerics.blocks import Block
from .._numerics.linalg import combine, stack, with_intercept
from .._study import Array
from .base import Sample, WorkingModel
from .expected import ExpectedScore
from .learner import LearnerModel
from .parametric import LinearModel
from .posterior import Posterior, Prior


class _Unobserved(Law):
    """No outcome is seen, so the expensive covariates keep their prior. `outcome` is E(Y W), (B, p, n)."""

    def __init__(self, link: Callable[[Array], tuple[Array, Array]], outcome: Array, shift: Array) -> None:
        self._link, self.outcome, self._shift = link, outcome, shift

    def log_density(self, level: Array, spread: Array, block: Block) -> Density:
        mean = self._link(level + block.of(self._shift) + spread)[0]
        return Density(np.zeros_like(mean), mean)

    def expected_scores(self, moments: Moments, block: Block) -> Array:
        return block.of(self.outcome) - moments.product


class UnobservedOutcome(ExpectedScore):
    """`regression` models any expensive covariates, and gives the predictors of the outcome.

    The outcome's mean is its own family's regression on the model's columns and those predictors, or else
    what `learner` predicts from phase I.
    """

    def __init__(self, regression: LinearModel, learner: LearnerModel | None = None) -> None:
        super().__init__(regression.name, regression.terms)
        self._regression, self._learner, self._learnt = regression, learner, np.empty(0)
        self.batches_studies = learner is None

    def prior(self, sample: Sample) -> Prior:
        return self._regression.prior(sample)

    def anchored(self, sample: Sample) -> WorkingModel:
        if self._learner is None:
            return self
        model = UnobservedOutcome(self._regression, self._learner)
        model.name, model._learnt = self.name, self._learner.outcome_means(sample)
        return model

    def posterior(self, sample: Sample) -> Posterior:
        cohort, fit, none = sample.cohort, sample.original, np.zeros((1, 1, 1))
        family, prior = cohort.phase2_family, self.prior(sample.by_subject())
        assert isinstance(family, Glm)

        def under(outcome: Array, shift: Array) -> Posterior:
            return Posterior(sample, prior, _Unobserved(family.inverse_link, outcome, shift))

        if self._learner is not None:
            means = self._learnt if len(self._learnt) else self._learner.outcome_means(sample)
            return under(means * under(none, none).moments(fit.theta).design, none)
        predictors, p = with_intercept(self._regression.predictors(cohort)), fit.design.shape[1]
        columns = stack([predictors[:, :1, : cohort.m], fit.design, predictors[:, 1:, : cohort.m]])
        wide = fit_weighted(family, columns, sample.weights, intercept=True, rescue=True)
        slopes = np.where(wide.maximum.converged[:, None], wide.coefficients, np.nan)
        shift = combine(np.delete(slopes, slice(1, p + 1), axis=1), predictors)[:, None]
        return under(under(none, shift).moments(slopes[:, 1 : p + 1]).product, none)

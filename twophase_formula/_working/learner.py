"""phi* under a scikit-learn style model of the expensive variables, cross-fitted."""

import copy
import inspect
from typing import Any

import numpy as np

from .._study import Array
from .base import ModelFailure, Sample, WorkingModel
from .expected import ExpectedScore
from .mixture import NormalMixture, level_combinations, residual_root
from .posterior import Prior

_LEAST_PROBABILITY = 1e-4


def _takes_weights(estimator: Any) -> str | None:
    """The keyword by which `fit` takes sampling weights, looking into a pipeline's last step."""
    if steps := getattr(estimator, "steps", None):
        inner = _takes_weights(steps[-1][1])
        return inner and f"{steps[-1][0]}__{inner}"
    return "sample_weight" if "sample_weight" in inspect.signature(estimator.fit).parameters else None


def is_weighted(estimator: Any) -> bool:
    return _takes_weights(estimator) is not None


class LearnerModel(ExpectedScore):
    """Everyone, measured or not, is predicted by a model that was trained without their fold.

    A regressor gives the mean of a normal distribution with constant variance; a classifier gives the
    probabilities of the discrete variables' combinations. The trained model is held fixed over
    resamples, which Theorem 2 allows.
    """

    batches_studies = False

    def __init__(
        self,
        name: str,
        terms: tuple[str, ...],
        estimator: Any,
        folds: int,
        seed: int,
        prior: Prior | None = None,
    ) -> None:
        super().__init__(name, terms)
        self.estimator, self.folds, self.seed, self._prior = estimator, folds, seed, prior

    def _assign_folds(self, sample: Sample) -> Array:
        """Random, balanced within each phase, and independent of the order of the rows."""
        cohort, rng = sample.cohort, np.random.default_rng(self.seed)
        keys, family = cohort.predictors[0], cohort.family
        if not cohort.validated:
            keys = np.vstack([family.response.values, family.outcome, keys])
        measured = np.vstack(
            [*cohort.values, *[cohort.phase2_family.outcome] * cohort.validated, keys[:, : cohort.m]]
        )
        orders = np.lexsort(measured), cohort.m + np.lexsort(keys[:, cohort.m :])
        folds = np.empty(cohort.n, dtype=int)
        for order in orders:
            folds[order] = rng.permutation(len(order)) % self.folds
        return folds

    def _cross_fit(self, sample: Sample, target: Array, n_classes: int) -> Array:
        """(n,) predictions, or (classes, n) probabilities."""
        cohort, folds = sample.cohort, self._assign_folds(sample.by_subject())
        folds = folds if cohort.family.subjects is None else cohort.family.subjects.spread(folds)
        features, weights = cohort.predictors[0].T, sample.weights[0] / sample.weights.mean()
        keyword = _takes_weights(self.estimator)
        result = np.zeros((n_classes, cohort.n) if n_classes else cohort.n)
        for fold in np.unique(folds):
            train, test = np.flatnonzero(folds[: cohort.m] != fold), np.flatnonzero(folds == fold)
            model = copy.deepcopy(self.estimator)
            try:
                model.fit(features[train], target[train], **({keyword: weights[train]} if keyword else {}))
                if n_classes:
                    result[np.ix_(np.unique(target[train]), test)] = model.predict_proba(features[test]).T
                else:
                    result[test] = np.ravel(model.predict(features[test]))
            except Exception as error:
                raise ModelFailure(f"{type(error).__name__}: {error}") from error
        return result

    def outcome_means(self, sample: Sample) -> Array:
        """(n,) predictions of an expensive outcome. With an offset, a count is learnt as a rate."""
        family, m = sample.cohort.phase2_family, sample.cohort.m
        if hasattr(self.estimator, "predict_proba"):
            return self._cross_fit(sample, family.outcome.astype(int), 2)[1]
        exposure = np.exp(
            sample.cohort.family.with_offset(np.zeros(sample.cohort.n)) * (family.name == "poisson")
        )
        return exposure * self._cross_fit(sample, family.outcome / exposure[:m], 0)

    def _train(self, sample: Sample) -> Prior:
        cohort = sample.cohort
        combinations = level_combinations(cohort)
        prior = NormalMixture(cohort, combinations)
        values = np.vstack(cohort.values)
        if cohort.split_variables()[0]:
            classes = np.unique(values, axis=1, return_inverse=True)[1].ravel()
            prob = self._cross_fit(sample, classes, combinations.shape[1])
            logs = np.log(np.maximum(prob, _LEAST_PROBABILITY))[None]
            prior.log_probabilities = lambda block: block.of(logs)
        else:
            prior.means = np.stack([self._cross_fit(sample, target, 0) for target in values])[None]
            prior.root = residual_root(values - prior.means[..., : cohort.m], values, sample.weights)
        return prior

    def anchored(self, sample: Sample) -> WorkingModel:
        return LearnerModel(
            self.name, self.terms, self.estimator, self.folds, self.seed, self._train(sample.by_subject())
        )

    def prior(self, sample: Sample) -> Prior:
        return self._prior or self._train(sample)

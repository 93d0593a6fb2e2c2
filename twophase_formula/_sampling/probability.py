"""Independent sampling, with probabilities that are known or estimated by a logistic model."""

from functools import cached_property

import numpy as np
from scipy.special import expit

from .._errors import TwoPhaseError, warn
from .._families.logistic import Logistic
from .._families.weighted import WeightedFit, fit_weighted
from .._numerics.linalg import gram, transpose, whiten, with_intercept
from .._study import Array, Predictors, Response
from .base import Design
from .frame import Frame

_NO_CHANCE = 1e-7


class IndependentSampling(Design):
    """Outside phase II, a probability may be unknown (NaN), or zero."""

    def __init__(self, frame: Frame, prob: Array, description: str) -> None:
        super().__init__(frame, description)
        self.weights, self._prob = 1.0 / prob[: self.m], prob
        # Where the probability is not known, phase II's estimate of the mean weight among the unmeasured.
        usual = self.regression_weights.sum() / max(self.weights.sum() - self.m, 1e-300)
        self.all_weights = np.divide(1.0, prob, out=np.full(self.n, max(usual, 1.0)), where=prob > 0)
        frame.leave_out(prob == 0)
        if count := int((prob == 0).sum()):
            self.notes.append(
                f"{count:,} subjects had no chance of entering phase II, which cannot represent them. The "
                "estimates are for the others."
            )

    @cached_property
    def free_subjects(self) -> int:
        return int(self.by_chance.sum()) - int(self.by_chance.any())

    def imbalance_covariance(self, scores: Array) -> Array:
        if (self._prob[self.m :] < 1).all():
            return gram(scores, self.all_weights - 1.0)
        return super().imbalance_covariance(scores)

    def reweight(self, counts: Array) -> tuple[Array, Array]:
        weights = counts[:, : self.m] * self.weights
        return weights, weights.sum(-1) > 0


class KnownProbabilities(IndependentSampling):
    def __init__(self, frame: Frame, prob: Array, description: str) -> None:
        super().__init__(frame, prob, description)
        total, size = self.weights.sum(), int((prob != 0).sum())
        # The variance of the total, were the weights rescaled to be right on average.
        scaled = self.weights * size / total
        if abs(total - size) > max(4 * np.sqrt(max(scaled @ (scaled - 1), 0.0)), 0.01 * size):
            warn(
                f"The sum of 1/prob over phase II is {total:,.0f}, far from the {size:,} who could have been "
                "sampled. Check that prob= is the probability of entering phase II, and that the data hold "
                "the whole cohort. Outside phase II, leave an unknown probability missing, not 0."
            )


class EstimatedProbabilities(Design):
    """A group that is sampled with certainty separates in the selection model, which is harmless."""

    def __init__(self, frame: Frame, model: Predictors, description: str) -> None:
        super().__init__(frame, description)
        m = self.m
        self._columns = with_intercept(model.values[None])
        self._family = Logistic(Response("phase II", (np.arange(self.n) < m).astype(float)), ties="")
        fit = self._fit(np.ones((1, self.n)))
        self._prob = expit(fit.eta[0])
        if (hopeless := int((self._prob < _NO_CHANCE).sum())) or not fit.maximum.converged[0]:
            raise TwoPhaseError(
                f"The selection model gives {hopeless} subjects no chance of entering phase II, "
                "so phase II cannot represent them. Merge sparse levels, or leave that group out."
            )
        self.weights, self.all_weights = 1.0 / self._prob[:m], 1.0 / self._prob
        # The model's score is (R w - 1) times these columns, and it sums to zero.
        self._balanced = fit.design * self._prob

    def _fit(self, counts: Array) -> WeightedFit:
        return fit_weighted(self._family, self._columns, counts, intercept=True)

    def _fitted(self, values: Array, weights: Array) -> Array:
        """(B, r, n) from the regression on the first subjects, as many as there are weights."""
        count = weights.shape[-1]
        basis = whiten(gram(self._balanced[..., :count], weights)) @ self._balanced
        return (values * weights[..., None, :]) @ transpose(basis[..., :count]) @ basis

    def _explained(self, values: Array, weights: Array | None) -> Array:
        return self._fitted(values, self.regression_weights if weights is None else weights)

    def centre(self, values: Array, weights: Array | None = None) -> Array:
        return values - self._explained(values, weights)[..., : self.m]

    def imbalance_covariance(self, scores: Array) -> Array:
        odds = 1.0 / self._prob - 1.0
        return gram(scores - self._fitted(scores, odds), odds)

    def reweight(self, counts: Array) -> tuple[Array, Array]:
        fit = self._fit(counts)
        prob = np.where(counts > 0, expit(fit.eta), 1.0)
        ok = fit.maximum.converged & (prob >= _NO_CHANCE).all(-1)
        return counts[:, : self.m] / np.maximum(prob[:, : self.m], _NO_CHANCE), ok

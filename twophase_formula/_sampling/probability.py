"""Independent sampling, with probabilities that are known or estimated by a logistic model."""

import numpy as np
from scipy.special import expit

from .._errors import TwoPhaseError, warn
from .._families.logistic import Logistic
from .._families.weighted import WeightedFit, fit_weighted
from .._numerics.linalg import gram, transpose, whiten, with_intercept
from .._study import Array, Predictors, Response
from .base import Design

_NO_CHANCE = 1e-7


class KnownProbabilities(Design):
    def __init__(self, prob: Array, m: int, label: str) -> None:
        self.n, self.weights, self._prob = len(prob), 1.0 / prob[:m], prob
        self.strata = np.zeros(self.n, dtype=int)
        self.description = f"known probabilities ({label})"
        total = self.weights.sum()
        # Where the probability is not known, phase II's estimate of the mean weight among the unmeasured.
        usual = self.regression_weights.sum() / max(total - m, 1e-300)
        self.all_weights = np.where(prob > 0, 1.0 / prob, max(usual, 1.0))
        # The variance of the total, were the weights rescaled to be right on average.
        scaled = self.weights * self.n / total
        if abs(total - self.n) > max(4 * np.sqrt(max(scaled @ (scaled - 1), 0.0)), 0.01 * self.n):
            warn(
                f"The sum of 1/{label} over phase II is {total:,.0f}, far from the cohort's {self.n:,} rows. "
                f"Check that {label} is the probability of entering phase II, and that the data hold the "
                "whole cohort."
            )

    def imbalance_covariance(self, scores: Array) -> Array:
        unmeasured = self._prob[self.m :]
        if ((unmeasured > 0) & (unmeasured < 1)).all():
            return gram(scores, 1.0 / self._prob - 1.0)
        return super().imbalance_covariance(scores)

    def reweight(self, counts: Array) -> tuple[Array, Array]:
        weights = counts[:, : self.m] * self.weights
        return weights, weights.sum(-1) > 0


class EstimatedProbabilities(Design):
    """A group that is sampled with certainty separates in the selection model, which is harmless."""

    def __init__(self, model: Predictors, m: int, label: str) -> None:
        self.n = model.values.shape[-1]
        self.strata = np.zeros(self.n, dtype=int)
        self.description = f"probabilities estimated from ~ {label}"
        self._columns = with_intercept(model.values[None])
        self._family = Logistic(Response("phase II", (np.arange(self.n) < m).astype(float)), ties="")
        fit = self._fit(np.ones((1, self.n)))
        self._prob = expit(fit.eta[0])
        if (hopeless := int((self._prob < _NO_CHANCE).sum())) or not fit.maximum.converged[0]:
            raise TwoPhaseError(
                f"The selection model ~ {label} gives {hopeless} subjects no chance of entering phase II, "
                "so phase II cannot represent them. Merge sparse levels, or leave that group out."
            )
        self.weights, self.all_weights = 1.0 / self._prob[:m], 1.0 / self._prob
        # The model's score is (R w - 1) times these columns, and it sums to zero.
        self._balanced = fit.design * self._prob

    def _fit(self, counts: Array) -> WeightedFit:
        return fit_weighted(self._family, self._columns, counts, intercept=True)

    def _residuals(self, values: Array, weights: Array) -> Array:
        columns = self._balanced[..., : weights.shape[-1]]
        basis = whiten(gram(columns, weights)) @ columns
        return values - (values * weights[..., None, :]) @ transpose(basis) @ basis

    def centre(self, values: Array, weights: Array | None = None) -> Array:
        return self._residuals(values, self.regression_weights if weights is None else weights)

    def imbalance_covariance(self, scores: Array) -> Array:
        odds = 1.0 / self._prob - 1.0
        return gram(self._residuals(scores, odds), odds)

    def reweight(self, counts: Array) -> tuple[Array, Array]:
        fit = self._fit(counts)
        prob = np.where(counts > 0, expit(fit.eta), 1.0)
        ok = fit.maximum.converged & (prob >= _NO_CHANCE).all(-1)
        return counts[:, : self.m] / np.maximum(prob[:, : self.m], _NO_CHANCE), ok

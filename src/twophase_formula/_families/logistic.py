"""Logistic regression."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from .._errors import TwoPhaseError
from .._numerics.blocks import Block
from .._study import Array, Response
from .base import Law, Moments
from .glm import Glm

_LARGEST_LOGIT = 700.0


def _bernoulli(outcome: Array, eta: Array) -> tuple[Array, Array]:
    """Log likelihood and mean, from one exponential."""
    eta = np.minimum(eta, _LARGEST_LOGIT)
    odds = np.exp(eta)
    total = odds + 1.0
    odds /= total
    eta *= outcome
    eta -= np.log(total, out=total)
    return eta, odds


class BernoulliLaw(Law):
    def log_density(self, eta: Array, block: Block) -> tuple[Array, Array]:
        return _bernoulli(self.outcome[block.rows], eta)


class Logistic(Glm):
    name = "logistic"
    title = "Logistic regression"
    aliases = ("binomial",)
    ratio = "Odds ratio"
    penalised = True

    def __init__(self, response: Response, ties: str) -> None:
        super().__init__(response, ties)
        if response.binary is not None:
            self.outcome = response.binary

    @classmethod
    def check(cls, response: Response) -> None:
        super().check(response)
        count = 2 if response.binary is not None else len(np.unique(response.values))
        if count > 2:
            raise TwoPhaseError(
                f"A logistic model needs an outcome with two values, but {response.label} has {count}. "
                "Recode it, or write a comparison such as I(y == 1)."
            )

    @property
    def description(self) -> str:
        return f"logistic, for the probability that {self.response.label} = {self.response.level}"

    @staticmethod
    def inverse_link(eta: Array) -> tuple[Array, Array]:
        mean = expit(eta)
        return mean, mean * (1.0 - mean)

    @property
    def events(self) -> Array:
        return self.outcome

    def pointwise(self, eta: Array) -> tuple[Array, Array, Array]:
        likelihood, mean = _bernoulli(self.outcome, eta)
        return likelihood, mean, mean * (1.0 - mean)

    def null_intercept(self, weights: Array) -> Array:
        share = np.clip(weights @ self.outcome / weights.sum(-1), 1e-9, 1 - 1e-9)
        offset = weights @ self.with_offset(np.zeros(len(self.outcome))) / weights.sum(-1)
        return np.log(share / (1.0 - share)) - offset

    def law(self, eta: Array, weights: Array, counts: Array, expect: Callable[[Law], Moments]) -> Law:
        return BernoulliLaw(self.outcome)

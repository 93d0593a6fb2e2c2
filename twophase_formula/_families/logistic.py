"""Logistic regression."""

from dataclasses import replace
from typing import Self

import numpy as np
from scipy.special import expit

from .._errors import TwoPhaseError
from .._numerics.blocks import Block
from .._study import Array, Response
from .base import Density, Expect, Law
from .glm import Glm

_LARGEST_LOGIT = 300.0


class BernoulliLaw(Law):
    def log_density(self, level: Array, spread: Array, block: Block) -> Density:
        odds = np.exp(np.minimum(level, _LARGEST_LOGIT)) * np.exp(np.minimum(spread, _LARGEST_LOGIT))
        total = odds + 1.0
        odds /= total
        np.log(total, out=total)
        return Density(np.subtract(spread * block.of(self.outcome), total, out=total), odds)


class Logistic(Glm):
    name = "logistic"
    title = "Logistic regression"
    aliases = ("binomial",)
    ratio = "Odds ratio"
    penalised = True
    fixed_nodes = True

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

    def on_cheap_version(self, response: Response) -> Self:
        """A classifier's probabilities serve as well as its labels."""
        if response.binary is None and ((response.values >= 0) & (response.values <= 1)).all():
            response = replace(response, binary=response.values)
        elif response.binary is None and not np.isnan(response.values[0]):
            raise TwoPhaseError(
                f"The cheap version of {response.label} must have two values, or be a probability. Put any "
                "other predictor of it in aux()."
            )
        return super().on_cheap_version(response)

    @property
    def description(self) -> str:
        return f"logistic, for the probability that {self.response.label} = {self.response.level}"

    @staticmethod
    def variance_slope(mean: Array) -> Array:
        return 1.0 - 2.0 * mean

    @staticmethod
    def inverse_link(eta: Array) -> tuple[Array, Array]:
        mean = expit(eta)
        return mean, mean * (1.0 - mean)

    @property
    def events(self) -> Array:
        return self.outcome

    def pointwise(self, eta: Array) -> tuple[Array, Array, Array]:
        return self.outcome * eta - np.logaddexp(0.0, eta), *self.inverse_link(eta)

    def null_intercept(self, weights: Array) -> Array:
        share = np.clip(weights @ self.outcome / weights.sum(-1), 1e-9, 1 - 1e-9)
        offset = weights @ self.with_offset(np.zeros(len(self.outcome))) / weights.sum(-1)
        return np.log(share / (1.0 - share)) - offset

    def law(self, eta: Array, weights: Array, counts: Array, expect: Expect) -> Law:
        return BernoulliLaw(self.outcome)

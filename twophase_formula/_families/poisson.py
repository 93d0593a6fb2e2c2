"""Poisson regression. Standard errors are robust, so it also serves overdispersed and binary outcomes."""

from collections.abc import Callable

import numpy as np

from .._errors import TwoPhaseError
from .._numerics.blocks import Block
from .._study import Array, Response
from .base import Density, Expect, Law, sum_of_products
from .glm import Glm

_MODE_STEPS = 8


class PoissonLaw(Law):
    def log_density(self, level: Array, spread: Array, block: Block) -> Density:
        scale, rate = np.exp(level), np.exp(spread)
        return Density(sum_of_products([spread, rate], [block.of(self.outcome), -scale]), rate, scale)

    def nodes(self, predictor: Callable[[], tuple[Array, Array]], block: Block) -> tuple[Array, Array]:
        """A large count pins eta down, so centre and scale the rule at the posterior mode."""
        mean, sd = predictor()
        count = block.of(self.outcome)
        # Start from the normal approximation to the likelihood, which is close even for huge counts.
        mode = sd * (count + 0.5) * (np.log(count + 0.5) - mean) / (1.0 + sd**2 * (count + 0.5))
        for _ in range(_MODE_STEPS):
            rate = np.exp(mean + sd * mode)
            curvature = 1.0 + sd**2 * rate
            mode = mode + (sd * (count - rate) - mode) / curvature
        nodes, log_weights = self.rule
        z = mode + nodes / np.sqrt(curvature)
        return z, log_weights + (nodes**2 - z**2 - np.log(curvature)) / 2


class Poisson(Glm):
    name = "poisson"
    title = "Poisson regression"
    ratio = "Rate ratio"

    @classmethod
    def check(cls, response: Response) -> None:
        super().check(response)
        if negative := int((response.values < 0).sum()):
            raise TwoPhaseError(
                f"A Poisson model needs counts, but {response.label} is negative in {negative} rows. "
                'Correct them, or use family="linear".'
            )

    @staticmethod
    def variance_slope(mean: Array) -> float:
        return 1.0

    @staticmethod
    def inverse_link(eta: Array) -> tuple[Array, Array]:
        mean = np.exp(eta)
        return mean, mean

    def pointwise(self, eta: Array) -> tuple[Array, Array, Array]:
        mean = np.exp(np.minimum(eta, 300.0))
        return self.outcome * eta - mean, mean, mean

    def null_intercept(self, weights: Array) -> Array:
        exposure = np.exp(self.with_offset(np.zeros(len(self.outcome))))
        return np.log(np.maximum(weights @ self.outcome, 1e-9) / (weights @ exposure))

    def law(self, eta: Array, weights: Array, counts: Array, expect: Expect) -> Law:
        return PoissonLaw(self.outcome)

    def density_width(self, eta: Array, weights: Array) -> float:
        return float(1.0 / np.sqrt(1.0 + self.outcome.mean()))

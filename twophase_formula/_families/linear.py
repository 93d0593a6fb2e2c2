"""Linear regression. Normal errors are assumed only by the working models."""

from collections.abc import Callable

import numpy as np

from .._numerics.blocks import Block
from .._study import Array, Response
from .base import Density, Expect, Law, normal_rule, sum_of_products
from .glm import Glm


class NormalLaw(Law):
    rule = normal_rule(2)

    def __init__(self, outcome: Array, variance: Array) -> None:
        super().__init__(outcome)
        self.variance = variance[:, None, None]

    def log_density(self, level: Array, spread: Array, block: Block) -> Density:
        residual = (block.of(self.outcome) - level) / block.batch(self.variance)
        curvature = np.broadcast_to(-0.5 / block.batch(self.variance), residual.shape)
        return Density(sum_of_products([spread, spread**2], [residual, curvature]), spread, shift=level)

    def nodes(self, predictor: Callable[[], tuple[Array, Array]], block: Block) -> tuple[Array, Array]:
        """The posterior of z is normal and the score is quadratic in z, so two nodes on it are exact."""
        mean, sd = predictor()
        variance = block.batch(self.variance)[..., None]
        total = variance + sd**2
        spread = np.sqrt(variance / total)
        z = sd * (block.of(self.outcome) - mean) / total + spread * self.rule[0]
        return z, np.log(spread) - z**2 / 2


class Linear(Glm):
    name = "linear"
    title = "Linear regression"
    aliases = ("gaussian",)
    most_kurtosis = 30.0

    def __init__(self, response: Response, ties: str) -> None:
        super().__init__(response, ties)
        self.unit = float(self.outcome.std()) or 1.0

    @staticmethod
    def variance_slope(mean: Array) -> float:
        return 0.0

    @staticmethod
    def inverse_link(eta: Array) -> tuple[Array, Array]:
        return eta, np.ones_like(eta)

    def pointwise(self, eta: Array) -> tuple[Array, Array, Array]:
        return -0.5 * (self.outcome - eta) ** 2, *self.inverse_link(eta)

    def _variance(self, eta: Array, weights: Array) -> Array:
        return (weights * (self.outcome[: eta.shape[-1]] - eta) ** 2).sum(-1) / weights.sum(-1)

    def law(self, eta: Array, weights: Array, counts: Array, expect: Expect) -> Law:
        return NormalLaw(self.outcome, self._variance(eta, weights))

    def density_width(self, eta: Array, weights: Array) -> float:
        return float(np.sqrt(self._variance(eta, weights).min()))

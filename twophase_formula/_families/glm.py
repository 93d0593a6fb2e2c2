"""What the generalised linear models with a canonical link share."""

from abc import abstractmethod
from collections.abc import Callable

from .._errors import TwoPhaseError
from .._numerics.linalg import apply, combine, gram
from .._numerics.newton import Objective
from .._study import Array, Response
from .base import Curvature, Family


class Glm(Family):
    def __init__(self, response: Response, ties: str) -> None:
        super().__init__(response, ties)
        self.outcome = response.values

    @abstractmethod
    def pointwise(self, eta: Array) -> tuple[Array, Array, Array]:
        """Each subject's log likelihood, mean and variance function."""

    @staticmethod
    @abstractmethod
    def inverse_link(eta: Array) -> tuple[Array, Array]:
        """The mean, and its derivative."""

    @staticmethod
    @abstractmethod
    def variance_slope(mean: Array) -> Array | float:
        """The derivative of the variance function."""

    @classmethod
    def check(cls, response: Response) -> None:
        if response.event is not None:
            raise TwoPhaseError(
                f'family="{cls.name}" cannot model the survival outcome {response.label}. '
                'Use family="cox", or leave family out.'
            )

    def check_information(self, where: str) -> None:
        if self.outcome.min() == self.outcome.max():
            raise TwoPhaseError(
                f"The outcome {self.response.label} is constant {where}, so no model can be fitted. "
                "There must be subjects with different outcomes (both events and non-events)."
            )

    def _at(self, design: Array, theta: Array) -> tuple[Array, Array, Array]:
        return self.pointwise(self.with_offset(combine(theta, design)))

    def objective(self, design: Array, weights: Array) -> Callable[[Array], Objective]:
        def evaluate(theta: Array) -> Objective:
            likelihood, mean, variance = self._at(design, theta)
            return Objective(
                (weights * likelihood).sum(-1),
                apply(design, weights * (self.outcome - mean)),
                gram(design, weights * variance),
            )

        return evaluate

    def scores(self, design: Array, weights: Array, theta: Array) -> Array:
        return design * (self.outcome - self._at(design, theta)[1])[:, None]

    def leverage(self, design: Array, weights: Array, theta: Array, root: Array) -> Array:
        return weights * self._at(design, theta)[2] * ((root @ design) ** 2).sum(1)

    def curvature(self, design: Array, weights: Array, theta: Array) -> Curvature:
        _, mean, variance = self._at(design, theta)
        return Curvature(design, variance, variance * self.variance_slope(mean), 0.0 * mean)

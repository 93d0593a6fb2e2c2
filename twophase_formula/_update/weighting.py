"""The update as weights: what they are, and how an estimate made with them varies."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._numerics.linalg import transpose
from .._sampling.base import Design
from .._sampling.variance import Influence
from .._study import Array


class Stage(NamedTuple):
    """The ridge regression on the scores that one change of the weights has balanced."""

    weights: Array
    """(B, m)"""
    basis: Array
    """(B, q, m) the centred scores, times a root of the inverse of their penalised cross-products."""

    @property
    def leverage(self) -> Array:
        return self.weights * (self.basis**2).sum(1)


@dataclass(frozen=True)
class Weighting:
    """Arrays are (B, m)."""

    weights: Array
    stages: tuple[Stage, ...]
    """The latest first."""
    phase1_factor: Array
    phase2_factor: Array
    """Multiply the two parts of an `Influence`."""

    @classmethod
    def of(cls, design: Design) -> Self:
        return cls(design.weights[None], (), np.ones((1, design.m)), np.ones((1, design.m)))

    def influence(self, values: Array, design: Design) -> Influence:
        """For an estimate whose derivatives in the weights are `values`, (B, k, m)."""
        residuals = values if self.stages else design.centre(values)
        for weights, basis in self.stages:
            residuals = design.centre(residuals, weights)
            residuals = residuals - (residuals * weights[:, None]) @ transpose(basis) @ basis
        return Influence(values * self.phase1_factor[:, None], residuals * self.phase2_factor[:, None])

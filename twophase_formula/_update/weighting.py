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
    totals: Array
    """(B, q, clusters) the same for their totals over the cohort."""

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

    def influence(
        self, values: Array, design: Design, inflation: Array | float = 1.0, known: Array | None = None
    ) -> Influence:
        """For an estimate whose derivatives in the weights of phase II's rows are `values`, (B, k, rows).

        `known` is a part of them that is known for the whole cohort, and was totalled there.
        """
        residuals = values = design.frame.phase2.totals(values)
        explained = 0.0 * design.explained_totals(values)
        if known is not None:
            known = design.frame.cohort.totals(known)
            residuals, explained = values - known[..., : design.m], design.frame.cluster_totals(known)
        residuals, explained = design.centre(residuals), explained + design.explained_totals(residuals)
        for weights, basis, totals in self.stages:
            explained = explained + design.explained_totals(residuals, weights)
            residuals = design.centre(residuals, weights)
            slopes = (residuals * weights[:, None]) @ transpose(basis)
            residuals, explained = residuals - slopes @ basis, explained + slopes @ totals
        phase1, phase2 = (
            (factor * inflation)[:, None] for factor in (self.phase1_factor, self.phase2_factor)
        )
        return design.variance.influence(values * phase1, explained, residuals * phase2)

"""Phase I: how the rows of a model add up to the units from which phase II was drawn.

Models work on rows. Designs, and so the whole update, work on units.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._numerics.groups import Groups, Picks
from .._study import Array, Units
from .variance import ClusterVariance, Variance


@dataclass(frozen=True)
class Rows:
    """The rows of the cohort, or those of phase II. Values have rows or units along their last axis."""

    groups: Groups | Picks | None
    """None if each row is a unit."""
    weights: Array | None
    """Phase I's weights, if it has any."""

    def sums(self, values: Array) -> Array:
        return values if self.groups is None else self.groups.totals(values)

    def totals(self, values: Array) -> Array:
        return self.sums(values if self.weights is None else values * self.weights)

    def spread(self, values: Array) -> Array:
        return values if self.groups is None else self.groups.spread(values)

    def weighted(self, weights: Array) -> Array:
        """The weights of the rows in a fit, from those of the units."""
        return self.spread(weights) if self.weights is None else self.spread(weights) * self.weights


class Frame:
    def __init__(self, units: Units, m_rows: int) -> None:
        self.units, self.n, self.m = units, len(units.places), units.n_phase2
        # With a mean of 1, so that equal weights are the same as none.
        self.scale = 1.0 if units.weights is None else float(units.weights.mean())
        weights = None if units.weights is None else units.weights / self.scale
        codes = units.codes
        self.cohort = Rows(None if codes is None else Groups(codes, self.n), weights)
        self.phase2 = Rows(
            None if codes is None else Groups(codes[:m_rows], self.m),
            None if weights is None else weights[:m_rows],
        )
        self.clusters = None if units.clusters is None else Groups(units.clusters)
        """Set where the units are not independent."""

    def leave_out(self, units: Array) -> None:
        """Give no weight to these (n,) units outside phase II, which had no chance of entering it."""
        if units.any():
            self.cohort = replace(self.cohort, weights=self.cohort.weighted(1.0 - units))

    def cluster_totals(self, values: Array) -> Array:
        """(..., clusters) from (..., n). Independent units need none."""
        return values[..., :0] if self.clusters is None else self.clusters.totals(values)

    def variance(self, weights: Array, phase2_weights: Array) -> Variance:
        if self.units.clusters is None or self.units.cluster_strata is None:
            return Variance(weights, phase2_weights)
        return ClusterVariance(
            weights, phase2_weights, self.units.clusters[: self.m], self.units.cluster_strata
        )

    @cached_property
    def _ranks(self) -> Array:
        """Draws are made in the order of the user's data."""
        return np.cumsum(np.bincount(self.units.places))[self.units.places] - 1

    def resample(self, seed: int, draws: slice) -> Array:
        """(draws, n) how often each unit is drawn. A draw is the same however the work is split."""
        streams = (np.random.default_rng([seed, draw]) for draw in range(draws.start, draws.stop))
        return np.array([self._draw(rng) for rng in streams], dtype=float)

    def _draw(self, rng: np.random.Generator) -> Array:
        if self.clusters is None or self.units.cluster_strata is None:
            return np.bincount(rng.integers(self.n, size=self.n), minlength=self.n)[self._ranks]
        # Rao and Wu's bootstrap: one fewer than each stratum's clusters. A lone one is doubled or left out.
        strata = Groups(self.units.cluster_strata)
        sizes, order = strata.spread(strata.sizes), np.argsort(strata.codes, kind="stable")
        drawing = np.setdiff1d(np.arange(len(sizes)), strata.first)
        starts = strata.spread(np.cumsum(strata.sizes) - strata.sizes)
        chosen = order[starts[drawing] + rng.integers(sizes[drawing])]
        counts = np.bincount(chosen, minlength=len(sizes)) * sizes / np.maximum(sizes - 1, 1)
        return self.clusters.spread(np.where(sizes > 1, counts, 2 * rng.integers(2, size=len(sizes))))

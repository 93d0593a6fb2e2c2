"""Stratified samples of one cohort that differ in who was measured, but not in how many of each stratum.

As units, they are then the same design. Only the way from rows to units differs between them.
"""

from functools import cached_property

import numpy as np

from .._numerics.groups import Picks
from .._study import Array, Units
from .base import Design
from .frame import Frame, Rows
from .stratified import Stratified


class OwnGaps(Stratified):
    """`measured` (B, m) says which of the phase II of `whole` each member has. The others get no weight."""

    def __init__(self, whole: Design, measured: Array) -> None:
        self._whole, self._measured, m = whole, measured, int(measured[0].sum())
        unmeasured = ~np.pad(measured, ((0, 0), (0, whole.n - whole.m)))
        keys = whole.strata + len(whole.labels) * unmeasured
        order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
        frame = Frame(Units(whole.frame.units.places, m), m)
        self.picks = Picks(order[:, :m], whole.m)
        frame.cohort, frame.phase2 = Rows(Picks(order, whole.n), None), Rows(self.picks, None)
        super().__init__(frame, whole.strata[order[0]], whole.labels, whole.description)

    def take(self, members: Array) -> Design:
        measured = self._measured[members]
        if np.array_equal(measured, self._measured):
            return self
        return OwnGaps(self._whole, measured) if len(measured) else self

    @cached_property
    def row_counts(self) -> Array:
        return self._whole.row_counts

    def row_chances(self) -> tuple[Array, Array]:
        """The same for every member."""
        counts, weights = super().row_chances()
        return counts[0], weights[0]

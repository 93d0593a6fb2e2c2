"""Which rows are open to which draws of controls, without a table of rows by draws.

With the draws sorted by matching group and time, a row is open to one run of them. A caliper is cut into
the dyadic blocks of a segment tree, each of which is one more matching group. So a row has about
log(draws) runs for each caliper.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._numerics.blocks import CELLS, spans
from .._numerics.groups import bincounts, running
from .._study import Array, RiskSampling


@dataclass(frozen=True)
class Runs:
    """Run j says that `units[j]` is open to the draws ``draws[first[j]:stop[j]]``."""

    units: Array
    first: Array
    stop: Array
    draws: Array
    n_units: int
    n_draws: int

    @classmethod
    def of(cls, sampling: RiskSampling, n_units: int) -> Self:
        cases = np.flatnonzero(sampling.case)
        times, ranks = np.unique(sampling.exit[cases], return_inverse=True)
        begin, end = (np.searchsorted(times, t, "right") for t in (sampling.entry, sampling.exit))
        windows = []
        for values, width in sampling.calipers:
            order = np.argsort(values[cases])
            # A difference of exactly the width must match, whatever floating point makes of it.
            sorted_values, reach = values[cases[order]], width + 1e-9 * (width + np.abs(values))
            low = np.searchsorted(sorted_values, values - reach)
            windows.append((np.argsort(order), low, np.searchsorted(sorted_values, values + reach, "right")))

        def layers(rows: Array, groups: Array, draw_groups: Array, depth: int) -> Iterator[tuple[Array, ...]]:
            known, draw_groups = np.unique(draw_groups, return_inverse=True)
            at = np.minimum(np.searchsorted(known, groups), len(known) - 1)
            matched = known[at] == groups
            rows, groups = rows[matched], at[matched]
            if depth == len(windows):
                keys = draw_groups * (len(times) + 1) + ranks
                order = np.argsort(keys)
                first, stop = (
                    np.searchsorted(keys[order], groups * (len(times) + 1) + t[rows]) for t in (begin, end)
                )
                used = np.flatnonzero(first < stop)
                yield rows[used], first[used], stop[used], order
                return
            blocks, low, high = windows[depth][0], windows[depth][1][rows], windows[depth][2][rows]
            while (unfinished := low < high).any():
                rows, groups, low, high = (a[unfinished] for a in (rows, groups, low, high))
                left, right = np.flatnonzero(low & 1), np.flatnonzero(high & 1)
                ends, taken = np.concatenate([low[left], high[right] - 1]), np.concatenate([left, right])
                size = len(cases)
                yield from layers(
                    rows[taken], groups[taken] * size + ends, draw_groups * size + blocks, depth + 1
                )
                blocks, low, high = blocks >> 1, (low + 1) >> 1, high >> 1

        # Searches for neighbours in turn stay in the processor's cache.
        rows = np.lexsort([*(low for _, low, _ in windows), sampling.groups])
        rows = rows[(begin < end)[rows]]
        begin, end, units = begin[rows], end[rows], sampling.units[rows]
        windows = [(blocks, low[rows], high[rows]) for blocks, low, high in windows]
        found = list(layers(np.arange(len(rows)), sampling.groups[rows], sampling.groups[cases], 0))
        for k, (rows, first, stop, _) in enumerate(found):
            rows[:] = units[rows]
            first += k * len(cases)
            stop += k * len(cases)
        units, first, stop, draws = map(np.concatenate, zip(*found, strict=True))
        return cls(units, first, stop, draws, n_units, len(cases))

    def head(self, count: int) -> "Runs":
        """For the first `count` units only."""
        kept = self.units < count
        return Runs(self.units[kept], self.first[kept], self.stop[kept], self.draws, count, self.n_draws)

    def by_draw(self, values: Array) -> Array:
        """(..., draws) the sum of (..., units) values over the units open to each draw."""
        values, size = values.take(self.units, axis=-1), len(self.draws) + 1
        steps = bincounts(self.first, values, size) - bincounts(self.stop, values, size)
        return bincounts(self.draws, steps.cumsum(-1)[..., :-1], self.n_draws)

    def by_unit(self, values: Array) -> Array:
        """(..., units) the sum of (..., draws) values over the draws open to each unit."""
        totals = running(values.take(self.draws, axis=-1))
        sums = np.zeros((*values.shape[:-1], self.n_units))
        for part in spans(len(self.units), CELLS):
            runs = totals.take(self.stop[part], axis=-1) - totals.take(self.first[part], axis=-1)
            sums += bincounts(self.units[part], runs, self.n_units)
        return sums

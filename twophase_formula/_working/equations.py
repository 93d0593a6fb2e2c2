"""The paper's equations (2) and (3): weighted means of phi*, where a bootstrap spends most of its time."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._families.base import Law, Moments
from .._numerics.blocks import Block, pick, positions, spans
from .._numerics.broyden import Equations
from .._numerics.linalg import apply
from .._study import Array
from .posterior import Line, Posterior, expectations

_CELLS = 2**18
"""Draws times points times subjects in a tile, which is read many times and should stay in the cache."""


def mean_scores(posterior: Posterior) -> list[Equations]:
    """The means of phi* over phase II and over the cohort."""
    sample, line = posterior.sample, posterior.line()
    rows = sample.cohort.family.shares
    shares = [w / (w @ rows[: w.shape[-1]])[:, None] for w in (sample.weights, sample.counts)]
    if line is None:
        return [_by_blocks(posterior, share) for share in shares]
    return list(map(_AlongLine(posterior, line).mean, shares))


def _by_blocks(posterior: Posterior, share: Array) -> Equations:
    def mean(theta: Array, draws: Array) -> Array:
        members = slice(None) if len(draws) == len(share) else draws
        blocks = posterior.blocks(members, len(draws), share.shape[-1])
        return np.sum([apply(posterior.scores_at(theta, block), block.of(share)) for block in blocks], axis=0)

    return mean


class _AlongLine:
    """The usual case, in which a subject's design is its own mean plus z times a common direction.

    Nothing but eta then depends on theta, so the design is built once, and only for those who were drawn.
    """

    def __init__(self, posterior: Posterior, line: Line) -> None:
        cohort, counts, original = posterior.sample
        self._n, self._theta = cohort.n, original.theta
        wanted = counts != 0
        wanted[:, : cohort.m] |= original.weights != 0
        self._drawn = np.argsort(~wanted, axis=-1, kind="stable")[:, : wanted.sum(-1).max()]
        """Phase II first. Draws with fewer subjects are padded with some who have no weight."""
        self._own = original.scaling.standardise(pick(line.mean, self._drawn))
        self._direction = original.scaling.whitener @ line.direction
        offset = cohort.family.response.offset
        self._offset = np.zeros((1, 1, 1)) if offset is None else offset[self._drawn][:, None]
        self._z, self._log_weights = (array[None] for array in Law.rule)
        self._law = posterior.estimate_law(self._for_cohort).picked(self._drawn)
        self._loadings = np.empty((4, *self._own.shape))
        """phi* is the first of these, plus the others times E(z), E(fitted) and E(fitted z)."""
        for _, block in self._tiles(np.arange(len(counts)), self._drawn.shape[1]):
            self._loadings[:, block.draws, :, block.rows] = self._loadings_of(block)

    def _loadings_of(self, block: Block) -> list[Array]:
        own, direction, zero = block.of(self._own), block.batch(self._direction), np.zeros((1, 1))
        corners = (
            (own, zero, zero),
            (own + direction, zero, zero),
            (own, zero + 1, own),
            (own, zero, direction),
        )
        first, *others = (self._law.expected_scores(Moments(*corner), block) for corner in corners)
        return [first, *(other - first for other in others)]

    def _tiles(self, draws: Array, width: int) -> Iterator[tuple[slice, Block]]:
        for part in spans(len(draws), _CELLS // (self._z.size * width)):
            first, last = draws[part.start], draws[part.stop - 1] + 1
            members = slice(first, last) if last - first == part.stop - part.start else draws[part]
            yield from ((part, Block(members, rows)) for rows in spans(width, _CELLS // self._z.size))

    def _expectations(self, law: Law, theta: Array, block: Block) -> tuple[Array, Array]:
        """Of 1 and z, and of the same times the fitted value."""
        level = theta[:, None] @ block.of(self._own) + block.of(self._offset)
        spread = theta[:, None] @ block.batch(self._direction) * self._z
        return expectations(partial(law.log_density, level, spread, block), self._log_weights, [self._z])

    def _for_cohort(self, law: Law) -> tuple[Array, Array]:
        """Zero for those who were not drawn."""
        (batch, p, width), law = self._own.shape, law.picked(self._drawn)
        found, result = np.empty((batch, 1 + p, width)), np.zeros((batch, 1 + p, self._n))
        for part, block in self._tiles(np.arange(batch), width):
            _, tilted = self._expectations(law, self._theta[part], block)
            own, direction = block.of(self._own), block.batch(self._direction)
            found[part, :1, block.rows] = tilted[:, :1]
            found[part, 1:, block.rows] = own * tilted[:, :1] + direction * tilted[:, 1:]
        result.reshape(-1)[positions(result, self._drawn)] = found
        return result[:, 0], result[:, 1:]

    def mean(self, share: Array) -> Equations:
        """`share` is for the first subjects."""
        share = np.pad(share, [(0, 0), (0, self._n - share.shape[-1])])
        share = pick(share[:, None], self._drawn)[:, 0]
        width = np.flatnonzero(share.any(0)).max(initial=0) + 1
        constant, of_z, of_fitted, of_product = self._loadings[..., :width] * share[:, None, :width]
        constant = constant.sum(-1)

        def mean(theta: Array, draws: Array) -> Array:
            result = constant[draws]
            for part, block in self._tiles(draws, width):
                plain, tilted = self._expectations(self._law, theta[part], block)
                result[part] += (
                    apply(block.of(of_z), plain[:, 1])
                    + apply(block.of(of_fitted), tilted[:, 0])
                    + apply(block.of(of_product), tilted[:, 1])
                )
            return result

        return mean

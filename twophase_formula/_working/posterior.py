"""phi*: the expectation of the score over the expensive variables, given phase I.

Every model of those variables supplies support points with prior weights. Here they are multiplied by
the outcome density and normalised in logs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._families.base import Density, Expect, Law, Moments
from .._numerics.blocks import Block, spans
from .._numerics.caching import cached
from .._numerics.groups import Groups
from .._numerics.linalg import combine, stack, transpose
from .._study import Array
from .base import Sample

_LEAST_MASS = 1e-100
_CELLS = 2**19
"""Draws times points times subjects in a block, which is read many times and should stay in the cache."""


class Support(NamedTuple):
    """Candidate values of each expensive variable and their log prior, all broadcastable to (B, K, n)."""

    values: Sequence[Array]
    log_weights: Array
    origin: Sequence[Array] | None = None
    """With an affine basis, (B, 1, n) values to which `values` are added."""


class Line(NamedTuple):
    """A design that is its (B, p, n) `mean` plus a standard normal times a (B, p, 1) `direction`."""

    mean: Array
    direction: Array


class Prior(ABC):
    """A distribution of the expensive variables given phase I, without the outcome."""

    size: int
    """About how many support points a subject has."""

    @abstractmethod
    def support(self, block: Block, predictor: Callable[[Sequence[Array]], Array], law: Law) -> Support:
        """`predictor` gives eta at candidate values, so that the points can follow the outcome density."""

    def normal(self) -> tuple[Array, Array] | None:
        """The (B, 1, n) mean and (B, 1, 1) standard deviation, if this is the law of one normal variable."""
        return None


class FixedSupport(Prior):
    def __init__(self, values: Sequence[Array], log_weights: Callable[[Block], Array], size: int) -> None:
        self.values, self.log_weights, self.size = values, log_weights, size

    def support(self, block: Block, predictor: Callable[[Sequence[Array]], Array], law: Law) -> Support:
        return Support([block.of(value) for value in self.values], self.log_weights(block))


def expectations(
    density: Callable[[], Density], log_prior: Array, functions: Sequence[Array]
) -> tuple[Array, Array]:
    """Posterior means over the support of 1 and each function, and of the same times the fitted value.

    Each is (B, 1 + functions, n). The logs are shifted to end at zero only if that proves necessary.
    """
    totals = _weighted_sums(found := density(), log_prior, functions, shifted=False)
    if not (totals[:, 0].min() > _LEAST_MASS and totals[:, 0].max() < 1 / _LEAST_MASS):
        totals = _weighted_sums(density(), log_prior, functions, shifted=True)
    totals *= 1.0 / totals[:, :1]
    plain, tilted = totals[:, : 1 + len(functions)], totals[:, 1 + len(functions) :]
    if found.scale is not None:
        tilted *= found.scale
    if found.shift is not None:
        tilted += found.shift * plain
    return plain, tilted


def _weighted_sums(density: Density, log_prior: Array, functions: Sequence[Array], shifted: bool) -> Array:
    """The same before they are normalised. The log density is overwritten."""
    logs, fitted = density.log, density.fitted
    by_point = all(array.shape[-1] == 1 for array in (*functions, fitted))
    # A prior that is the same for all subjects is cheaper to multiply into the columns.
    apart = by_point and log_prior.shape[-1] == 1 and not shifted
    if not apart:
        logs += log_prior
    if shifted:
        logs -= logs.max(1, keepdims=True)
    weights, columns = np.exp(logs, out=logs), [np.ones((1, 1, 1)), *functions]
    if by_point:
        table = _table([*columns, fitted, *(function * fitted for function in functions)], weights)
        return (table * np.exp(transpose(log_prior)) if apart else table) @ weights
    plain = _totals(weights, columns)
    return np.concatenate([plain, _totals(np.multiply(weights, fitted, out=weights), columns)], axis=1)


def _table(columns: Sequence[Array], weights: Array) -> Array:
    """(B, columns, K) from columns that are the same for all subjects."""
    table = np.empty((len(weights), len(columns), weights.shape[1]))
    for k, column in enumerate(columns):
        table[:, k] = column[..., 0]
    return table


def _totals(weights: Array, columns: Sequence[Array]) -> Array:
    if all(column.shape[-1] == 1 for column in columns):
        return _table(columns, weights) @ weights
    sums = (np.einsum("...kn,...kn->...n", weights, column) for column in columns[1:])
    return np.stack([weights.sum(1), *sums], axis=1)


class Posterior:
    """Each row's moments and scores under its subject's prior, in the basis of the original fit."""

    def __init__(self, sample: Sample, prior: Prior, law: Law | None = None) -> None:
        self.sample, self.prior, self._given = sample, prior, law
        index = sample.cohort.basis_index
        self._by_function = index == np.arange(index.max() + 1)[:, None]
        expensive = sample.cohort.cheap[:, index > 0]
        self._interacts = bool((expensive != expensive[..., :1]).any())

    def estimate_law(self, expect: Expect) -> Law:
        cohort, counts, original = self.sample
        return self._given or cohort.family.law(original.eta, original.weights, counts, expect)

    @cached
    def law(self) -> Law:
        return self.estimate_law(lambda law: self.moments(self.sample.original.theta, law)[1:])

    def line(self) -> Line | None:
        """The design under the prior, if it is a line on which the law has fixed nodes."""
        cohort, normal = self.sample.cohort, self.prior.normal()
        plain = cohort.affine and not self._interacts and cohort.family.subjects is None
        if not (normal and plain and cohort.family.fixed_nodes and self._given is None):
            return None

        def functions(x: Array) -> Array:
            columns = np.broadcast_arrays(np.ones_like(x), *cohort.basis([x], slice(None)))
            return stack(columns).take(cohort.basis_index, axis=1)

        change = functions(normal[1]) - functions(np.zeros((1, 1, 1)))
        if change.shape[-1] > 1:
            return None
        return Line(functions(normal[0]) * cohort.cheap, change * cohort.cheap[..., :1])

    def blocks(self, draws: slice | Array, batch: int, n: int) -> Iterator[Block]:
        size, subjects = max(_CELLS // (batch * self.prior.size), 64), self.sample.cohort.family.subjects
        cuts = np.array([rows.start for rows in spans(n, size)])
        if subjects is not None:
            cuts = np.unique(subjects.first[subjects.codes[cuts]])
        return (Block(draws, slice(*pair)) for pair in pairwise([*cuts.tolist(), n]))

    def _support(
        self, block: Block, predictor: Callable[[Sequence[Array]], Array], law: Law
    ) -> tuple[Support, Groups | None]:
        """Each row has its subject's support. The groups are the subjects, if they have several rows."""
        if (subjects := self.sample.cohort.family.subjects) is None:
            return self.prior.support(block, predictor, law), None
        codes = subjects.codes[block.rows]
        groups = Groups(codes - codes[0])

        def on_rows(arrays: Sequence[Array]) -> list[Array]:
            return [array if array.shape[-1] == 1 else groups.spread(array) for array in arrays]

        values, log_weights, origin = self.prior.support(
            block._replace(rows=slice(codes[0], codes[-1] + 1)),
            lambda x: predictor(on_rows(x))[..., groups.first],
            law,
        )
        return Support(on_rows(values), on_rows([log_weights])[0], origin and on_rows(origin)), groups

    def moments(self, theta: Array, law: Law | None = None) -> Moments:
        """For the whole cohort."""
        sample = self.sample
        blocks = self.blocks(slice(None), sample.batch, sample.cohort.n)
        parts = [self._moments(law or self.law, theta, block) for block in blocks]
        return Moments(*map(_joined, zip(*parts, strict=True)))

    def _moments(self, law: Law, theta: Array, block: Block) -> Moments:
        cohort, scaling = self.sample.cohort, self.sample.original.scaling
        whitener, centre = block.batch(scaling.whitener), block.batch(scaling.centre)
        cheap = block.of(cohort.cheap)
        slopes = combine(theta, whitener)
        by_function = slopes[:, None] * self._by_function
        level = cohort.family.with_offset(by_function[:, :1] @ cheap, block.rows)
        level -= (slopes * centre).sum(-1)[:, None, None]
        multipliers = by_function[:, 1:] @ (cheap if self._interacts else cheap[..., :1])

        def basis(values: Sequence[Array]) -> list[Array]:
            return cohort.basis(values, block.rows)

        def expensive_part(functions: Sequence[Array]) -> Array:
            terms = [multipliers[:, k : k + 1] * g for k, g in enumerate(functions)]
            return reduce(np.add, terms) if terms else np.zeros((1, 1, 1))

        support, subjects = self._support(block, lambda x: level + expensive_part(basis(x)), law)
        values, log_weights, origin = support
        functions = basis(values)
        if not cohort.affine:
            functions, log_weights = _within_domain(functions, log_weights)
        # Each function is split into a value for the subject and its change over the support.
        if origin is None:
            anchors = [g[:, g.shape[1] // 2, None] for g in functions]
            functions = [g - anchor for g, anchor in zip(functions, anchors, strict=True)]
        else:
            anchors, zeros = basis(origin), basis([np.zeros((1, 1, 1))] * len(values))
            functions = [g - zero for g, zero in zip(functions, zeros, strict=True)]

        def density() -> Density:
            own = law.log_density(level + expensive_part(anchors), expensive_part(functions), block)
            return own if subjects is None else own._replace(log=subjects.spread(subjects.totals(own.log)))

        plain, tilted = expectations(density, log_weights, functions)
        for k, anchor in enumerate(anchors, start=1):
            plain[:, k : k + 1] += anchor
            tilted[:, k : k + 1] += anchor * tilted[:, :1]
        design, product = (means.take(cohort.basis_index, axis=1) for means in (plain, tilted))
        design *= cheap
        design -= centre[..., None]
        product *= cheap
        product -= centre[..., None] * tilted[:, :1]
        return Moments(whitener @ design, tilted[:, 0], whitener @ product)

    def scores_at(self, theta: Array, block: Block) -> Array:
        return self.law.expected_scores(self._moments(self.law, theta, block), block)

    def scores(self) -> Array:
        sample = self.sample
        blocks = self.blocks(slice(None), sample.batch, sample.cohort.n)
        return _joined([self.scores_at(sample.original.theta, block) for block in blocks])


def _joined(blocks: Sequence[Array]) -> Array:
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=-1)


def _within_domain(basis: list[Array], log_weights: Array) -> tuple[list[Array], Array]:
    """Give no weight to support points at which a term is undefined."""
    result = []
    for function in basis:
        defined = np.isfinite(function)
        if not defined.all():
            function, log_weights = np.where(defined, function, 0.0), np.where(defined, log_weights, -np.inf)
        result.append(function)
    return result, log_weights

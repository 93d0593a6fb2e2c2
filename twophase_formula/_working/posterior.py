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

from .._families.base import Law, Moments
from .._numerics.blocks import Block, spans
from .._numerics.broyden import Equations, Root, find_root, has_rival
from .._numerics.groups import Groups
from .._numerics.linalg import apply, combine, transpose
from .._study import Array
from .base import Estimates, Sample, WorkingModel

_LEAST_MASS = 1e-100
_CELLS = 2**19
"""Draws times points times subjects in a block, which is read many times and should stay in the cache."""


class Support(NamedTuple):
    """Candidate values of each expensive variable and their log prior, all broadcastable to (B, K, n)."""

    values: Sequence[Array]
    log_weights: Array
    origin: Sequence[Array] | None = None
    """With an affine basis, (B, 1, n) values to which `values` are added."""


class Prior(ABC):
    """A distribution of the expensive variables given phase I, without the outcome."""

    size: int
    """About how many support points a subject has."""

    @abstractmethod
    def support(self, block: Block, predictor: Callable[[Sequence[Array]], Array], law: Law) -> Support:
        """`predictor` gives eta at candidate values, so that the points can follow the outcome density."""


class FixedSupport(Prior):
    def __init__(self, values: Sequence[Array], log_weights: Callable[[Block], Array], size: int) -> None:
        self.values, self.log_weights, self.size = values, log_weights, size

    def support(self, block: Block, predictor: Callable[[Sequence[Array]], Array], law: Law) -> Support:
        return Support([block.of(value) for value in self.values], self.log_weights(block))


def _expectations(
    logs: Array, log_prior: Array, functions: Sequence[Array], fitted: Array, careful: bool
) -> tuple[Array, Array] | None:
    """Posterior means over the support of 1 and each function, and of the same times `fitted`.

    `logs` is the (B, K, n) log density, and is overwritten. Each result is (B, 1 + functions, n). Unless
    `careful`, the logs are not first shifted to end at zero, and the answer is None where that was needed.
    """
    by_point = all(array.shape[-1] == 1 for array in (*functions, fitted))
    if careful or not by_point or log_prior.shape[-1] > 1:
        logs += log_prior
        log_prior = np.zeros_like(logs[:1, :, :1])
    if careful:
        logs -= logs.max(1, keepdims=True)
    weights, count = np.exp(logs, out=logs), 1 + len(functions)
    if by_point:
        table = np.empty((len(weights), 2 * count, weights.shape[1]))
        table[:, 0] = np.exp(log_prior[..., 0])
        for k, function in enumerate(functions, start=1):
            table[:, k] = table[:, 0] * function[..., 0]
        table[:, count:] = table[:, :count] * transpose(fitted)
        totals = table @ weights
    else:
        plain = _totals(weights, functions)
        totals = np.concatenate(
            [plain, _totals(np.multiply(weights, fitted, out=weights), functions)], axis=1
        )
    mass = totals[:, :1]
    if not careful and not (mass.min() > _LEAST_MASS and mass.max() < 1 / _LEAST_MASS):
        return None
    totals *= 1.0 / mass
    return totals[:, :count], totals[:, count:]


def _totals(weights: Array, functions: Sequence[Array]) -> Array:
    if all(function.shape[-1] == 1 for function in functions):
        table = np.concatenate(np.broadcast_arrays(np.ones_like(weights[:1, :, :1]), *functions), axis=-1)
        return transpose(table) @ weights
    sums = (np.einsum("...kn,...kn->...n", weights, function) for function in functions)
    return np.stack([weights.sum(1), *sums], axis=1)


class Posterior:
    """Each row's moments and scores under its subject's prior, in the basis of the original fit."""

    def __init__(self, sample: Sample, prior: Prior, law: Law | None = None) -> None:
        self.sample, self.prior, self._careful = sample, prior, False
        index = sample.cohort.basis_index
        self._by_function = index == np.arange(index.max() + 1)[:, None]
        expensive = sample.cohort.cheap[:, index > 0]
        self._interacts = bool((expensive != expensive[..., :1]).any())
        original = sample.original
        self.law = law or sample.cohort.family.law(
            original.eta, sample.weights, sample.counts, lambda law: self.moments(original.theta, law)
        )

    def _blocks(self, draws: slice | Array, batch: int, n: int) -> Iterator[Block]:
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
        blocks = self._blocks(slice(None), sample.batch, sample.cohort.n)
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

        density = law.log_density(level + expensive_part(anchors), expensive_part(functions), block)
        logs = density.log if subjects is None else subjects.spread(subjects.totals(density.log))
        if (means := _expectations(logs, log_weights, functions, density.fitted, self._careful)) is None:
            self._careful = True
            return self._moments(law, theta, block)
        plain, tilted = means
        if density.scale is not None:
            tilted *= density.scale
        if density.shift is not None:
            tilted += density.shift * plain
        for k, anchor in enumerate(anchors, start=1):
            plain[:, k : k + 1] += anchor
            tilted[:, k : k + 1] += anchor * tilted[:, :1]
        design, product = (means.take(cohort.basis_index, axis=1) for means in (plain, tilted))
        design *= cheap
        design -= centre[..., None]
        product *= cheap
        product -= centre[..., None] * tilted[:, :1]
        return Moments(whitener @ design, tilted[:, 0], whitener @ product)

    def _scores(self, theta: Array, block: Block) -> Array:
        return self.law.expected_scores(self._moments(self.law, theta, block), block)

    def scores(self) -> Array:
        sample = self.sample
        blocks = self._blocks(slice(None), sample.batch, sample.cohort.n)
        return _joined([self._scores(sample.original.theta, block) for block in blocks])

    def equations(self, weights: Array, ridge: Array) -> Equations:
        """The paper's equation (2) or (3): the weighted mean of phi* over the first subjects, penalised."""
        share = weights / (weights @ self.sample.cohort.family.shares[: weights.shape[-1]])[:, None]

        def residual(theta: Array, draws: Array) -> Array:
            members = slice(None) if len(draws) == self.sample.batch else draws
            total = -apply(ridge[draws], theta)
            for block in self._blocks(members, len(draws), share.shape[-1]):
                total += apply(self._scores(theta, block), block.of(share))
            return total

        return residual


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


class ExpectedScore(WorkingModel):
    """A working model whose score is phi* under some model of the expensive variables."""

    targets_psi = True

    def __init__(self, name: str, terms: tuple[str, ...]) -> None:
        self.name, self.terms = name, terms

    @abstractmethod
    def prior(self, sample: Sample) -> Prior: ...

    def posterior(self, sample: Sample) -> Posterior:
        return Posterior(sample, self.prior(sample.by_subject()))

    def scores(self, sample: Sample) -> Array:
        return self.posterior(sample).scores()

    def _roots(self, sample: Sample, penalty: float) -> list[tuple[Equations, Root]]:
        """Phase II's equation is solved from the original estimate, and the cohort's from phase II's root.

        Both get phase II's penalty. The paper gives the cohort a weaker one, but then the two roots have
        different targets, and the update is biased.
        """
        posterior, original = self.posterior(sample), sample.original
        unit = sample.cohort.family.unit
        people = sample.by_subject()
        strength = 2 * penalty / np.cbrt(people.counts[:, : people.cohort.m].sum(-1))
        ridge = strength[:, None, None] * original.scaling.ridge
        phase2, cohort = (posterior.equations(weights, ridge) for weights in (sample.weights, sample.counts))
        part = find_root(phase2, original.theta, original.ok, unit)
        return [(phase2, part), (cohort, find_root(cohort, part.theta, part.converged, unit, part.jacobian))]

    def estimates(self, sample: Sample, penalty: float) -> Estimates:
        (_, part), (_, whole) = self._roots(sample, penalty)
        scaling = sample.original.scaling
        roots = apply(scaling.to_raw, part.theta), apply(scaling.to_raw, whole.theta)
        return Estimates(*roots, whole.converged, scaling, sample.cohort.family.unit)

    def has_rival_roots(self, sample: Sample, penalty: float) -> Array:
        """(B,) where either equation has another root within reach of the original estimate."""
        start, unit = sample.original.theta, sample.cohort.family.unit
        return np.any([has_rival(*solved, start, unit) for solved in self._roots(sample, penalty)], axis=0)

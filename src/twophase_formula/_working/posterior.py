"""phi*: the expectation of the score over the expensive variables, given phase I.

Every model of those variables supplies support points with prior weights. Here they are multiplied by
the outcome density and normalised in logs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._families.base import Law, Moments
from .._numerics.blocks import CELLS, Block, spans
from .._numerics.broyden import Equations, find_root
from .._numerics.linalg import apply, combine
from .._study import Array
from .base import Estimates, Sample, WorkingModel


class Support(NamedTuple):
    """Candidate values of each expensive variable and their log prior, all broadcastable to (B, K, n)."""

    values: Sequence[Array]
    log_weights: Array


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


def _sum_points(weights: Array, function: Array) -> Array:
    """Sum over the support of (B, K, n) weights times a function that broadcasts against them."""
    if function.shape[-1] == 1 and function.shape[-2] > 1:
        return (function.swapaxes(-1, -2) @ weights)[:, 0]
    return np.einsum("...kn,...kn->...n", weights, function)


class Posterior:
    """Moments and scores of a sample under one prior, in the basis of the original fit."""

    def __init__(self, sample: Sample, prior: Prior) -> None:
        self.sample, self.prior = sample, prior
        index = sample.cohort.basis_index
        self._by_function = index == np.arange(index.max() + 1)[:, None]
        original = sample.original
        self.law = sample.cohort.family.law(original.eta, sample.weights, sample.counts, self._cohort_moments)

    def _blocks(self, draws: slice | Array, batch: int, n: int) -> Iterator[Block]:
        return (Block(draws, rows) for rows in spans(n, max(CELLS // (batch * self.prior.size), 64)))

    def _cohort_moments(self, law: Law) -> Moments:
        sample = self.sample
        blocks = self._blocks(slice(None), sample.batch, sample.cohort.n)
        parts = [self._moments(law, sample.original.theta, block) for block in blocks]
        return Moments(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    def _moments(self, law: Law, theta: Array, block: Block) -> Moments:
        cohort, scaling = self.sample.cohort, self.sample.original.scaling
        whitener, centre = block.batch(scaling.whitener), block.batch(scaling.centre)
        cheap = block.of(cohort.cheap)
        slopes = combine(theta, whitener)
        # eta is linear in the basis functions, with these (B, functions, n) multipliers.
        multipliers = (slopes[:, None] * self._by_function) @ cheap
        constant = cohort.family.with_offset(multipliers[:, :1], block.rows)
        constant = constant - (slopes * centre).sum(-1)[:, None, None]

        def predictor(basis: Sequence[Array]) -> Array:
            eta = constant
            for k, function in enumerate(basis, start=1):
                eta = eta + multipliers[:, k : k + 1] * function
            return eta

        values, log_weights = self.prior.support(block, lambda x: predictor(cohort.basis(x, block.rows)), law)
        basis = cohort.basis(values, block.rows)
        if not cohort.affine:
            basis, log_weights = _within_domain(basis, log_weights)
        weights, fitted = law.log_density(predictor(basis), block)
        weights += log_weights
        weights -= weights.max(1, keepdims=True)
        np.exp(weights, out=weights)

        def totals() -> Array:
            return np.stack([weights.sum(1), *(_sum_points(weights, function) for function in basis)], axis=1)

        plain = totals()
        weights *= fitted
        tilted = totals() / plain[:, :1]
        plain /= plain[:, :1]
        design = cheap * plain.take(cohort.basis_index, axis=1) - centre[..., None]
        product = cheap * tilted.take(cohort.basis_index, axis=1) - centre[..., None] * tilted[:, :1]
        return Moments(whitener @ design, tilted[:, 0], whitener @ product)

    def _scores(self, theta: Array, block: Block) -> Array:
        return self.law.expected_scores(self._moments(self.law, theta, block), block)

    def scores(self) -> Array:
        sample = self.sample
        blocks = self._blocks(slice(None), sample.batch, sample.cohort.n)
        return np.concatenate([self._scores(sample.original.theta, block) for block in blocks], axis=-1)

    def equations(self, weights: Array, ridge: Array) -> Equations:
        """The paper's equation (2) or (3): the weighted mean of phi* over the first subjects, penalised."""
        share = weights / weights.sum(-1, keepdims=True)

        def residual(theta: Array, draws: Array) -> Array:
            members = slice(None) if len(draws) == self.sample.batch else draws
            total = -apply(ridge[draws], theta)
            for block in self._blocks(members, len(draws), share.shape[-1]):
                total += apply(self._scores(theta, block), block.of(share))
            return total

        return residual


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

    def scores(self, sample: Sample) -> Array:
        return Posterior(sample, self.prior(sample)).scores()

    def estimates(self, sample: Sample, penalty: float) -> Estimates:
        """Phase II's equation is solved from the original estimate, and the cohort's from phase II's root."""
        posterior, original = Posterior(sample, self.prior(sample)), sample.original
        unit, to_raw, ridge = sample.cohort.family.unit, original.scaling.to_raw, original.scaling.ridge
        sizes = sample.counts[:, : sample.cohort.m].sum(-1), sample.counts.sum(-1)
        small, large = (2 * penalty * np.cbrt(1.0 / size)[:, None, None] * ridge for size in sizes)
        part = find_root(posterior.equations(sample.weights, small), original.theta, original.ok, unit)
        equations = posterior.equations(sample.counts, large)
        whole = find_root(equations, part.theta, part.converged, unit, part.jacobian + small - large)
        roots = apply(to_raw, part.theta), apply(to_raw, whole.theta)
        return Estimates(*roots, whole.converged, original.scaling, unit)

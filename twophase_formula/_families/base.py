"""What an outcome model must provide.

Shapes: design (B, p, n), weights (B, n), theta (B, p); B may be 1 in the first two. A weight of zero
removes a subject.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from .._numerics.blocks import Block, pick
from .._numerics.groups import Groups
from .._numerics.linalg import stack
from .._numerics.newton import Objective
from .._study import Array, Response


def normal_rule(size: int) -> tuple[Array, Array]:
    """Gauss-Hermite nodes and log weights for the standard normal, as (size, 1) columns."""
    nodes, weights = hermegauss(size)
    return nodes[:, None], np.log(weights / weights.sum())[:, None]


class Moments(NamedTuple):
    """Expectations over the expensive variables, given phase I. `fitted` is the inverse link of eta."""

    design: Array
    """E(W), (B, p, n)"""
    fitted: Array
    """E(fitted), (B, n)"""
    product: Array
    """E(fitted W), (B, p, n)"""


class Curvature(NamedTuple):
    """A subject's information is about ``slope * c c'`` for its column c, and `bend` is d slope / d eta."""

    columns: Array
    """(B, p, n)"""
    slope: Array
    bend: Array
    crowding: Array
    """(B, n) summed over its rows, a subject's share of the information on profiled parameters."""


class Density(NamedTuple):
    log: Array
    """A new (B, K, n) array: the log density, up to terms that are the same at all K points."""
    fitted: Array
    """(B, K, n or 1); the inverse link of eta is ``shift + scale * fitted``."""
    scale: Array | None = None
    shift: Array | None = None


def sum_of_products(by_point: Sequence[Array], by_subject: Sequence[Array]) -> Array:
    """(B, K, n) from lists of (B, K, n or 1) and (B, 1, n) factors, as one matrix product if possible."""
    if all(factor.shape[-1] == 1 for factor in by_point):
        return np.concatenate(by_point, axis=-1) @ stack(list(by_subject))
    total = by_point[0] * by_subject[0]
    for first, second in zip(by_point[1:], by_subject[1:], strict=True):
        total += first * second
    return total


class Law(ABC):
    """The distribution of each cohort member's outcome given eta, with nuisance parameters estimated."""

    rule: ClassVar[tuple[Array, Array]] = normal_rule(12)

    def __init__(self, outcome: Array) -> None:
        self.outcome = outcome[None, None]

    def picked(self, rows: Array) -> Self:
        """The law of each draw's own (B, k) rows. Every array that a law holds is (B or 1, r, n or 1)."""
        law = copy(self)
        for name, array in vars(self).items():
            if isinstance(array, np.ndarray) and array.shape[-1] > 1:
                setattr(law, name, pick(array, rows))
        return law

    @abstractmethod
    def log_density(self, level: Array, spread: Array, block: Block) -> Density:
        """The density at ``eta = level + spread``.

        `level` is (B, 1, n). `spread` is (B, K, n), or (B, K, 1) when it is the same for all subjects,
        which is the usual case and spares most of the arithmetic.
        """

    def nodes(self, predictor: Callable[[], tuple[Array, Array]], block: Block) -> tuple[Array, Array]:
        """Nodes z and log weights for integrating the density over ``eta = mean + sd * z``, z ~ N(0, 1).

        `predictor()` gives mean and sd, (B, C, 1, n). The result broadcasts to (B, C, K, n). A law whose
        density can be narrower than the normal places its own nodes.
        """
        return self.rule

    def expected_scores(self, moments: Moments, block: Block) -> Array:
        """The paper's phi*, (B, p, n). It must be affine in the moments."""
        return block.of(self.outcome) * moments.design - moments.product


Expect: TypeAlias = Callable[[Law], tuple[Array, Array]]
"""Gives the whole cohort's `Moments.fitted` and `Moments.product` under a provisional law."""


class Family(ABC):
    """An outcome model, bound to the outcomes of some subjects."""

    name: ClassVar[str]
    title: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()
    ratio: ClassVar[str | None] = None
    """What exp(coefficient) is called, if it means anything."""
    shift_invariant: ClassVar[bool] = False
    """Whether adding a constant to eta changes nothing, so that the model has no intercept."""
    penalised: ClassVar[bool] = False
    """Whether the working equations need the L2 penalty as a rule."""
    fixed_nodes: ClassVar[bool] = False
    """Whether its law keeps the `rule` and `nodes` of `Law`."""
    most_kurtosis: ClassVar[float] = 12.0
    """Of a covariate, beyond which intervals were seen to cover too little."""

    outcome: Array
    unit: float = 1.0
    """The natural size of a change in eta."""

    def __init__(self, response: Response, ties: str) -> None:
        self.response, self.ties = response, ties

    def take(self, rows: Array | slice) -> Self:
        """The same model for some of the rows."""
        return type(self)(self.response.take(rows), self.ties)

    def on_cheap_version(self, response: Response) -> Self:
        """The same model for the whole cohort, whose outcome may be unknown (NaN)."""
        if not np.isnan(response.values[0]):
            self.check(response)
        family = type(self)(response, self.ties)
        family.unit = self.unit
        return family

    @cached_property
    def subjects(self) -> Groups | None:
        return None if self.response.subject is None else Groups(self.response.subject)

    @cached_property
    def shares(self) -> Array:
        """(n,) each row's part of its subject's follow-up, so that splitting it changes no mean. Else 1."""
        if self.subjects is None or self.response.entry is None:
            return np.ones(len(self.response.values))
        lengths = self.response.values - self.response.entry
        return lengths / self.pooled(lengths)

    def pooled(self, values: Array) -> Array:
        """For each row, the sum over its subject's rows."""
        return values if self.subjects is None else self.subjects.spread(self.subjects.totals(values))

    def with_offset(self, eta: Array, rows: slice = slice(None)) -> Array:
        offset = self.response.offset
        return eta if offset is None else eta + offset[rows]

    @classmethod
    @abstractmethod
    def check(cls, response: Response) -> None:
        """Raise a `TwoPhaseError` unless this family can model the response."""

    @abstractmethod
    def check_information(self, where: str) -> None:
        """Raise a `TwoPhaseError` if these outcomes cannot identify any coefficient."""

    @property
    def description(self) -> str:
        """For the summary: the family, and whatever decides how the outcome is read."""
        return self.name

    @property
    def events(self) -> Array | None:
        """0/1 per subject, where the outcome has cases to count."""
        return None

    def null_intercept(self, weights: Array) -> Array:
        """(B,) a starting value for the intercept."""
        return np.zeros(len(weights))

    @abstractmethod
    def objective(self, design: Array, weights: Array) -> Callable[[Array], Objective]:
        """The weighted log likelihood and its derivatives, as a function of theta."""

    @abstractmethod
    def scores(self, design: Array, weights: Array, theta: Array) -> Array:
        """(B, p, n) unweighted score residuals: the paper's psi."""

    @abstractmethod
    def leverage(self, design: Array, weights: Array, theta: Array, root: Array) -> Array:
        """(B, n) each subject's share of the information, whose inverse is ``root' @ root``."""

    @abstractmethod
    def curvature(self, design: Array, weights: Array, theta: Array) -> Curvature:
        """What the small-sample corrections need."""

    @abstractmethod
    def law(self, eta: Array, weights: Array, counts: Array, expect: Expect) -> Law:
        """Estimate the nuisance parameters.

        `eta` (offset included) and `weights` are (B, m), for phase II; `counts` is (B, n).
        """

    def density_width(self, eta: Array, weights: Array) -> float:
        """About the smallest range of eta over which the outcome density changes much."""
        return 1.0

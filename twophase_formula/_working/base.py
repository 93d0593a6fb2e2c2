"""What a working model is given, and what it must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._families import family_for
from .._families.base import Family
from .._families.weighted import WeightedFit
from .._numerics.groups import Picks
from .._numerics.linalg import Scaling
from .._study import Array, Basis, Study


@dataclass(frozen=True)
class Cohort:
    """The arrays of `Study` with a batch axis: B studies that share their outcome and their phase II."""

    family: Family
    phase2_family: Family
    intercept: bool
    observed: Array
    """(B, p, m)"""
    cheap: Array
    """(B, p, n)"""
    basis_index: Array
    basis: Basis
    affine: bool
    values: tuple[Array, ...]
    """(B, m) for each expensive variable."""
    n_levels: tuple[int, ...]
    """For each expensive variable; 0 if it is continuous."""
    predictors: Array
    """(B, q, n)"""
    auxiliary: Array
    default: Array | None
    """(q,) the predictors of the default working model; None if there is no cheap outcome to fit it to."""
    validated: bool
    """Whether the outcome is expensive. `family` then has its cheap version, or NaN."""
    picks: Picks | None = None
    """Which of the first m rows each study measured, if not all. The others have fillers, and no weight."""

    @classmethod
    def of(cls, study: Study, name: str | None, ties: str) -> "Cohort":
        covariates, measured = study.covariates, slice(study.n_phase2)
        default = np.ones(len(study.predictors.names), dtype=bool) if study.default is None else study.default
        if study.validated is None:
            family = family_for(study.response, name, ties)
            phase2 = family.take(measured)
        else:
            phase2 = family_for(study.validated.take(measured), name, ties)
            family = phase2.on_cheap_version(study.response)
        return cls(
            family,
            phase2,
            covariates.intercept,
            covariates.observed[None],
            covariates.cheap[None],
            covariates.basis_index,
            covariates.basis,
            covariates.affine,
            tuple(variable.values[None] for variable in covariates.variables),
            tuple(len(variable.levels or ()) for variable in covariates.variables),
            study.predictors.values[None],
            study.predictors.auxiliary,
            None if np.isnan(study.response.values[0]) else default,
            study.validated is not None,
        )

    @property
    def n(self) -> int:
        return self.cheap.shape[-1]

    @property
    def m(self) -> int:
        return self.observed.shape[-1]

    @cached_property
    def cheap_phase2(self) -> Family:
        return self.family.take(slice(self.m)) if self.validated else self.phase2_family

    def take(self, members: Array) -> "Cohort":
        batched = {name: getattr(self, name)[members] for name in ("observed", "cheap", "predictors")}
        picks = self.picks and Picks(self.picks.items[members], self.m)
        return replace(self, values=tuple(values[members] for values in self.values), picks=picks, **batched)

    def measured(self, values: Array) -> Array:
        """The part of (B, ..., n or m) values that belongs to each study's own phase II."""
        return values[..., : self.m] if self.picks is None else self.picks.totals(values)

    def split_variables(self) -> tuple[list[int], list[int]]:
        """Positions of the discrete and of the continuous expensive variables."""
        levels = np.array(self.n_levels)
        return np.flatnonzero(levels).tolist(), np.flatnonzero(levels == 0).tolist()


class Sample(NamedTuple):
    """A cohort, how often each subject counts (B, n), and the original fit to its phase II."""

    cohort: Cohort
    counts: Array
    original: WeightedFit

    @property
    def weights(self) -> Array:
        return self.original.weights

    @property
    def batch(self) -> int:
        return len(self.original.theta)

    def by_subject(self) -> "Sample":
        """For models of X: one row for each subject, whose predictors are averaged over its follow-up."""
        cohort, fit = self.cohort, self.original
        everyone, measured = cohort.family.subjects, cohort.phase2_family.subjects
        if everyone is None or measured is None:
            return self
        response, first = cohort.family.response, everyone.first
        lengths = None if response.entry is None else (response.values - response.entry)[None]
        people = replace(
            cohort,
            family=cohort.family.take(first),
            phase2_family=cohort.phase2_family.take(measured.first),
            observed=cohort.observed[..., measured.first],
            cheap=cohort.cheap[..., first],
            # Only a Cox model's nodes do not follow each row's own outcome.
            affine=cohort.affine and cohort.family.shift_invariant,
            values=tuple(values[..., measured.first] for values in cohort.values),
            predictors=everyone.means(cohort.predictors, lengths),
        )
        design, weights = fit.design[..., measured.first], fit.weights[..., measured.first]
        original = replace(fit, family=people.phase2_family, design=design, weights=weights)
        return Sample(people, self.counts[..., first], original)


class Estimates(NamedTuple):
    """The paper's two working estimators, (B, q) each, and the draws (B,) in which both exist."""

    phase2: Array
    cohort: Array
    ok: Array
    rival: Array
    """(B,) where the working equations were found to have another root."""
    scaling: Scaling
    unit: float
    """With `scaling`, turns the estimates into numbers of order one."""

    def take(self, draws: slice) -> "Estimates":
        arrays = self.phase2[draws], self.cohort[draws], self.ok[draws], self.rival[draws]
        return Estimates(*arrays, self.scaling.take(draws), self.unit)


class ModelFailure(Exception):
    """A working model cannot be used. The analysis carries on without it."""


class WorkingModel(ABC):
    name: str
    terms: tuple[str, ...]
    """Names of the working estimates."""
    targets_psi: bool = False
    """Whether the scores estimate E(psi | phase I), in the basis of the original fit."""
    batches_studies: bool = True
    """Whether the members of a batch may differ in their data, and not just in their weights."""
    points: int = 16
    """About how many numbers it holds for each subject and draw, which sets the size of a batch."""

    def anchored(self, sample: Sample) -> "WorkingModel":
        """This model with its tuning chosen on the data themselves, to be held fixed over resamples."""
        return self

    @abstractmethod
    def scores(self, sample: Sample) -> Array:
        """phi, (B, q, n). A member of the batch for which the model failed has non-finite scores."""

    @abstractmethod
    def estimates(self, sample: Sample, penalty: float, searched: int = 0) -> Estimates:
        """The working estimators.

        Only where `targets_psi` is true does the L2 penalty apply, and can there be a second root. It is
        looked for in the first `searched` members.
        """

"""Working models of the outcome on phase-I variables."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._families.base import Family
from .._families.weighted import fit_weighted
from .._numerics.linalg import with_intercept
from .._study import Array
from .base import Cohort, Estimates, ModelFailure, Sample, WorkingModel


@dataclass(frozen=True)
class Regression:
    """A family, and the (B, q, n) columns that it is fitted on, intercept included."""

    family: Family
    phase2_family: Family
    columns: Array
    intercept: bool

    def __post_init__(self) -> None:
        # A column that baseline strata absorb becomes exactly zero. Its scores would be rounding error.
        if (strata := self.family.response.baseline) is not None:
            _, first, codes = np.unique(strata, return_index=True, return_inverse=True)
            object.__setattr__(self, "columns", self.columns - self.columns[..., first[codes]])


def default_regression(cohort: Cohort) -> Regression:
    """The outcome's own family on the cheap and auxiliary terms."""
    if cohort.default is None:
        raise ModelFailure("the outcome has no cheap version")
    intercept = not cohort.family.shift_invariant
    columns = cohort.predictors if cohort.default.all() else cohort.predictors[:, cohort.default]
    columns = with_intercept(columns) if intercept else columns
    return Regression(cohort.family, cohort.cheap_phase2, columns, intercept)


class OutcomeScore(WorkingModel):
    """The score of a regression on phase-I variables."""

    def __init__(self, name: str, terms: tuple[str, ...], regression: Callable[[Cohort], Regression]) -> None:
        self.name, self.terms, self._regression = name, terms, regression

    def scores(self, sample: Sample) -> Array:
        model = self._regression(sample.cohort)
        fit = fit_weighted(model.family, model.columns, sample.counts, intercept=model.intercept, rescue=True)
        return np.where(fit.maximum.converged[:, None, None], fit.scores, np.nan)

    def estimates(self, sample: Sample, penalty: float, searched: int = 0) -> Estimates:
        model = self._regression(sample.cohort)
        columns = model.columns[..., : sample.cohort.m]
        part = fit_weighted(
            model.phase2_family, columns, sample.weights, intercept=model.intercept, rescue=True
        )
        # Both fits must estimate the same thing, so the cohort's leaves out what phase II cannot identify.
        kept = part.scaling.kept
        columns = model.columns if kept.all() else model.columns * kept[..., None]
        whole = fit_weighted(model.family, columns, sample.counts, intercept=model.intercept, rescue=True)
        ok = part.maximum.converged & whole.maximum.converged
        return Estimates(
            part.coefficients, whole.coefficients, ok, np.zeros_like(ok), part.scaling, model.family.unit
        )


class DefaultScore(OutcomeScore):
    def __init__(self, terms: tuple[str, ...]) -> None:
        super().__init__("default", terms, default_regression)

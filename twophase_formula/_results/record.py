"""The record behind a result. `saved` turns it into what a pickled fit stores."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._analysis.outcome import Analysis, OnDemand, WorkingEstimates
from .._sampling.variance import Variance
from .._study import Array, Units
from .._update.estimate import ChiSquared, Estimate
from .._update.weighting import Weighting
from .._version import __version__


class Settings(NamedTuple):
    """The options on which the numbers depend."""

    combine: str
    method: str
    small_sample: bool
    surrogate: bool
    ties: str
    n_boot: int
    seed: int | None
    penalty: tuple[float, ...] | None


@dataclass(frozen=True)
class DesignRecord:
    """`strata`, `weights` and `events` are by the design's units, and the rest by the model's `rows`."""

    description: str
    labels: list[str]
    strata: Array
    weights: Array
    variance: Variance
    rows: Array
    n_dropped: int = 0
    events: Array | None = None
    leverage: Array | None = None
    units: Units | None = None
    """None if the rows are the units, and have no weights of their own."""
    subjects: Array | None = None
    n_empty: int = 0
    facts: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def codes(self) -> Array:
        """Each row's unit."""
        return (
            np.arange(len(self.rows)) if self.units is None or self.units.codes is None else self.units.codes
        )

    @property
    def measured(self) -> Array:
        return self.codes < len(self.weights)

    @property
    def cohort_size(self) -> int:
        """The subjects in the cohort, or in its subset."""
        if self.units and not self.units.complete and "Subset" not in dict(self.facts):
            return len(self.strata)
        return self.count_subjects(slice(None))

    def count_subjects(self, rows: Array | slice) -> int:
        return len(self.rows[rows] if self.subjects is None else np.unique(self.subjects[rows]))

    def row_weights(self, weights: Array) -> Array:
        """For phase II's rows, from the units' weights."""
        factors = None if self.units is None else self.units.weights
        return weights[self.codes[self.measured]] * (1.0 if factors is None else factors[self.measured])


@dataclass(frozen=True)
class ModelRecord:
    family: str | None = None
    description: str | None = None
    title: str = "Estimator"
    ratio: str | None = None
    intercept: bool = False
    expensive: list[str] = field(default_factory=list)
    auxiliary: list[str] = field(default_factory=list)
    explained: dict[str, tuple[float, float]] = field(default_factory=dict)
    references: dict[str, str] = field(default_factory=dict)
    agreement: dict[str, dict[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Record:
    version: str
    terms: list[str]
    options: Settings
    design: DesignRecord
    model: ModelRecord
    working: dict[str, dict[str, Any]]
    """Each working model's kind and settings."""
    used: list[str]
    failures: dict[str, str]
    original: Estimate
    updated: Estimate
    alone: Mapping[str, Estimate]
    check: tuple[float, int] | None
    surrogate_test: tuple[float, int] | None
    failed_draws: int
    working_estimates: dict[str, WorkingEstimates]
    weighting: Weighting | None = None
    """None if there was no update, or it was not made as weights."""
    calibrated: bool = False
    """Whether `updated` is a fit under the weights of `weighting`."""
    thin_bias: Array | None = None
    """By how much thin risk sets bias the original estimate."""
    corrections: dict[str, Array] = field(default_factory=dict)
    """By how much each other correction moved the estimate."""
    naive: Estimate | None = None


def _test(test: ChiSquared | None) -> tuple[float, int] | None:
    return None if test is None else (float(test.statistic[0]), int(test.df[0]))


def record_of(
    analysis: Analysis, rows: Array, model: ModelRecord, working: Mapping[str, dict[str, Any]], **design: Any
) -> Record:
    """From a batch of one. `design` has further fields of its `DesignRecord`."""
    sampling, update, alone = analysis.design, analysis.update, analysis.alone
    made = bool(update.made[0])
    return Record(
        __version__,
        list(analysis.terms),
        Settings(*(getattr(analysis.options, name) for name in Settings._fields)),
        DesignRecord(
            sampling.description,
            list(sampling.labels),
            sampling.strata.astype(np.int32),
            sampling.weights,
            sampling.variance,
            rows,
            units=sampling.frame.units,
            **design,
        ),
        model,
        dict(working),
        [name for name, usable in analysis.usable.items() if made and usable[0]],
        analysis.failures_in(0),
        analysis.original.member(0),
        analysis.updated.member(0),
        OnDemand(alone, lambda name: replace(alone[name].member(0), influence=None)),
        _test(analysis.check),
        _test(update.surrogate_test if made else None),
        analysis.failed_draws,
        analysis.working_estimates,
        update.weighting if made else None,
        bool(analysis.corrected[0]),
        analysis.thin_bias[0] if isinstance(analysis.thin_bias, np.ndarray) else None,
        {name: shift[0] for name, shift in update.corrections.items() if shift.any()},
    )

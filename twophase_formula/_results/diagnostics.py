"""What a careful analyst checks after a fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.linalg import Scaling, transpose
from .._study import Array, Pair
from .._working.base import Cohort
from .._working.parametric import dummies
from .inference import WaldTest, chi_squared_test
from .record import DesignRecord, Record


def explained_shares(cohort: Cohort, weights: Array, names: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Each expensive variable's weighted R-squared on the cheap terms, and with the auxiliary ones added."""
    share = weights[None] / weights.sum()
    columns = cohort.predictors[..., : cohort.m]
    design = Scaling.of(columns, share, intercept=False, centred=True).standardise(columns)
    result = {}
    variables = list(zip(names, cohort.values, cohort.n_levels, strict=True))
    if cohort.validated and not (family := cohort.phase2_family).shift_invariant:
        variables.insert(0, (family.response.label, family.outcome[None], 0))
    for name, values, n_levels in variables:
        target = dummies([values], [n_levels], cohort.m) if n_levels else values[:, None]
        target = Scaling.of(target, share, intercept=False, centred=True).standardise(target)
        # The columns were made orthonormal in order, and the cheap ones come first.
        parts = (((target * share) @ transpose(design))[0] ** 2).mean(0)
        result[name] = float(parts[~cohort.auxiliary].sum()), float(parts.sum())
    return result


_AGREEMENT = ["proxy", "correlation", "mean_difference", "agreement"]
_AGREEMENT += ["positive", "sensitivity", "specificity", "ppv", "npv"]


def agreement(pair: Pair, weights: Array) -> dict[str, Any]:
    """Estimates for the cohort."""
    true, cheap, share = pair.true, pair.cheap, weights / weights.sum()
    found: dict[str, Any] = {"proxy": pair.proxy}
    levels = np.unique(true)
    if not pair.categorical or len(levels) == 2:
        covariance = np.cov(true, cheap, aweights=share)
        found["correlation"] = float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))
        found["mean_difference"] = float(share @ (cheap - true))
    if pair.categorical:
        found["agreement"] = float(share @ (cheap == true))
    if pair.categorical and len(levels) == 2:
        right, found["positive"] = share * (cheap == true), pair.positive
        for names, given in ((("specificity", "sensitivity"), true), (("npv", "ppv"), cheap)):
            for name, level in zip(names, levels, strict=True):
                found[name] = float(right @ (given == level) / (share @ (given == level)))
    return found


def strata_table(design: DesignRecord) -> pd.DataFrame:
    strata, weights, size = design.strata, design.weights, len(design.labels)
    sampled = strata[: len(weights)]
    total = np.bincount(sampled, weights, size)
    table: dict[str, Array] = {
        "cohort": np.bincount(strata, minlength=size),
        "phase2": np.bincount(sampled, minlength=size),
    }
    if (events := design.events) is not None:
        if len(events) == len(strata):
            table["cohort_events"] = np.bincount(strata, events, size).astype(int)
        table["phase2_events"] = np.bincount(sampled, events[: len(weights)], size).astype(int)
    by_stratum = pd.Series(weights).groupby(pd.Categorical(sampled, range(size)), observed=False)
    table["weight"] = total / table["phase2"]
    table["min_weight"], table["max_weight"] = by_stratum.min().to_numpy(), by_stratum.max().to_numpy()
    table["effective_size"] = total**2 / np.bincount(sampled, weights**2, size)
    return pd.DataFrame(table, index=pd.Index(design.labels, name="stratum"))


def _variance_table(record: Record) -> pd.DataFrame:
    """A bootstrap variance is split in the proportions of the analytic one."""
    design, table = record.design, {}
    for prefix, entry in (("", record.updated), ("original_", record.original)):
        share = np.full(len(record.terms), np.nan)
        if entry.influence:
            phase1, phase2 = design.variance.by_phase(entry.influence)
            share = phase2 / (phase1 + phase2)
        total = entry.covariance.diagonal()
        table[f"{prefix}phase1"], table[f"{prefix}phase2"] = total * (1 - share), total * share
        table[f"{prefix}phase2_share"] = share
    return pd.DataFrame(table, index=pd.Index(record.terms, name="term"))


def _subject_table(design: DesignRecord, labels: Callable[[Array], pd.Index]) -> pd.DataFrame:
    unmeasured = int((~design.measured).sum())
    table = {
        "phase2": design.measured,
        "stratum": np.array(design.labels, dtype=object)[design.strata[design.codes]],
        "weight": np.pad(design.row_weights(design.weights), (0, unmeasured)),
    }
    if design.leverage is not None:
        table["leverage"] = np.pad(design.leverage, (0, unmeasured))
    order = np.argsort(design.rows)
    return pd.DataFrame({name: column[order] for name, column in table.items()}, labels(design.rows[order]))


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics:
    """Print it for an overview.

    Attributes:
        strata: counts, weights and Kish's effective sample size in each sampling stratum.
        prediction: each expensive variable's R-squared on the cheap terms alone, and with `aux()`.
        variance: each coefficient's variance, split into what would remain were everyone measured
            (`phase1`) and what subsampling adds (`phase2`).
        check: the test that weighted phase II resembles the cohort in the working scores.
        surrogate_test: the test of the assumption behind `surrogate=True`.
        failed_models: why each working model that was left out failed.
        failed_draws: how many bootstrap draws were left out.
        subjects: one row for each of the data's, in input order: phase, stratum, weight and leverage.
        agreement: how well each of `proxies` agrees with its expensive variable, in the cohort.
    """

    strata: pd.DataFrame
    prediction: pd.DataFrame
    variance: pd.DataFrame
    check: WaldTest | None
    surrogate_test: WaldTest | None
    failed_models: dict[str, str]
    failed_draws: int
    subjects: pd.DataFrame
    agreement: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        tables = {
            "Sampling strata": self.strata,
            "Prediction of the expensive variables": self.prediction,
            "Agreement of the cheap versions": self.agreement.dropna(axis=1, how="all"),
            "Variance by phase": self.variance,
        }
        parts = [
            f"{title}\n{table.to_string(float_format='{:.4g}'.format)}"
            for title, table in tables.items()
            if len(table)
        ]
        notes = {
            "Check that weighted phase II resembles the cohort": self.check,
            "Test of the surrogate assumption": self.surrogate_test,
            "Failed working models": "; ".join(f"{k}: {v}" for k, v in self.failed_models.items()) or "none",
            "Failed bootstrap draws": self.failed_draws or None,
        }
        return "\n\n".join([*parts, "\n".join(f"{k}: {v}" for k, v in notes.items() if v is not None)])


def stored_test(test: tuple[float, int] | None) -> WaldTest | None:
    return None if test is None else chi_squared_test(*test)


def diagnose(record: Record, labels: Callable[[Array], pd.Index]) -> Diagnostics:
    explained, agreed = record.model.explained, record.model.agreement
    prediction = pd.DataFrame(
        list(explained.values()),
        index=pd.Index(list(explained), name="variable"),
        columns=["r2_cheap", "r2_with_auxiliary"],
    )
    return Diagnostics(
        strata_table(record.design),
        prediction,
        _variance_table(record),
        stored_test(record.check),
        stored_test(record.surrogate_test),
        dict(record.failures),
        record.failed_draws,
        _subject_table(record.design, labels),
        pd.DataFrame(list(agreed.values()), pd.Index(list(agreed), name="variable"), _AGREEMENT),
    )

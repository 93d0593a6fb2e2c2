"""`validate`: a fit's reported numbers against an independent implementation in R."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._analysis.setup import set_up
from .._errors import TwoPhaseError, collected_warnings
from .._families.weighted import fit_weighted
from .._options.keywords import Options
from .._results.fit import CompleteCaseFit, TwoPhaseFit
from .._results.record import Record
from .._study import Array, Study, Units
from .._update.analytic import original_estimate
from ._validate_rerun import rerun
from ._validate_result import AGREES, COLUMNS, DIFFERS, NOT_CHECKED, Validation

Found: TypeAlias = dict[str, Any]

_ORIGINAL_TOLERANCE = 1e-8
_TOLERANCE = 1e-6
_SURVEY_TOLERANCE = 0.01
_SURVEY_TOLERANCE_BY_UNIT = 0.02
# The check inverts the variance of nearly collinear scores with no ridge, and so keeps fewer digits.
_CHECK_TOLERANCE = 1e-3


def validate(fit: TwoPhaseFit) -> Validation:
    """Rerun a fit's analysis with an independent implementation in R, and compare the numbers.

    R fits with `lm`, `glm` and `coxph`, solves the working equations with `nleqslv`, and takes the design
    variance from `survey`. An analytic fit takes a few seconds. A bootstrap fit is redone on every one of
    its resamples, which can take minutes.

    Returns:
        A table of each quantity's Python value, R value, difference and tolerance. Its `passed` is true
        only if everything was checked and agreed; `unchecked` says what could not be checked, and why.

    Raises:
        TwoPhaseError: if `fit` is not a result of `fit()`, or if R, rpy2 or an R package is missing.
    """
    if not isinstance(fit, TwoPhaseFit):
        raise TwoPhaseError(f"validate() needs the result of fit(), not a {type(fit).__name__}.")
    source, record = fit._from_formula(), fit._record
    found = _comparable(rerun(source, record), record)

    # Roots are found to a fixed accuracy, which does not shrink as the standard errors do.
    bootstrap = record.options.method == "bootstrap"
    rows = _Comparison(_TOLERANCE * (np.sqrt(fit.n_phase2) if bootstrap else 1))
    _compare_members(rows, "updated", fit, found["updated"])
    _compare_diagnostics(rows, fit, found)
    _compare_members(rows, "original", fit.original, found["original"])
    if "survey" in found:
        study = source.reading().study
        share, errors = _survey_tolerance(study.selection.units), _textbook_errors(study, record)
        rows.add("original", "design SE (survey)", fit.params.index, errors, found["survey"], share * errors)
    _compare_estimators(rows, fit, found)
    if bootstrap:
        _compare_working_estimates(rows, fit, found)
    else:
        _compare_weights(rows, fit, found["updated"])
    for name, why in fit.diagnostics.failed_models.items():
        rows.unchecked[f'the working model "{name}"'] = f"it failed in Python: {why}"
    return Validation(pd.concat(rows.tables, ignore_index=True), rows.unchecked)


def _comparable(found: Found | str, record: Record) -> Found:
    """R's results, with a reason in place of each that it could not reach."""

    def absent(reason: str) -> Found:
        alone = dict.fromkeys(record.alone, reason)
        return {"original": reason, "updated": reason, "alone": alone, "failed_draws": reason}

    if isinstance(found, str):
        return absent(found) | {"working": dict.fromkeys(record.alone, found)}
    if isinstance(found["updated"], str) and found.get("failed_draws", 0) < record.failed_draws:
        return found | absent("draws failed in a working model that R does not reproduce")
    return found


class _Comparison:
    """The table so far. `precision` is the tolerance of an estimate, in standard errors."""

    def __init__(self, precision: float) -> None:
        self.precision = precision
        self.tables: list[pd.DataFrame] = []
        self.unchecked: dict[str, str] = {}

    def add(
        self, estimator: str, quantity: str, terms: Sequence[Any], python: Any, r: Any, tolerance: Any
    ) -> None:
        """`r` is text if R could not find the value."""
        python = np.asarray(python, dtype=float)
        if isinstance(r, str):
            what = quantity if quantity.startswith("design") else estimator
            self.unchecked.setdefault(what, r)
            r = tolerance = difference = np.array(np.nan)
            status = np.array(NOT_CHECKED)
        else:
            with np.errstate(invalid="ignore"):
                difference = np.where(python == r, 0.0, python - r)
            status = np.where(np.isfinite(difference) & (abs(difference) <= tolerance), AGREES, DIFFERS)
        values = np.broadcast_arrays(python, r, difference, tolerance, status, np.empty(len(terms)))[:-1]
        self.tables.append(
            pd.DataFrame(dict(zip(COLUMNS, (estimator, quantity, list(terms), *values), strict=True)))
        )

    def add_estimate(self, estimator: str, terms: Sequence[str], python: Found, r: Found | str) -> None:
        """Each of a coefficient table's columns, with the tolerance that `precision` implies for it."""
        if isinstance(r, str):
            for quantity, values in python.items():
                self.add(estimator, quantity, terms, values, r, None)
            return
        error, df = r["std_error"], np.where(np.isfinite(r["df"]), r["df"], 0)
        exact = estimator.endswith("original")
        tolerances = {
            "estimate": (_ORIGINAL_TOLERANCE if exact else self.precision) * error,
            "df": self.precision * df,
            "p_value": self.precision * (1 + (r["params"] / error) ** 2) * r["p_value"] + 1e-300,
            "relative_efficiency": self.precision * r.get("relative_efficiency", 1),
        }
        for quantity, values in python.items():
            expected = r["params" if quantity == "estimate" else quantity]
            tolerance = tolerances.get(quantity, self.precision * error)
            self.add(estimator, quantity, terms, values, expected, tolerance)


def _part(found: Found | str, key: str) -> Any:
    return found if isinstance(found, str) else found.get(key, np.nan)


def _compare_members(
    rows: _Comparison, estimator: str, fit: TwoPhaseFit | CompleteCaseFit, found: Found | str
) -> None:
    with collected_warnings():
        limits, terms = fit.conf_int(), list(fit.params.index)
    reported = {
        "estimate": fit.params,
        "std_error": fit.bse,
        "df": fit.df,
        "p_value": fit.pvalues,
        "conf_low": limits[0],
        "conf_high": limits[1],
    }
    rows.add_estimate(estimator, terms, reported, found)
    if len(terms) > 1:
        pairs = np.triu_indices(len(terms), 1)
        labels = [f"{terms[j]}, {terms[k]}" for j, k in zip(*pairs, strict=True)]
        correlation = fit.cov_params().to_numpy() / np.outer(fit.bse, fit.bse)
        expected = found if isinstance(found, str) else found["correlation"][pairs]
        rows.add(estimator, "correlation", labels, correlation[pairs], expected, rows.precision)


def _compare_diagnostics(rows: _Comparison, fit: TwoPhaseFit, found: Found) -> None:
    diagnostics = fit.diagnostics
    for quantity, test, precision in (
        ("check", diagnostics.check, _CHECK_TOLERANCE),
        ("surrogate_test", diagnostics.surrogate_test, rows.precision),
    ):
        if test is not None:
            expected, tolerance = _part(found["updated"], quantity), precision * (1 + test.statistic)
            rows.add("updated", quantity, ["statistic"], test.statistic, expected, tolerance)
    if fit._record.options.method == "bootstrap":
        rows.add("updated", "failed_draws", [""], diagnostics.failed_draws, found["failed_draws"], 0.0)


def _compare_weights(rows: _Comparison, fit: TwoPhaseFit, found: Found | str) -> None:
    weights, design = fit.weights, fit._record.design
    order = np.argsort(design.rows[: len(weights)])
    expected = found if isinstance(found, str) else design.row_weights(found["weights"])[order]
    labels = [f"row {label}" for label in weights.index]
    tolerance = rows.precision * design.row_weights(design.weights)[order]
    rows.add("updated", "weight", labels, weights, expected, tolerance)


def _compare_estimators(rows: _Comparison, fit: TwoPhaseFit, found: Found) -> None:
    quantities = ["estimate", "std_error", "p_value", "conf_low", "conf_high", "relative_efficiency"]
    original = found["original"]
    estimates = dict(found["alone"]) | {
        "original": original,
        fit._record.options.combine: found["updated"],
    }
    for name, table in fit.compare().groupby("estimator", sort=False):
        expected = estimates[name]
        if isinstance(original, str):
            expected = original
        elif not isinstance(expected, str):
            expected = expected | {
                "relative_efficiency": (original["std_error"] / expected["std_error"]) ** 2
            }
        rows.add_estimate(f"compare: {name}", table["term"], dict(table[quantities].items()), expected)


def _compare_working_estimates(rows: _Comparison, fit: TwoPhaseFit, found: Found) -> None:
    for name, table in fit.working_estimates.groupby("model", sort=False):
        expected, estimator = found["working"][name], f"working: {name}"
        tolerance = None if isinstance(expected, str) else rows.precision * expected["std_error"]
        for column in ("phase2", "cohort"):
            rows.add(estimator, column, table["term"], table[column], _part(expected, column), tolerance)
        rows.add(estimator, "penalty", [""], table["penalty"].iloc[0], _part(expected, "penalty"), 0.0)


def _survey_tolerance(units: Units) -> float:
    """survey multiplies phase I's variance by n / (n - 1), which passes 1% of an SE below 51 units."""
    plain = units.codes is None and units.weights is None and units.clusters is None
    return max(_SURVEY_TOLERANCE if plain else _SURVEY_TOLERANCE_BY_UNIT, 0.5 / (len(units.places) - 1))


def _textbook_errors(study: Study, record: Record) -> Array:
    """The original fit's standard errors without corrections or resampling, which is what survey gives."""
    options = Options.checked(family=record.model.family, ties=record.options.ties)
    with collected_warnings(), np.errstate(all="ignore"):
        cohort, design = set_up(study, options)
        weights = design.row_weights
        fit = fit_weighted(cohort.phase2_family, cohort.observed, weights, intercept=cohort.intercept)
        return np.sqrt(original_estimate(fit, design, False).covariance[0].diagonal())

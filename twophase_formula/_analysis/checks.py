"""What needs the analyst's attention after a fit.

A check reads the analysis of a batch, and yields a message for each member that it concerns. `fit` and
`update` warn of these, and `scan` writes them in its table. To add one, write it here under `@_check`.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._errors import TwoPhaseError, warn
from .._numerics.blocks import member_of
from .._numerics.linalg import apply, diagonal
from .._study import Array
from .._update.estimate import UPDATE_LEVEL
from .._update.reach import chance_of_missing, covered
from .._working.base import Sample
from .copies import copy_test, is_copy
from .outcome import Analysis
from .refusals import leading_terms

Messages: TypeAlias = Iterator[tuple[int, str]]
Check: TypeAlias = Callable[[Analysis], Messages]

_CHECKS: list[Check] = []
_COVERAGE_LEVEL = 1e-6
_SURROGATE_LEVEL = 0.05
_COPY_LEVEL = 0.02
_MOST_OVERREACH = 1.5
_NOTABLE_FAILURES = 0.05
_LONGEST_MOVE = 4.0
"""In the original's standard errors, which exceed those of the move itself."""
NOTABLE_BIAS = 0.5
"""In standard errors. It lowers a 95% interval's coverage to 92%."""
_FEW_DF, _LEAST_DF = 3.5, 2.2
_FEW_VALUES = 10
_FEW_EXPECTED, _UNLIKELY, _MOST_UNREPRESENTED = 3.0, 0.25, 0.05
"""A number measured, a share of the events' mean chance, and a share of the events."""
_DEFAULT_ROUTE = 'the default route (method="analytic", small_sample=True)'


class Findings(NamedTuple):
    warnings: list[str]
    error: str | None


def findings(analysis: Analysis) -> list[Findings]:
    """For each member of the batch."""
    estimate = analysis.updated
    found = [
        Findings([], None if finite.all() else _overflow(analysis.terms[finite.argmin()]))
        for finite in np.isfinite(estimate.params + diagonal(estimate.covariance))
    ]
    for check in _CHECKS:
        for member, message in check(analysis):
            found[member].warnings.append(message)
    return found


def report(analysis: Analysis) -> None:
    """Warn, or raise, for a batch of one."""
    ((messages, error),) = findings(analysis)
    for message in messages:
        warn(message)
    if error:
        raise TwoPhaseError(error)


def _overflow(term: str) -> str:
    return f"The estimate of {term} overflowed. Look for extreme values in the data, or rescale them."


def _check(check: Check) -> Check:
    _CHECKS.append(check)
    return check


def _members(analysis: Analysis, chosen: Any) -> list[int]:
    return np.flatnonzero(np.broadcast_to(chosen, analysis.update.made.shape)).tolist()


def _worst_terms(analysis: Analysis, sizes: Array, limit: float) -> Iterator[tuple[int, str, float]]:
    """From (B, p) sizes: each member in which one passes the limit, with that term and size."""
    for k in _members(analysis, sizes.max(-1) > limit):
        yield k, analysis.terms[sizes[k].argmax()], sizes[k].max()


@_check
def _coverage(analysis: Analysis) -> Messages:
    if analysis.regression and analysis.regression.setup.models:
        counts = (~covered(analysis.regression.setup.cohort, analysis.design)).sum(-1)
        for k in _members(analysis, chance_of_missing(counts, analysis.design) < _COVERAGE_LEVEL):
            message = (
                f"Phase II does not cover the cohort: {counts[k]:,} unmeasured subjects are more extreme in "
                "the cheap and auxiliary variables than anyone who was measured, which the stated design "
                "cannot explain. State the design that was used, or leave out those who had no chance of "
                "being sampled."
            )
            yield k, message


@_check
def _unrepresented_events(analysis: Analysis) -> Messages:
    """As when controls were drawn for another cause: whoever died early of this one had hardly a chance."""
    if not analysis.regression or (events := analysis.regression.setup.cohort.family.events) is None:
        return
    counts, weights = analysis.design.row_chances()
    chances = np.sort((counts / weights)[(events == 1) & (counts > 0)])
    rare = (np.cumsum(chances) < _FEW_EXPECTED) & (chances < _UNLIKELY * chances.sum() / max(len(chances), 1))
    if rare.sum() > max(_MOST_UNREPRESENTED * len(chances), 10):
        message = (
            f"{rare.sum():,} of the cohort's {len(chances):,} events had so small a chance of entering "
            f"phase II that only about {chances[rare].sum():.0f} would be measured. Phase II cannot "
            "represent them, so the intervals may be too narrow. In a nested case-control study they are "
            "the early events of another cause."
        )
        yield from ((k, message) for k in _members(analysis, True))


@_check
def _overwritten_auxiliary(analysis: Analysis) -> Messages:
    """A surrogate that was corrected in phase II means something else outside it."""
    if not analysis.regression or not analysis.regression.setup.models:
        return
    (setup, fit), design = analysis.regression, analysis.design
    cohort = setup.cohort
    for j in np.flatnonzero(cohort.auxiliary).tolist():
        if (copied := is_copy(cohort, j)).any():
            p = copy_test(Sample(cohort, design.row_counts, fit), design, j)
            for k in _members(analysis, copied & (p < _COPY_LEVEL)):
                message = (
                    f"The auxiliary variable {setup.predictors[j]} equals an expensive one in phase II, but "
                    f"differs outside it in its level, spread or relation to the outcome (p = {p[k]:.1g}). "
                    "If it was overwritten with the validated values, the update is biased: use it as it "
                    "stood before sampling."
                )
                yield k, message


@_check
def _reach(analysis: Analysis) -> Messages:
    message = (
        "Some unmeasured subjects have working scores far beyond any in phase II, so the update "
        "extrapolates and its standard errors may be too small. Transform skewed phase-I variables, correct "
        f"outliers, or use {_DEFAULT_ROUTE}, which guards against this."
    )
    return ((k, message) for k in _members(analysis, analysis.overreach > _MOST_OVERREACH))


@_check
def _not_updated(analysis: Analysis) -> Messages:
    if analysis.check is None:
        return
    failed = np.broadcast_to(analysis.update.calibration_failed, analysis.update.made.shape)
    for k in _members(analysis, ~analysis.update.made & (analysis.check.df > 0)):
        cause, cure = "Phase II is too small for these working models", "Use fewer working models or fewer"
        if failed[k]:
            cause = "The calibration failed: no weights make phase II resemble the cohort"
            cure = "Check the stated design, and transform or leave out skewed"
        yield k, f"{cause}, so the estimates are those of the complete-case fit. {cure} auxiliary terms."


@_check
def _failed_models(analysis: Analysis) -> Messages:
    for k in _members(analysis, bool(analysis.failures)):
        made = analysis.update.made[k]
        rest = "The others are used." if made else "The estimates are those of the complete-case fit."
        for name, reason in analysis.failures_in(k).items():
            yield k, f'The working model "{name}" failed: {reason}. {rest}'


@_check
def _failed_draws(analysis: Analysis) -> Messages:
    if analysis.failed_draws > _NOTABLE_FAILURES * analysis.options.n_boot:
        message = (
            f"{analysis.failed_draws} of {analysis.options.n_boot} bootstrap draws failed and were left out, "
            "so the standard errors may be too small. Sparse levels or small strata are the usual cause."
        )
        yield 0, message


@_check
def _ambiguous_roots(analysis: Analysis) -> Messages:
    for name in analysis.ambiguous_roots:
        message = (
            f'The equations of the working model "{name}" have more than one root, so the estimates depend '
            "on which was found. Phase I probably says little about an expensive variable. "
            f"Use {_DEFAULT_ROUTE}, which solves no such equations."
        )
        yield 0, message


@_check
def _balance(analysis: Analysis) -> Messages:
    if test := analysis.check:
        statistic, df, p, _ = np.broadcast_arrays(*test, test.p_value, analysis.update.made)
        for k in _members(analysis, p < UPDATE_LEVEL):
            message = (
                f"The check of the update failed (chi-squared {statistic[k]:.1f} on {df[k]} df, "
                f"p = {p[k]:.1g}): weighted phase II does not resemble the cohort. The stated design "
                "(strata=, design=, prob=, selection=) may be wrong, or a phase-I variable may have extreme "
                "outliers. Do not rely on the estimates."
            )
            yield k, message


@_check
def _surrogate(analysis: Analysis) -> Messages:
    if test := analysis.update.surrogate_test:
        for k in _members(analysis, analysis.update.made & (test.p_value < _SURROGATE_LEVEL)):
            message = (
                f"The data reject the surrogate assumption (p = {test.p_value[k]:.2g}): the auxiliary "
                "variables predict the outcome beyond the covariates, so the estimates may be biased. "
                "Use surrogate=False."
            )
            yield k, message


@_check
def _long_move(analysis: Analysis) -> Messages:
    start = analysis.original.params - analysis.thin_bias * analysis.corrected[:, None]
    errors = analysis.original.std_errors
    sizes = np.divide(abs(analysis.updated.params - start), errors, out=0 * errors, where=errors > 0)
    if test := analysis.update.surrogate_test:
        sizes *= test.p_value[:, None] >= _SURROGATE_LEVEL
    cure = "" if analysis.options.calibrated or not analysis.regression else f", or use {_DEFAULT_ROUTE}"
    for k, term, size in _worst_terms(analysis, sizes, _LONGEST_MOVE):
        message = (
            f"The update moved {term} by {size:.1f} standard errors of the complete-case fit, which is "
            "further than chance allows. Do not rely on either estimate. Check the stated design, look for "
            f"sparse levels and extreme values{cure}."
        )
        yield k, message


@_check
def _uncorrected_bias(analysis: Analysis) -> Messages:
    biases = {
        "The risk sets hold few sampled non-cases": analysis.thin_bias * ~analysis.corrected[:, None],
        "Phase II is small for this model": analysis.update.left_bias,
    }
    cure = "Simplify the model" + ("" if analysis.options.calibrated else f", or use {_DEFAULT_ROUTE}")
    for cause, bias in biases.items():
        for k, term, size in _worst_terms(analysis, abs(bias) / analysis.updated.std_errors, NOTABLE_BIAS):
            yield k, f"{cause}, which biases {term} by about {size:.1f} standard errors. {cure}."


@_check
def _few_subjects(analysis: Analysis) -> Messages:
    """No interval can be trusted that rests on a handful of subjects, or on which extremes were sampled."""
    if not analysis.regression:
        return
    (setup, fit), design = analysis.regression, analysis.design
    share = design.row_weights / design.row_weights.sum(-1, keepdims=True)
    leverage = share * ((fit.design**2).sum(1) + fit.family.shift_invariant)
    squares = (setup.cohort.observed - apply(setup.cohort.observed, share)[..., None]) ** 2
    kurtosis = apply(squares**2, share) / apply(squares, share) ** 2
    # Either fault matters most where the estimate seems far from zero, or the update has lost precision.
    df, distance = analysis.updated.df, abs(analysis.updated.params) / analysis.updated.std_errors
    heavy = (
        setup.main_effects & (kurtosis > fit.family.most_kurtosis) & (distance > 2) & design.by_chance.any()
    )
    notable = (distance > 4) | (analysis.updated.std_errors > 1.25 * analysis.original.std_errors)
    few, lone = df < np.where(notable, _FEW_DF, _LEAST_DF), leverage.max(-1) > 0.9999
    # Few clusters have a warning of their own.
    few &= design.variance.most_df > 2 * _FEW_DF or not design.frame.units.clustered
    for k in _members(analysis, lone | (heavy | few).any(-1)):
        if lone[k]:
            direction = apply(fit.scaling.whitener[k].T, fit.design[k, :, leverage[k].argmax()])
            terms = leading_terms(direction * np.sqrt(diagonal(fit.scaling.covariance[k])), setup.terms)
            message = (
                f"The coefficient of {terms} rests on a single subject of phase II, so its standard error is "
                f"too small. Merge sparse levels, or check row {setup.name_rows(leverage[k].argmax()[None])}."
            )
            yield k, message
            continue
        pulls = abs(fit.scaling.to_raw[k] @ fit.influence[k]) * member_of(share, k)
        for j, term in enumerate(setup.terms):
            if heavy[k, j] and len(np.unique(setup.cohort.observed[k, j])) > _FEW_VALUES:
                problem = (
                    f"{term} has heavy tails (kurtosis {kurtosis[k, j]:.0f}), so its estimate depends on "
                    "which extreme subjects were sampled, and its interval may be too narrow"
                )
                cure = "try its logarithm, or categories"
            elif few[k, j] and j == np.where(few[k], df[k], np.inf).argmin():
                problem = (
                    f"The estimate of {term} rests on very few subjects ({df[k, j]:.1f} degrees of freedom), "
                    "so its interval and p-value are unreliable"
                )
                cure = "merge sparse levels or take the logarithm of skewed variables"
            else:
                continue
            rows = setup.name_rows(np.argsort(-pulls[j], kind="stable")[:3])
            yield k, f"{problem}. Rows {rows} matter most. Check them, and {cure}."

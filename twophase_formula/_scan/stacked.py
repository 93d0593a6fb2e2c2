"""Genes with the same gaps, as one batch of the kernels of `fit`.

One gene is read in full, and the others' values replace its own in the arrays. Any gene for which
something unusual happens is left for `fit_single`, which knows what to say about it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._analysis import checks as _checks
from .._analysis.analysis import set_up
from .._batches.runner import Columns
from .._errors import TwoPhaseError, collected_warnings
from .._families.weighted import WeightedFit, fit_weighted
from .._options.models import bind
from .._reading import Reading
from .._sampling.base import Design
from .._study import Array
from .._update.analytic import AnalyticRoute
from .._update.estimate import ChiSquared, Estimate, effective_df
from .._working.base import Cohort, WorkingModel
from .features import Batch
from .rows import correlation, joined
from .template import Template


@dataclass(frozen=True)
class Pattern:
    """What the genes with one pattern of gaps have in common."""

    reading: Reading
    cohort: Cohort
    design: Design
    models: list[WorkingModel]
    term: int
    warnings: list[str]
    variables: dict[str, int]
    """Where each expensive feature is in `cohort.values`."""
    predictors: dict[str, int]
    """Where each other feature is in `cohort.predictors`."""
    covariates: dict[str, int]
    """Where those of them that have a coefficient are in `cohort.cheap`."""


def may_stack(template: Template) -> bool:
    return template.options.method == "analytic" and set(template.features) <= template.roles.lone.keys()


def find_pattern(template: Template, batch: Batch, gene: int) -> Pattern | None:
    """None unless each feature is one continuous variable, or one column that is known in phase I."""
    try:
        with collected_warnings() as messages:
            reading = template.read(batch.columns(gene))
            term = template.position_of_term(reading)
            cohort, design = set_up(reading.study, template.options)
            models = bind(template.working, reading, template.options)
    except TwoPhaseError:
        return None
    if cohort.m == cohort.n or not all(model.batches_studies for model in models):
        return None
    study = reading.study
    pattern = Pattern(reading, cohort, design, models, term, messages, {}, {}, {})
    continuous = [v.name if v.levels is None else None for v in study.covariates.variables]
    for feature in template.features:
        name = template.roles.lone[feature].text
        if feature in reading.expensive:
            own = batch.numbers[feature][gene, study.rows[: cohort.m]]
            if continuous.count(name) != 1 or template.transformed(feature, own, design.weights) is None:
                return None
            pattern.variables[feature] = continuous.index(name)
            continue
        if feature in template.roles.interacting or study.predictors.names.count(name) != 1:
            return None
        pattern.predictors[feature] = study.predictors.names.index(name)
        if feature in template.roles.covariates:
            pattern.covariates[feature] = study.covariates.names.index(name)
    return pattern


def _columns(
    template: Template, pattern: Pattern, batch: Batch, genes: list[int]
) -> tuple[dict[str, Array], Array]:
    """Each feature as the formula uses it, in the study's order, and the genes for which all is plain."""
    subjects, columns, plain = pattern.reading.study.rows, {}, np.ones(len(genes), dtype=bool)
    for feature in template.features:
        expensive = feature in pattern.variables
        raw = batch.numbers[feature][genes].take(subjects[: pattern.cohort.m] if expensive else subjects, 1)
        values, weights = np.full_like(raw, np.nan), pattern.design.weights if expensive else None
        for row, given in zip(values, raw, strict=True):
            if (transformed := template.transformed(feature, given, weights)) is not None:
                row[:] = transformed
        gaps = np.isnan(raw)
        plain &= (np.isfinite(values) | gaps).all(1)
        if expensive:
            # The reader treats a variable with two values as discrete.
            plain &= ((values > values.min(1)[:, None]) & (values < values.max(1)[:, None])).any(1)
        columns[feature] = np.where(gaps, np.nan, values)
    return columns, plain


def _cohort(pattern: Pattern, columns: Mapping[str, Array]) -> Cohort:
    cohort, count = pattern.cohort, len(next(iter(columns.values())))
    values = [np.repeat(v, count, axis=0) for v in cohort.values]
    for feature, v in pattern.variables.items():
        values[v] = columns[feature]
    cheap, predictors = (np.repeat(array, count, axis=0) for array in (cohort.cheap, cohort.predictors))
    for feature, q in pattern.predictors.items():
        column = columns[feature]
        predictors[:, q] = np.where(np.isnan(column), np.nanmean(column, axis=1, keepdims=True), column)
    for feature, j in pattern.covariates.items():
        cheap[:, j] = columns[feature]
    basis = cohort.basis([v[:, None] for v in values], slice(cohort.m))
    observed = cheap[..., : cohort.m].copy()
    for j in np.flatnonzero(cohort.basis_index).tolist():
        observed[:, j : j + 1] *= basis[cohort.basis_index[j] - 1]
    return replace(cohort, observed=observed, cheap=cheap, values=tuple(values), predictors=predictors)


def _is_plain(fit: WeightedFit, names: tuple[str, ...]) -> Array:
    plain = fit.ok
    for k in np.flatnonzero(plain).tolist():
        plain[k] = not (_checks.why_unfitted(fit, names, k) or _checks.lone_subject_terms(fit, names, k))
    return plain


def _summary(estimate: Estimate, j: int, small_sample: bool) -> Array:
    """(3, B) the estimate of one coefficient, its standard error and degrees of freedom."""
    contributions = estimate.contributions
    variances = contributions.sum(-1)
    df = effective_df(contributions[:, j]) if small_sample else np.full(len(variances), np.inf)
    finite = np.isfinite(estimate.params + variances).all(-1)
    return np.stack([np.where(finite, estimate.params[:, j], np.nan), np.sqrt(variances[:, j]), df])


def _pairs(test: ChiSquared | None, count: int) -> Array:
    if test is None:
        return np.full((count, 2), np.nan)
    return np.column_stack([np.broadcast_to(part, count) for part in test])


def fit_stacked(
    template: Template, pattern: Pattern, batch: Batch, members: list[int], rows: Columns
) -> None:
    """Fill in the rows of the genes for which nothing unusual happens."""
    design, options = pattern.design, template.options
    terms, names = pattern.reading.study.covariates.names, list(template.working)
    genes, (columns, plain) = np.array(members), _columns(template, pattern, batch, members)
    while plain.any():
        genes, columns = genes[plain], {feature: column[plain] for feature, column in columns.items()}
        cohort = _cohort(pattern, columns)
        weights = design.weights[None]
        fit = fit_weighted(cohort.phase2_family, cohort.observed, weights, intercept=cohort.intercept)
        if (plain := _is_plain(fit, terms)).all():
            break
    else:
        return

    route = AnalyticRoute(cohort, design, fit, pattern.models, options.update)
    update = route.update(names)
    estimates = [route.original, update.estimate]
    if template.each_model:
        estimates += [update.estimate] if len(names) == 1 else [route.update([n]).estimate for n in names]
    summaries = np.stack([_summary(e, pattern.term, options.small_sample) for e in estimates], axis=-1)
    plain = update.made & np.isfinite(summaries[0]).all(-1)
    for failed in route.failed.values():
        plain &= ~failed
    plain &= route.coverage_p_value >= _checks.COVERAGE_LEVEL
    if not options.small_sample:
        plain &= route.overreach(names) <= _checks.MOST_OVERREACH

    done = genes[plain]
    for name, values in zip(("estimate", "std_error", "df"), summaries, strict=True):
        rows[name][done, : len(estimates)] = values[plain]
    rows["check"][done] = _pairs(route.check(names), len(genes))[plain]
    rows["surrogate_test"][done] = _pairs(update.surrogate_test, len(genes))[plain]
    rows["n"][done], rows["n_phase2"][done], rows["term"][done] = cohort.n, cohort.m, terms[pattern.term]
    if pair := template.surrogate_pair(pattern.reading):
        x, surrogate = (columns[feature][plain, : cohort.m] for feature in pair)
        rows["correlation"][done] = correlation(x, surrogate, design.weights)
    for gene in done.tolist():
        with collected_warnings() as messages:
            _checks.check_update(rows["check"][gene, 0], int(rows["check"][gene, 1]))
            if options.surrogate:
                statistic, df = rows["surrogate_test"][gene]
                _checks.check_surrogate(statistic, int(df))
        rows["status"][gene], rows["warning"][gene] = "ok", joined(pattern.warnings + messages)

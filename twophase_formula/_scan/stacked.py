"""A stack of genes as one batch of the analysis. A gene that cannot be fitted so is left for `fit_single`."""

from dataclasses import replace

import numpy as np

from .._analysis.analysis import analyse
from .._batches.runner import Columns
from .._study import Array
from .._update.analytic import thin_family
from .._working.base import Cohort
from .pattern import Pattern, Stack, same_numbers
from .rows import correlation, fill, subject_counts
from .single import test_alone


def can_fit(pattern: Pattern) -> bool:
    """Whether each feature is one continuous variable, or one column that is known in phase I."""
    template, study, models = pattern.template, pattern.reading.study, pattern.setup.models
    if template.options.method != "analytic" or not models or not all(m.batches_studies for m in models):
        return False
    continuous = [variable.name for variable in study.covariates.variables if variable.levels is None]
    for feature in template.features:
        expensive = feature in pattern.reading.expensive
        if (continuous if expensive else study.predictors.names).count(pattern.name(feature)) != 1:
            return False
        if not expensive and feature in template.roles.interacting:
            return False
    if not len(pattern.example.genes):
        return False
    ours, readers = _cohort(pattern, pattern.example), pattern.setup.cohort
    return same_numbers(ours.observed, readers.observed) and same_numbers(ours.predictors, readers.predictors)


def _cohort(pattern: Pattern, stack: Stack) -> Cohort:
    cohort, covariates, count = pattern.setup.cohort, pattern.reading.study.covariates, len(stack.genes)
    cheap, values = (
        np.repeat(cohort.cheap, count, axis=0),
        [np.repeat(v, count, axis=0) for v in cohort.values],
    )
    for feature, column in stack.columns.items():
        if feature in pattern.reading.expensive:
            values[[variable.name for variable in covariates.variables].index(pattern.name(feature))] = column
        elif feature in pattern.template.covariate_features:
            cheap[:, covariates.names.index(pattern.name(feature))] = column
    basis = cohort.basis([v[:, None] for v in values], slice(cohort.m))
    observed = cheap[..., : cohort.m].copy()
    for j in np.flatnonzero(cohort.basis_index).tolist():
        observed[:, j : j + 1] *= basis[cohort.basis_index[j] - 1]
    return replace(
        cohort,
        observed=observed,
        cheap=cheap,
        values=tuple(values),
        predictors=pattern.predictors(stack, np.ones_like(cohort.auxiliary)),
        picks=stack.design.picks,
    )


def is_continuous(pattern: Pattern, stack: Stack) -> Array:
    """The reader treats an expensive variable with two values as discrete."""
    columns = (x for feature, x in stack.columns.items() if feature in pattern.reading.expensive)
    between = (((x > x.min(1)[:, None]) & (x < x.max(1)[:, None])).any(1) for x in columns)
    return np.all([np.ones(len(stack.genes), dtype=bool), *between], axis=0)


def fit_stack(pattern: Pattern, stack: Stack, rows: Columns) -> None:
    template, study, genes = pattern.template, pattern.reading.study, stack.genes
    setup = replace(pattern.setup, cohort=_cohort(pattern, stack), design=stack.design)
    if setup.cohort.picks and thin_family(setup.cohort, setup.design):
        return
    analysed = analyse(setup)._replace(refusals={})
    rows["n"][genes], rows["n_phase2"][genes] = subject_counts(study, stack.design)
    fitted = fill(rows, genes, analysed, pattern.term, template.reported_models)
    for k in np.flatnonzero(fitted & (rows["test"][genes] == "")).tolist():
        test_alone(template, study, setup.take(np.array([k])), pattern.term, int(genes[k]), rows)
    if pair := template.surrogate_pair(pattern.reading):
        x, surrogate = (stack.columns[feature][:, : setup.cohort.m] for feature in pair)
        rows["correlation"][genes[fitted]] = correlation(x, surrogate, stack.design.row_weights)[fitted]

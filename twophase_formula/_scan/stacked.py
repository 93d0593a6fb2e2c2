"""Genes with the same gaps, as one batch of the analysis.

One gene is read in full, and the others' values replace its own in the arrays. A gene that the reader
would treat otherwise is left for `fit_single`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._analysis.analysis import analyse
from .._analysis.setup import Setup, prepare
from .._batches.runner import Columns
from .._errors import TwoPhaseError, collected_warnings
from .._reading import Reading
from .._study import Array
from .._working.base import Cohort
from .features import Batch
from .rows import correlation, fill, subject_counts
from .single import test_alone
from .template import Template


@dataclass(frozen=True)
class Pattern:
    """What the genes with one pattern of gaps have in common."""

    reading: Reading
    setup: Setup
    term: int
    warnings: list[str]
    variables: dict[str, int]
    """Where each expensive feature is in `cohort.values`."""
    predictors: dict[str, int]
    """Where each other feature is in `cohort.predictors`."""
    covariates: dict[str, int]
    """Where those of them that have a coefficient are in `cohort.cheap`."""


def may_stack(template: Template) -> bool:
    return template.options.method == "analytic" and template.features_are_lone


def find_pattern(template: Template, batch: Batch, gene: int) -> Pattern | None:
    """None unless each feature is one continuous variable, or one column that is known in phase I."""
    try:
        with collected_warnings() as messages:
            reading = template.read(batch.columns(gene))
            term = template.position_of_term(reading)
            setup = prepare(reading, template.working, template.options)
    except TwoPhaseError:
        return None
    if not setup.models or not all(model.batches_studies for model in setup.models):
        return None
    study = reading.study
    pattern = Pattern(reading, setup, term, messages, {}, {}, {})
    continuous = [v.name if v.levels is None else None for v in study.covariates.variables]
    for feature in template.features:
        name = template.roles.lone[feature].text
        if feature in reading.expensive:
            own = batch.numbers[feature][gene, study.rows[: setup.cohort.m]]
            if (
                continuous.count(name) != 1
                or template.transformed(feature, own, setup.design.row_weights[0]) is None
            ):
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
        raw = batch.numbers[feature][genes].take(
            subjects[: pattern.setup.cohort.m] if expensive else subjects, 1
        )
        weights = pattern.setup.design.row_weights[0] if expensive else None
        values = template.transformed_genes(feature, raw, weights)
        gaps = np.isnan(raw)
        plain &= (np.isfinite(values) | gaps).all(1)
        if expensive:
            # The reader treats a variable with two values as discrete.
            plain &= ((values > values.min(1)[:, None]) & (values < values.max(1)[:, None])).any(1)
        columns[feature] = np.where(gaps, np.nan, values)
    return columns, plain


def _cohort(pattern: Pattern, columns: Mapping[str, Array]) -> Cohort:
    cohort, count = pattern.setup.cohort, len(next(iter(columns.values())))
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


def fit_stacked(
    template: Template, pattern: Pattern, batch: Batch, members: list[int], rows: Columns
) -> None:
    """Fill in the rows of the genes whose values the reader would take as they are."""
    columns, plain = _columns(template, pattern, batch, members)
    if not plain.any():
        return
    genes, columns = np.array(members)[plain], {feature: column[plain] for feature, column in columns.items()}
    setup = replace(pattern.setup, cohort=_cohort(pattern, columns))
    analysed = analyse(setup)
    rows["n"][genes], rows["n_phase2"][genes] = subject_counts(pattern.reading.study)
    fitted = fill(rows, genes, analysed, pattern.term, template.reported_models, pattern.warnings)
    for k in np.flatnonzero(fitted & (rows["test"][genes] == "")).tolist():
        alone = replace(setup, cohort=setup.cohort.take(np.array([k])))
        test_alone(
            template, pattern.reading.study, alone, pattern.term, int(genes[k]), rows, pattern.warnings
        )
    if pair := template.surrogate_pair(pattern.reading):
        x, surrogate = (columns[feature][fitted, : setup.cohort.m] for feature in pair)
        rows["correlation"][genes[fitted]] = correlation(x, surrogate, setup.design.row_weights[0])

"""The score test of a stack of genes, by matrix products."""

import numpy as np

from .._batches.runner import Columns
from .._update.score_test import why_no_score_test
from .pattern import Pattern, Stack, same_numbers
from .rows import record_scores, subject_counts


def can_test(pattern: Pattern) -> bool:
    """Whether one feature is the tested column, and each of the others is one auxiliary column."""
    template, study, cohort = pattern.template, pattern.reading.study, pattern.setup.cohort
    tested = template.covariate_features
    if len(tested) != 1 or template.roles.interacting & set(template.features):
        return False
    auxiliary = np.array(study.predictors.names, dtype=object)[cohort.auxiliary]
    return (
        not why_no_score_test(study, pattern.term, template.options.surrogate)
        and all(pattern.name(feature) in auxiliary for feature in template.features if feature not in tested)
        and sum(tested[0] in columns for columns in pattern.reading.term_columns()) == 1
        and same_numbers(pattern.example.columns[tested[0]], cohort.observed[:, pattern.term])
    )


def test_stack(pattern: Pattern, stack: Stack, rows: Columns) -> None:
    template, setup = pattern.template, pattern.setup
    column = stack.columns[template.covariate_features[0]]
    scores = pattern.tester(stack.design)(column, pattern.predictors(stack, setup.cohort.auxiliary))
    out = record_scores(template, rows, stack.genes, scores, setup.terms[pattern.term])
    rows["n"][stack.genes[out]], rows["n_phase2"][stack.genes[out]] = subject_counts(
        pattern.reading.study, stack.design
    )

"""The score test of many genes by matrix products, and the screen that rests on it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._analysis.setup import prepare
from .._batches.runner import Columns
from .._errors import TwoPhaseError, collected_warnings
from .._numerics.blocks import spans
from .._study import Array, Study
from .._update.score_test import NullModel, why_no_score_test
from .features import Batch
from .rows import record_scores, subject_counts
from .template import Template

_CELLS = 2**19
"""Genes times subjects in one product. Fewer reread the covariates too often, and more overflow the cache."""
_TRIES = 4
_KEPT = 2


@dataclass(frozen=True)
class Shared:
    """What the tests of genes with one pattern of gaps have in common."""

    study: Study
    null: NullModel
    term: str
    tested: str
    """The feature whose coefficient is reported."""
    auxiliary: dict[str, int]
    """Where each other feature is among the auxiliary columns."""
    warnings: list[str]

    def columns(self, template: Template, numbers: Mapping[str, Array]) -> tuple[Array, Array]:
        """The tested column and the auxiliary ones. NaN for a gene that the reader would treat otherwise."""
        rows, predictors = self.study.rows, self.study.predictors
        raw = numbers[self.tested].take(rows[: self.null.m], 1)
        column = template.transformed_genes(self.tested, raw, self.null.weights)
        auxiliary = np.repeat(predictors.values[None, predictors.auxiliary], len(raw), axis=0)
        for feature, q in self.auxiliary.items():
            raw = numbers[feature].take(rows, 1)
            values, gaps = template.transformed_genes(feature, raw), np.isnan(raw[0])
            if gaps.any():
                values[:, gaps] = values[:, ~gaps].mean(1, keepdims=True)
            auxiliary[:, q] = values
        return column, auxiliary


def _shared(template: Template, batch: Batch, gene: int) -> Shared | None:
    """None unless one feature is the tested column, and each of the others is one auxiliary column."""
    roles = template.roles
    tested = [feature for feature in template.features if feature in roles.covariates]
    if len(tested) != 1 or not template.features_are_lone or roles.interacting & set(template.features):
        return None
    try:
        with collected_warnings() as messages:
            reading = template.read(batch.columns(gene))
            term = template.position_of_term(reading)
            setup = prepare(reading, template.working, template.options)
    except TwoPhaseError:
        return None
    study, cohort = reading.study, setup.cohort
    names = np.array(study.predictors.names, dtype=object)[cohort.auxiliary].tolist()
    others = {feature: roles.lone[feature].text for feature in template.features if feature not in tested}
    if (
        why_no_score_test(study, term, template.options.surrogate)
        or not set(others.values()) <= set(names)
        or sum(tested[0] in columns for columns in reading.term_columns()) != 1
    ):
        return None
    positions = {feature: names.index(name) for feature, name in others.items()}
    null = NullModel(cohort, setup.design, term)
    shared = Shared(study, null, setup.terms[term], tested[0], positions, messages)
    column, _ = shared.columns(template, {name: values[[gene]] for name, values in batch.numbers.items()})
    return shared if np.allclose(column, cohort.observed[:, term], rtol=1e-9, atol=0) else None


def shared_by(template: Template, batch: Batch, gaps: bytes, genes: list[int]) -> Shared | None:
    """Kept between batches, since reading a large cohort takes longer than testing a batch of its genes."""
    if (shared := template.kept.get(gaps)) is None and (len(genes) > 1 or len(batch) == 1):
        tries = (_shared(template, batch, gene) for gene in genes[:: -(-len(genes) // _TRIES)])
        if shared := next(filter(None, tries), None):
            if len(template.kept) >= _KEPT:
                template.kept.clear()
            template.kept[gaps] = shared
    return shared


def test_together(template: Template, shared: Shared, batch: Batch, genes: list[int], rows: Columns) -> None:
    for part in spans(len(genes), _CELLS // len(shared.study.rows)):
        chosen = np.array(genes[part])
        numbers = {name: values[chosen] for name, values in batch.numbers.items()}
        scores = shared.null.test(*shared.columns(template, numbers))
        out = chosen[record_scores(template, rows, chosen, scores, shared.term, shared.warnings)]
        rows["n"][out], rows["n_phase2"][out] = subject_counts(shared.study)

"""One gene, read as `fit` reads it."""

import numpy as np

from .._analysis.analysis import analyse
from .._analysis.setup import Setup, prepare
from .._batches.runner import Columns
from .._errors import TwoPhaseError, collected_warnings
from .._reading import Reading
from .._study import Array, Study
from .._update.score_test import score_test, why_no_score_test
from .features import Batch
from .rows import SCREENED, UNSAFE_WALD, WALD, add_warnings, correlation, fill, record_scores, subject_counts
from .template import Template

_MOST_SKEWNESS, _MOST_KURTOSIS, _FEWEST_EVENTS = 1.0, 6.0, 30


def read_gene(template: Template, batch: Batch, gene: int) -> Reading:
    if gene in batch.absent:
        raise TwoPhaseError(f"This gene is not in features[{batch.absent[gene]!r}].")
    return template.read(batch.columns(gene))


def test_alone(template: Template, study: Study, setup: Setup, term: int, gene: int, rows: Columns) -> None:
    """Make one gene's score test, or else say how far its Wald test can be trusted."""
    if not why_no_score_test(study, term, template.options.surrogate):
        scores = score_test(setup.cohort, setup.design, term)
        record_scores(template, rows, np.array([gene]), scores, setup.terms[term])
    if not rows["test"][gene]:
        rows["test"][gene] = UNSAFE_WALD if _has_unsafe_tail(setup, term) else WALD


def _has_unsafe_tail(setup: Setup, term: int) -> bool:
    cohort = setup.cohort
    columns = cohort.values if cohort.basis_index[term] else [cohort.observed[:, term]]
    values = np.vstack([cohort.measured(column) for column in columns])
    z = (values - values.mean(1, keepdims=True)) / values.std(1, keepdims=True)
    events = cohort.phase2_family.events
    few = events is not None and cohort.measured(events).sum() < _FEWEST_EVENTS
    return bool(
        few or (abs((z**3).mean(1)) > _MOST_SKEWNESS).any() or ((z**4).mean(1) > _MOST_KURTOSIS).any()
    )


def fit_single(template: Template, batch: Batch, gene: int, rows: Columns) -> None:
    try:
        with collected_warnings() as messages:
            reading = read_gene(template, batch, gene)
            rows["n"][gene], rows["n_phase2"][gene] = subject_counts(reading.study)
            j = template.position_of_term(reading)
            setup = prepare(reading, template.working, template.options)
            if not rows["test"][gene]:
                test_alone(template, reading.study, setup, j, gene, rows)
            analysed = None if rows["status"][gene] == SCREENED else analyse(setup)
    except TwoPhaseError as error:
        rows["status"][gene] = str(error)
        return
    except np.linalg.LinAlgError as error:
        rows["status"][gene] = f"The computation failed ({error}). Look for extreme values in this gene."
        return
    if analysed and fill(rows, np.array([gene]), analysed, j, template.reported_models)[0]:
        rows["correlation"][gene] = _surrogate_correlation(template, reading, setup.design.row_weights[0])
    add_warnings(rows, np.array([gene]), [messages])


def _surrogate_correlation(template: Template, reading: Reading, weights: Array) -> float:
    pair, columns = template.surrogate_pair(reading), reading.columns()
    if pair is None or any("levels" in columns[feature] for feature in pair):
        return np.nan

    def as_used(feature: str, subjects: Array) -> Array:
        values = columns[feature]["values"][subjects]
        transformed = template.transformed(feature, values)
        return values if transformed is None else np.where(np.isnan(values), np.nan, transformed)

    subjects, m = reading.study.rows, reading.study.n_phase2
    return float(correlation(as_used(pair[0], subjects[:m]), as_used(pair[1], subjects)[:m], weights))

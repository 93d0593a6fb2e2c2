"""One gene, read as `fit` reads it."""

import numpy as np

from .._analysis.analysis import analyse
from .._analysis.setup import prepare
from .._batches.runner import Columns
from .._errors import TwoPhaseError, collected_warnings
from .._reading import Reading
from .._study import Array
from .features import Batch
from .rows import correlation, fill, subject_counts
from .template import Template


def read_gene(template: Template, batch: Batch, gene: int) -> Reading:
    if gene in batch.absent:
        raise TwoPhaseError(f"This gene is not in features[{batch.absent[gene]!r}].")
    return template.read(batch.columns(gene))


def fit_single(template: Template, batch: Batch, gene: int, rows: Columns) -> None:
    try:
        with collected_warnings() as messages:
            reading = read_gene(template, batch, gene)
            rows["n"][gene], rows["n_phase2"][gene] = subject_counts(reading.study)
            j = template.position_of_term(reading)
            setup = prepare(reading, template.working, template.options)
            analysed = analyse(setup)
    except TwoPhaseError as error:
        rows["status"][gene] = str(error)
        return
    except np.linalg.LinAlgError as error:
        rows["status"][gene] = f"The computation failed ({error}). Look for extreme values in this gene."
        return
    if fill(rows, np.array([gene]), analysed, j, template.reported_models, messages)[0]:
        rows["correlation"][gene] = _surrogate_correlation(template, reading, setup.design.row_weights[0])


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

"""The arrays that hold a batch's results.

Checkpoints store them as they are, so a later release may add a name but not change or remove one.
"""

from collections.abc import Sequence

import numpy as np

from .._analysis.analysis import Analysed
from .._analysis.checks import findings
from .._batches.runner import Columns
from .._sampling.base import Design
from .._study import Array, Study
from .._update.score_test import Scores
from .template import Template

ORIGINAL, UPDATED, FIRST_MODEL = 0, 1, 2
"""Positions along the second axis of `estimate`, `std_error` and `df`."""

_TEXT = ("term", "status", "warning", "test")

SCORE, WALD, UNSAFE_WALD = "score", "wald", "wald, unsafe tail"
"""The values of `test`."""
SCREENED = "screened out"
"""The `status` of a gene that was tested, and not fitted."""


def blank(template: Template, count: int) -> Columns:
    estimators = FIRST_MODEL + len(template.working)
    return {
        **{name: np.full((count, estimators), np.nan) for name in ("estimate", "std_error", "df")},
        **{name: np.full((count, 2), np.nan) for name in ("check", "surrogate_test")},
        **{name: np.zeros(count, dtype=np.int64) for name in ("n", "n_phase2")},
        **{name: np.full(count, "", dtype=object) for name in _TEXT},
        **{name: np.full(count, np.nan) for name in ("correlation", "score_p_value")},
        "seed": np.full(count, str(template.options.seed)),
    }


def finished(rows: Columns) -> Columns:
    """Text as UTF-8, which takes a quarter of the memory of NumPy's own strings."""
    return rows | {name: np.array([text.encode() for text in rows[name]]) for name in _TEXT}


def decoded(texts: Array) -> list[str]:
    return [text.decode() for text in texts.tolist()]


def subject_counts(study: Study, design: Design | None = None) -> tuple[int, int]:
    """In the cohort, and in phase II. A stack's design may measure fewer than the study that was read."""
    subject, m = study.response.subject, design.m if design and design.picks else study.n_phase2
    return (len(study.rows), m) if subject is None else (subject[-1] + 1, subject[m - 1] + 1)


def record_scores(template: Template, rows: Columns, genes: Array, scores: Scores, term: str) -> Array:
    """Write the tests that could be made, and say which of these genes the screen leaves out."""
    rows["score_p_value"][genes] = scores.p_value
    rows["test"][genes[~np.isnan(scores.p_value)]] = SCORE
    out = scores.p_value > (template.screen or np.inf)
    rows["status"][genes[out]], rows["term"][genes[out]] = SCREENED, term
    return out


def add_warnings(rows: Columns, genes: Array, warnings: Sequence[Sequence[str]]) -> None:
    """Put what the reading warned of before the rest, for the genes that have an answer."""
    for gene, messages in zip(genes.tolist(), warnings, strict=True):
        if messages and rows["status"][gene] in ("ok", SCREENED):
            rows["warning"][gene] = " ".join([*dict.fromkeys(messages), rows["warning"][gene]]).strip()


def fill(rows: Columns, genes: Array, analysed: Analysed, term: int, working: Sequence[str]) -> Array:
    """Write the analysis of these genes, and say which of them were fitted."""
    refusals, members, analysis = analysed
    fitted = np.zeros(len(genes), dtype=bool)
    for member, reason in refusals.items():
        rows["status"][genes[member]] = reason
    if analysis is None:
        return fitted
    for member, found in zip(members, findings(analysis), strict=True):
        gene, fitted[member] = genes[member], not found.error
        rows["status"][gene] = found.error or "ok"
        if not found.error:
            rows["term"][gene] = analysis.terms[term]
            rows["warning"][gene] = " ".join(dict.fromkeys(found.warnings))

    def write(name: str, column: int, values: Array, where: Array | bool = True) -> None:
        chosen = fitted[members] & where
        rows[name][genes[members[chosen]], column] = np.broadcast_to(values, len(members))[chosen]

    estimates = analysis.original, analysis.updated, *map(analysis.alone.get, working)
    usable = True, True, *(analysis.usable.get(name, False) for name in working)
    for k, (estimate, where) in enumerate(zip(estimates, usable, strict=True)):
        if estimate is not None:
            write("estimate", k, estimate.params[:, term], where)
            write("std_error", k, estimate.std_errors[:, term], where)
            write("df", k, estimate.df[:, term], where)
    for k in range(2):
        if analysis.check:
            write("check", k, analysis.check[k], analysis.checked)
        if analysis.update.surrogate_test:
            write("surrogate_test", k, analysis.update.surrogate_test[k], analysis.update.made)
    return fitted


def correlation(x: Array, y: Array, weights: Array | float = 1.0) -> Array:
    """Pearson's, along the last axis, over the subjects that have both."""
    both = ~np.isnan(x + y)
    share = both * weights / (both * weights).sum(-1, keepdims=True)

    def centred(values: Array) -> Array:
        # Subtracting a value that occurs makes a constant exactly zero.
        values = np.where(both, values - np.take_along_axis(values, both.argmax(-1)[..., None], -1), 0.0)
        return values - (share * values).sum(-1, keepdims=True)

    x, y = centred(x), centred(y)
    return (share * x * y).sum(-1) / np.sqrt((share * x * x).sum(-1) * (share * y * y).sum(-1))

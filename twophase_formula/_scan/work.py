"""Dividing a scan into batches, and what a worker does with one."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from .._analysis.setup import prepare
from .._batches.runner import Columns, Job
from .._errors import TwoPhaseError, collected_warnings
from .._numerics.blocks import spans
from .._reading import Reading
from .._update.score_test import why_no_score_test
from . import rows
from .features import Batch, Features
from .scores import shared_by, test_together
from .single import fit_single, read_gene
from .stacked import Pattern, find_pattern, fit_stacked, may_stack
from .template import Template, TermError

_STACKED_CELLS = 2**16
"""Genes times subjects in a batch."""
_SCREENED_CELLS, _SCREENED_BATCH = 2**22, 2048
_SINGLE_BATCH = {"analytic": 32, "bootstrap": 2}
_BATCHES_WORTH_PROCESSES = 16
_PATTERN_TRIES = 4


def first_reading(template: Template, features: Features) -> Reading:
    """The first gene that can be set up. If none can, the fault is in the call, so it is raised."""
    problem = None
    for genes in spans(len(features.genes), 16):
        batch = features.batch(genes)
        for gene in range(len(batch)):
            try:
                with collected_warnings(), np.errstate(all="ignore"):
                    reading = read_gene(template, batch, gene)
                    template.position_of_term(reading)
                    prepare(reading, template.working, template.options)
                return reading
            except TermError:
                raise
            except TwoPhaseError as error:
                if problem is None and gene not in batch.absent:
                    problem = f"For {features.genes.tolist()[genes.start + gene]!r}: {error}"
    raise TwoPhaseError(f"No gene can be analysed. {problem or 'None is in every frame of features=.'}")


def check_screen(template: Template, reading: Reading) -> None:
    term = template.position_of_term(reading)
    if template.screen and (reason := why_no_score_test(reading.study, term, template.options.surrogate)):
        raise TwoPhaseError(f"screen= needs the score test, which does not apply to {reason}. Leave it out.")


def _stacked_size(template: Template) -> int:
    return min(max(_STACKED_CELLS // len(template.data), 2), 256)


def _stacks(
    template: Template, batch: Batch, groups: Iterable[list[int]]
) -> Iterator[tuple[Pattern, list[int]]]:
    for genes in groups if may_stack(template) else ():
        if len(genes) > 1:
            tries = genes[:: -(-len(genes) // _PATTERN_TRIES)]
            if pattern := next(filter(None, (find_pattern(template, batch, gene) for gene in tries)), None):
                size = _stacked_size(template) if template.screen else len(genes)
                yield from ((pattern, genes[part]) for part in spans(len(genes), size))


def fit_batch(template: Template, batch: Batch) -> Columns:
    result, groups = rows.blank(template, len(batch)), batch.by_gaps()
    for gaps, genes in groups.items():
        if shared := shared_by(template, batch, gaps, genes):
            test_together(template, shared, batch, genes, result)
    # Under a screen, a gene that is yet to be tested goes alone, so that it is fitted only if it passes.
    wanted = (result["status"] == "") & ((result["test"] != "") | (template.screen is None))
    for pattern, genes in _stacks(
        template, batch, ([g for g in group if wanted[g]] for group in groups.values())
    ):
        # One gene's overflow can stop a decomposition of the whole stack. Alone, only that gene fails.
        with suppress(np.linalg.LinAlgError):
            fit_stacked(template, pattern, batch, genes, result)
    for gene in np.flatnonzero(result["status"] == "").tolist():
        fit_single(template, batch, gene, result)
    return rows.finished(result)


def job_for(template: Template, features: Features, batch_size: int | None) -> Job:
    """Stacks release the GIL, so threads do. Single fits need processes, if they repay starting them."""
    total, size = len(features.genes), _stacked_size(template)
    sample = features.batch(slice(0, batch_size or size))
    groups = sample.by_gaps()
    if template.screen and 2 * len(groups) <= len(sample):
        size = min(max(_SCREENED_CELLS // len(template.data), 2), _SCREENED_BATCH)
        return Job(fit_batch, template, features.batch, total, batch_size or size, "gene")
    with np.errstate(all="ignore"):
        singly = 2 * sum(len(genes) for _, genes in _stacks(template, sample, groups.values())) < len(sample)
    if singly:
        size = min(size, _SINGLE_BATCH[template.options.method])
    processes = singly and total >= _BATCHES_WORTH_PROCESSES * size
    return Job(fit_batch, template, features.batch, total, batch_size or size, "gene", processes)

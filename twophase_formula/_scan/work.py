"""Dividing a scan into batches, and what a worker does with one."""

from contextlib import suppress

import numpy as np

from .._analysis.setup import prepare
from .._batches.cores import Sharing
from .._batches.runner import Columns, Job
from .._errors import TwoPhaseError, collected_warnings
from .._numerics.blocks import spans
from .._reading import Reading
from .._update.score_test import why_no_score_test
from . import rows
from .features import Batch, Features
from .gaps import stacks
from .pattern import Pattern, Stack
from .scores import can_test, test_stack
from .single import fit_single, read_gene
from .stacked import can_fit, fit_stack, is_continuous
from .template import Template, TermError

_STACKED_CELLS = 2**16
"""Genes times subjects in one analysis."""
_LARGE_CELLS, _LARGE_BATCH, _FEWEST_BATCHES = 2**22, 2048, 12
"""A screen is cheap for each gene, and genes with their own gaps need many others to find their like."""
_LONG_CELLS = 2**21
"""Genes times subjects in a scan that is sure to repay starting processes."""
_SINGLE_BATCH = {"analytic": 16, "bootstrap": 2}
_SAMPLE = 16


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


def _analyse_stack(pattern: Pattern, stack: Stack, result: Columns) -> None:
    template, genes = pattern.template, stack.genes
    if pattern.supports(can_test):
        test_stack(pattern, stack, result)
    # Under a screen, a gene that is yet to be tested goes alone, so that it is fitted only if it passes.
    wanted = (result["status"][genes] == "") & ((result["test"][genes] != "") | (template.screen is None))
    if wanted.any() and pattern.supports(can_fit):
        members = np.flatnonzero(wanted & is_continuous(pattern, stack))
        for part in spans(len(members), _stacked_size(template)):
            # One gene's overflow can stop a decomposition of the whole stack. Alone, only that gene fails.
            with suppress(np.linalg.LinAlgError):
                fit_stack(pattern, stack.take(members[part]), result)
    rows.add_warnings(result, genes, pattern.warnings(stack))


def fit_batch(template: Template, batch: Batch) -> Columns:
    result = rows.blank(template, len(batch))
    for pattern, stack in stacks(template, batch):
        _analyse_stack(pattern, stack, result)
    for gene in np.flatnonzero(result["status"] == "").tolist():
        fit_single(template, batch, gene, result)
    return rows.finished(result)


def job_for(template: Template, features: Features, batch_size: int | None) -> Job:
    """The first genes show how the rest will be analysed, which decides the size of a batch."""
    total, n, size = len(features.genes), len(template.data), _stacked_size(template)
    sample = features.batch(slice(0, max(size, _SAMPLE)))
    with np.errstate(all="ignore"):
        found = list(stacks(template, sample))
        rule = can_test if template.screen else can_fit
        stacked = sum(len(stack.genes) for pattern, stack in found if pattern.supports(rule))
    batched = 2 * stacked >= len(sample)
    own_gaps = any(stack.design.picks for _, stack in found)
    threads = batched and not own_gaps
    if not batched:
        size = min(size, _SINGLE_BATCH[template.options.method])
    elif template.screen or own_gaps:
        size = max(min(_LARGE_CELLS // n, _LARGE_BATCH, max(total // _FEWEST_BATCHES, 2 * size)), size)
    elif total * n >= _LONG_CELLS:
        # Half a stack fits the cache better, but would leave threads waiting for the GIL.
        size, threads = max(size // 2, 2), False
    sharing = Sharing.for_cohort(n, threads)
    return Job(fit_batch, template, features.batch, total, batch_size or size, "gene", sharing)

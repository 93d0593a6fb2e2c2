"""`scan`: the same model for each of many genes."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from .._batches import runner
from .._batches.checkpoint import Checkpoint
from .._columns.table import Table
from .._columns.values import listing
from .._errors import TwoPhaseError, warn
from .._options.keywords import SCREEN, WORKING, split_keywords
from .._options.models import Specification, specifications
from .._options.validators import flag, tail_probability, whole_number
from .._reading import NestedCaseControl
from . import table
from .features import Features
from .fingerprint import fingerprint
from .formula import Formula, Roles
from .labels import by_subject, gene_frames
from .template import Template, sees_every_column
from .work import check_screen, first_reading, job_for

_TEST_EDITION = 1
"""Goes up when a release computes other p-values from the same fits. It was 0 for Wald tests alone."""


def scan(
    formula: Any,
    data: Any,
    features: Mapping[str, Any],
    *,
    term: str | None = None,
    subject: str | None = None,
    family: str | None = None,
    strata: str | Sequence[str] | None = None,
    prob: str | None = None,
    selection: str | None = None,
    design: NestedCaseControl | None = None,
    subcohort: str | None = None,
    cohort_size: int | Mapping[Any, int] | None = None,
    subset: str | None = None,
    id: str | None = None,
    cluster: str | Sequence[str] | None = None,
    cohort_weights: str | None = None,
    cohort_strata: str | Sequence[str] | None = None,
    expensive: str | Sequence[str] | None = None,
    proxies: Mapping[str, str] | None = None,
    missing: str = "raise",
    working: str | Specification | Sequence[str | Specification] = WORKING,
    combine: str = "joint",
    method: str = "analytic",
    small_sample: bool = True,
    surrogate: bool = False,
    ties: str = "efron",
    n_boot: int = 200,
    seed: int | None = None,
    penalty: str | float | Sequence[float] = "auto",
    n_jobs: int | None = None,
    progress: bool | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    screen: float | None = None,
    alpha: float = 0.05,
    details: bool = False,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    batch_size: int | None = None,
    **unknown: Any,
) -> pd.DataFrame:
    """Fit one two-phase regression for each gene. Each row is what `fit` gives for that gene.

    The keywords not described here are those of `fit`.

    Args:
        formula: such as ``"Surv(time, event) ~ gene + age | aux(array)"``.
        data: the whole cohort, one row per subject.
        features: for each name in the formula that changes from gene to gene, a frame of subjects by
            genes. Both are matched by label, and a subject that a frame lacks has a gap in it. The genes
            scanned are those of the feature that comes first in the formula.
        term: the coefficient to report. It is needed only if the features have several.
        subject: the column that holds the subjects' labels. By default they are each frame's index, or
            for the data, the column named in `id`.
        screen: fit only the genes whose score test has a p-value of at most this. The others keep their
            p-value, and have the `status` "screened out".
        alpha: 0.05 gives 95% intervals.
        details: whether to add the update by each working model alone.
        n_jobs: how many local cores to use. By default, all.
        client: a `dask.distributed.Client` to run on instead.
        checkpoint: a folder for finished batches, from which the same call resumes.
        batch_size: genes in a batch, which bounds the memory.

    Returns:
        One row per gene: `estimate`, `std_error`, `p_value`, `p_bonferroni`, `p_fdr`, `conf_low` and
        `conf_high`; the complete-case fit in `original_*`; `relative_efficiency`,
        `surrogate_correlation`, `check_p_value`, `n`, `n_phase2` and `term`; `status`, which is "ok" or
        why the gene was not fitted; and `warning`, which is what `fit` would have warned of. `p_value` is
        that of the fit's `score_test` where that applies, and otherwise `wald_p_value`; `test` says which.

    Raises:
        TwoPhaseError: if the frames do not match, or no gene can be analysed.
    """
    options, arguments = split_keywords(locals())
    alpha, details, models = tail_probability(alpha), flag("details", details), specifications(working)
    batch_size = None if batch_size is None else whole_number("batch_size", batch_size, 1)
    screen = SCREEN.validator("screen", screen)
    if term is not None and not isinstance(term, str):
        raise TwoPhaseError(f"term= takes the name of one coefficient, not {term!r}.")
    runner.check_client(client)

    frames = gene_frames(features, "features", subject)
    cohort = by_subject(data, "data", subject or id, keep=True, repeats=id is not None)
    formula = formula if isinstance(formula, Formula) else Formula(formula)
    roles, overview = formula.roles(cohort, arguments, models), formula.overview(cohort)
    cohort, frames = _in_use(cohort, frames, roles, everything=sees_every_column(models))
    genes = Features(frames, cohort.index)
    # The cores go to genes, so each gene's bootstrap keeps to one. A checkpoint must serve either `details`.
    per_gene, each_model = replace(options, n_jobs=1, progress=False), details or checkpoint is not None
    template = Template(
        formula, cohort, overview, tuple(frames), roles, arguments, models, per_gene, term, each_model, screen
    )
    check_screen(template, first_reading(template, genes))

    store = None
    if checkpoint is not None:
        inputs = fingerprint(template, genes, None if seed is None else int(seed))
        store = Checkpoint(checkpoint, "scan", inputs, options.estimator + _TEST_EDITION)
        if seed is None and options.method == "bootstrap":
            kept = int(old[0].result["seed"][0]) if (old := store.load()) else store.agreed_seed(options.seed)
            template = replace(template, options=replace(per_gene, seed=kept))
    job = job_for(template, genes, batch_size)
    rows = runner.run(job, client=client, n_jobs=options.n_jobs, checkpoint=store, progress=options.progress)

    result = table.build(rows, genes.genes, list(models) if details else [], options.surrogate, alpha)
    if options.method == "bootstrap":
        result.attrs["seed"] = template.options.seed
    table.report_problems(result)
    return result


def _in_use(
    cohort: pd.DataFrame, frames: dict[str, pd.DataFrame], roles: Roles, *, everything: bool
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The clinical columns that the call needs, and the features in the order in which it uses them."""
    columns = Table(cohort)
    if both := [name for name in frames if columns.matches(name)]:
        raise TwoPhaseError(
            f"{listing(both)} is both a feature and a column of the data. Rename one of them."
        )
    used = {name: frames[name] for name in roles.used if name in frames}
    if not used:
        raise TwoPhaseError(
            f"The formula uses none of the features ({listing(list(frames))}). Write a feature's name where "
            "each gene's values should go."
        )
    needed = {columns.position(name) for name in roles.used if name not in frames}
    if everything:
        return cohort, used | frames
    if unused := [name for name in frames if name not in used]:
        warn(f"The formula does not use the feature {listing(unused)}. A surrogate belongs in | aux(...).")
    return cohort.iloc[:, sorted(needed)], used

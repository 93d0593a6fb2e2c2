"""`fit`: a two-phase regression from one formula."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.analysis import analyse
from .._analysis.checks import report
from .._analysis.naive import naive_estimate
from .._analysis.setup import prepare
from .._errors import TwoPhaseError
from .._options.keywords import WORKING, Options, split_keywords
from .._options.models import Specification, known_supports, specifications
from .._reading import NestedCaseControl, Reading, read
from .._results.diagnostics import agreement, explained_shares
from .._results.fit import TwoPhaseFit
from .._results.record import ModelRecord, Record, record_of
from .._results.source import Source


def fit(
    formula: Any,
    data: Any,
    *,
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
    **unknown: Any,
) -> TwoPhaseFit:
    """Fit a regression in which some variables were measured on a subsample only.

    The weighted complete-case fit is updated with working models fitted to the whole cohort (Zhou and
    Wong's two-step estimator). A wrong working model costs precision, not validity.

    Args:
        formula: such as ``"Surv(time, event) ~ X + Z | aux(Xstar)"``. Terms in `aux()` help the working
            models and get no coefficient. An rpy2 formula is read as its text.
        data: the whole cohort, as a pandas, polars or rpy2 frame. Phase II is the
            rows in which the expensive covariates are observed.
        family: "linear" (or "gaussian"), "logistic" (or "binomial"), "cox" or "poisson". By default
            `Surv()` gives Cox, a two-valued outcome logistic, and anything else linear.
        strata: the column or columns within whose cells phase II is a simple random sample.
        prob: the column of known sampling probabilities.
        selection: the right-hand side of a logistic model that estimates them. With none of `strata`,
            `prob` and `selection`, phase II is one simple random sample.
        design: a `NestedCaseControl`, in place of those three.
        subcohort: for a case-cohort study, the column that marks the random subcohort. With `strata`, it
            was drawn within those.
        cohort_size: the cohort's size, or a mapping from each stratum to its size, if the data hold only
            phase II. There is then nothing to update, and the weighted fit is given.
        subset: text such as ``"female == 1"``. Those rows are fitted, with the weights of the whole design.
        id: the column that names the subjects, if they have several rows.
        cluster: the column that groups dependent subjects, or a survey's primary sampling units.
        cohort_weights: the column of phase I's own sampling weights.
        cohort_strata: the column or columns of phase I's own strata.
        expensive: the phase-II variables, which may include the outcome. By default, the covariates that
            have gaps.
        proxies: maps expensive variables to their cheap versions, coded alike. The default working model is
            then the same formula on those.
        missing: "raise" or "drop", for gaps in the outcome, cheap covariates or design columns.
        working: one or several of "default", "linear", "spline", "kernel", `Spline`, `Kernel`, `Known`,
            `OutcomeModel` and `Learner`.
        combine: "joint" or "sequential".
        method: "analytic", or "bootstrap" for the paper's Steps 1 to 6.
        small_sample: whether to update by calibrated weights, with small-sample corrections, or else by the
            textbook formulas.
        surrogate: assume that the auxiliary variables say nothing about the outcome given the
            covariates. This gains precision, and causes bias if it is false.
        ties: "efron" or "breslow".
        n_boot: the number of bootstrap draws.
        seed: fixes the bootstrap draws, for any `n_jobs`, and a `Learner`'s folds.
        penalty: the bootstrap's L2 penalty: "auto", a number, or a list to choose from.
        n_jobs: cores for the bootstrap. By default, all.
        progress: whether to show a progress bar. By default it appears after two seconds.
        functions: extra functions that the formula may call, by name.

    Raises:
        TwoPhaseError: if the input cannot be analysed. The message names the cause.
    """
    options, arguments = split_keywords(locals())
    models = specifications(working)
    if "rpy2.rinterface" in sys.modules and any(map(_is_from_r, (formula, data))):
        from ..r._objects import from_r

        formula, data = from_r(formula, data)
    with np.errstate(all="ignore"):
        reading = read(formula, data, **arguments)
        record = fitted_record(reading, models, options)
    source = Source.of(formula, data, arguments, reading)
    source.data = data.copy(deep=False) if isinstance(data, pd.DataFrame) else data
    source.supports = known_supports(models, reading)
    return TwoPhaseFit(record, source)


def fitted_record(reading: Reading, working: Mapping[str, Specification], options: Options) -> Record:
    study, setup = reading.study, prepare(reading, working, options)
    refusals, _, analysis = analyse(setup)
    if analysis is None:
        raise TwoPhaseError(refusals[0])
    report(analysis)
    cohort, family, design = setup.cohort, setup.cohort.phase2_family, setup.design
    model = ModelRecord(
        family.name,
        family.description,
        family.title,
        family.ratio,
        cohort.intercept,
        list(reading.expensive),
        [name for name, auxiliary in zip(study.predictors.names, cohort.auxiliary, strict=True) if auxiliary],
        explained_shares(cohort, design.row_weights[0], [v.name for v in study.covariates.variables]),
        reading.reference_levels(),
        {pair.name: agreement(pair, design.row_weights[0]) for pair in study.pairs},
    )
    assert analysis.regression is not None
    whole, rows = (family, design.frame.phase2) if cohort.validated else (cohort.family, design.frame.cohort)
    record = record_of(
        analysis,
        study.rows,
        model,
        {name: {"kind": model._kind, **model._settings()} for name, model in working.items()},
        n_dropped=int(study.n_dropped),
        n_empty=study.n_empty,
        events=None if whole.events is None else rows.sums(whole.events),
        leverage=analysis.regression.fit.leverage[0],
        subjects=study.response.subject,
        facts=list(study.selection.facts),
        notes=[*study.notes, *setup.design.notes, *setup.notes],
    )
    return replace(record, naive=naive_estimate(study, cohort, options.small_sample))


def _is_from_r(value: Any) -> bool:
    return isinstance(value, sys.modules["rpy2.rinterface"].Sexp)

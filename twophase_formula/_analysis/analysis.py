"""One analysis, from a study's arrays to the record behind a result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import TwoPhaseError, warn
from .._families import family_for
from .._families.base import Family
from .._families.weighted import fit_weighted
from .._numerics.linalg import diagonal
from .._options.keywords import Options
from .._options.models import Specification, bind
from .._reading import Reading
from .._results import record
from .._results.diagnostics import explained_shares
from .._results.record import Record
from .._sampling import design_for
from .._sampling.base import Design
from .._study import Study
from .._update.analytic import AnalyticRoute, original_estimate
from .._update.bootstrap import BootstrapRoute, Resampling
from .._update.draws import DrawnEstimate, check_draws, update_from_draws
from .._update.estimate import ChiSquared, condition_on_zero
from .._working.base import Cohort, Sample, WorkingModel
from . import checks as _checks

_NOTABLE_FAILURES = 0.05


def set_up(study: Study, options: Options) -> tuple[Cohort, Design]:
    """The family and the design, with the checks that need no fit."""
    family: Family = family_for(study.response, options.family, options.ties)
    if options.ties != "efron" and not family.shift_invariant:
        warn(f"ties= has no effect on a {family.name} model.")
    family.check_information("in the cohort")
    cohort = Cohort.of(study, family)
    design = design_for(study.selection, cohort.n, cohort.m)
    _checks.check_size(cohort.phase2_family, cohort.m, len(study.covariates.names))
    if options.surrogate and not study.predictors.auxiliary.any():
        raise TwoPhaseError(
            "surrogate=True needs an auxiliary variable that is not a covariate. "
            "Add | aux(...) to the formula."
        )
    if cohort.m < cohort.n:
        _checks.check_selection(family, design, stated=bool(study.selection.label))
    return cohort, design


def analyse(reading: Reading, working: Mapping[str, Specification], options: Options) -> Record:
    study = reading.study
    cohort, design = set_up(study, options)
    fit = fit_weighted(
        cohort.phase2_family, cohort.observed, design.weights[None], intercept=cohort.intercept
    )
    _checks.check_original(fit, study.covariates.names)
    sample = Sample(cohort, np.ones((1, cohort.n)), fit)
    original = record.from_analytic(
        original_estimate(fit, design, options.small_sample), options.small_sample
    )
    result = record.start(study.covariates.names, design, study.rows, study.n_dropped, options, original)
    family = cohort.family
    result["model"] = {
        "family": family.name,
        "title": family.title,
        "ratio": family.ratio,
        "description": family.description,
        "intercept": cohort.intercept,
        "expensive": list(reading.expensive),
        "auxiliary": [n for n, aux in zip(study.predictors.names, cohort.auxiliary, strict=True) if aux],
        "explained": explained_shares(sample, [variable.name for variable in study.covariates.variables]),
    }
    result["design"]["events"] = family.events
    result["design"]["leverage"] = fit.leverage[0]
    result["working"] = {name: {"kind": s._kind, **s._settings()} for name, s in working.items()}

    models = []
    if cohort.m == cohort.n:
        _checks.warn_nothing_to_update(study)
    else:
        models = bind(working, reading, options)
        _analytic(result, AnalyticRoute(cohort, design, fit, models, options.update), options)
    if options.method == "bootstrap":
        assert options.seed is not None
        resampling = Resampling(
            options.n_boot, options.seed, options.penalty, options.n_jobs, options.progress
        )
        models = [model for model in models if model.name not in result["failures"]]
        route = BootstrapRoute(
            sample, design, models, study.rows, resampling, options.surrogate and bool(models)
        )
        _bootstrap(result, route, models, options)
    report_problems(result)
    return result


def _test(test: ChiSquared | None) -> tuple[float, int] | None:
    return None if test is None else (float(test.statistic[0]), int(test.df[0]))


def _analytic(result: Record, route: AnalyticRoute, options: Options) -> None:
    result["failures"] = {name: why for name, why in route.failures.items() if name in result["working"]}
    names = [name for name in result["working"] if name not in route.failures]
    if not names:
        return
    update = route.update(names)
    result["updated"] = record.from_analytic(update.estimate, options.small_sample)
    result["check"] = _test(route.check(names))
    _checks.check_coverage(int(route.uncovered[0]), route.coverage_p_value[0])
    if options.method == "bootstrap" or not options.small_sample:
        _checks.check_reach(route.overreach(names)[0])
    for name in names:
        alone = update if len(names) == 1 else route.update([name])
        result["alone"][name] = record.brief(record.from_analytic(alone.estimate, options.small_sample))
    if update.made[0]:
        result["used"], result["surrogate_test"] = names, _test(update.surrogate_test)
    elif options.method == "analytic" and result["check"] and result["check"][1]:
        warn(
            "Phase II is too small for these working models, so the estimates are those of the complete-case "
            "fit. Use fewer working models or fewer auxiliary terms."
        )


def _bootstrap(
    result: Record, route: BootstrapRoute, models: Sequence[WorkingModel], options: Options
) -> None:
    """Replace the analytic estimates. Their influence functions stay, for prediction and planning."""
    p = len(result["terms"])

    def update(names: Sequence[str]) -> tuple[DrawnEstimate, ChiSquared | None]:
        estimate = update_from_draws(
            route.target if names else route.original,
            [route.difference(name) for name in names],
            sequential=options.update.sequential,
            slope_noise=options.small_sample,
        )
        if len(estimate.params) == p:
            return estimate, None
        (matrix,), test = condition_on_zero(estimate.params[None], estimate.covariance[None], p)
        return DrawnEstimate(
            matrix @ estimate.params, matrix @ estimate.covariance @ matrix.T, estimate.df
        ), test

    def entry(estimate: DrawnEstimate) -> dict[str, Any]:
        return record.from_draws(estimate, options.small_sample)

    names = result["used"] = list(route.solved)
    combined, test = update(names)
    result["failures"] |= route.failures
    result["original"] = {**result["original"], **entry(update([])[0])}
    result["updated"] = {**result["updated"], **entry(combined)}
    result["alone"] = {name: record.brief(entry(update([name])[0])) for name in names}
    result["surrogate_test"] = _test(test)
    result["check"] = check_draws([route.difference(name) for name in names]) if names else None
    result["failed_draws"] = int((~route.usable).sum())
    for model in models:
        if solved := route.solved.get(model.name):
            on_data = solved.on_data
            entry_ = record.working_estimates(
                model.terms, on_data.phase2[0], on_data.cohort[0], solved.penalty
            )
            result["working_estimates"][model.name] = entry_


def report_problems(result: Record) -> None:
    for name, reason in result["failures"].items():
        rest = (
            "The others are used." if result["used"] else "The estimates are those of the complete-case fit."
        )
        warn(f'The working model "{name}" failed: {reason}. {rest}')
    if result["failed_draws"] > _NOTABLE_FAILURES * result["options"]["n_boot"]:
        warn(
            f"{result['failed_draws']} of {result['options']['n_boot']} bootstrap draws failed and were "
            "left out, "
            "so the standard errors may be too small. Sparse levels or small strata are the usual cause."
        )
    if result["check"]:
        _checks.check_update(*result["check"])
    if result["surrogate_test"]:
        _checks.check_surrogate(*result["surrogate_test"])
    estimate = result["updated"]
    usable = np.isfinite(estimate["params"]) & np.isfinite(diagonal(estimate["covariance"]))
    if not usable.all():
        raise TwoPhaseError(
            f"The estimate of {result['terms'][int(usable.argmin())]} overflowed. "
            "Look for extreme values in the data, or rescale them."
        )

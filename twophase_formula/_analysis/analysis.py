"""The steps of an analysis. A single fit is a batch of one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._batches.threads import single_threaded_blas
from .._families.weighted import WeightedFit, fit_weighted
from .._numerics.linalg import apply, transpose
from .._study import Array
from .._update.analytic import AnalyticRoute, Update, original_estimate, thin_family
from .._update.bootstrap import BootstrapRoute, Resampling
from .._update.calibrated import CalibratedRoute
from .._update.draws import check_draws, update_from_draws
from .._update.estimate import ChiSquared, Estimate, condition_on_zero
from .._update.textbook import TextbookRoute
from .._working.base import Sample
from .outcome import Analysis, OnDemand, Regression, WorkingEstimates
from .refusals import why_unfitted
from .setup import Setup


class Analysed(NamedTuple):
    refusals: dict[int, str]
    """Why each member that has no original fit has none."""
    members: Array
    """The others, which make up the batch of `analysis`."""
    analysis: Analysis | None


def analyse(setup: Setup) -> Analysed:
    members = np.arange(len(setup.cohort.observed))
    refusals: dict[int, str] = {}
    while len(members):
        cohort = setup.cohort
        weights = setup.design.row_weights
        fit = fit_weighted(cohort.phase2_family, cohort.observed, weights, intercept=cohort.intercept)
        reasons = [why_unfitted(fit, setup.terms, k) for k in range(len(members))]
        if not any(reasons):
            return Analysed(refusals, members, _update(setup, fit))
        refusals |= {int(member): why for member, why in zip(members, reasons, strict=True) if why}
        fitted = np.array([why is None for why in reasons])
        members, setup = members[fitted], setup.take(fitted)
    return Analysed(refusals, members, None)


def _update(setup: Setup, fit: WeightedFit) -> Analysis:
    cohort, design, options, models = setup.cohort, setup.design, setup.options, setup.models
    original, sample = (
        original_estimate(fit, design, options.small_sample),
        Sample(cohort, design.row_counts, fit),
    )
    unchanged = Update(original, np.zeros(sample.batch, dtype=bool))
    analysis = Analysis(setup.terms, options, design, original, unchanged, Regression(setup, fit))
    start = fit
    if thin := thin_family(cohort, design):
        start = fit.refitted(fit.weights, thin)
        analysis.thin_bias = apply(fit.scaling.to_raw, fit.theta - start.theta)
    if models:
        if options.calibrated:
            route: AnalyticRoute = CalibratedRoute(
                sample._replace(original=start), design, original, models, options.update
            )
        else:
            route = TextbookRoute(sample, design, original, models, options.update)
        _analytic(analysis, route, [model.name for model in models])
    if options.method == "bootstrap":
        # BLAS's own threads would go on spinning beside those of the draws.
        with single_threaded_blas():
            _bootstrap(analysis, setup, sample)
    return analysis


def _analytic(analysis: Analysis, route: AnalyticRoute, working: Sequence[str]) -> None:
    analysis.usable = {name: ~route.failed[name] for name in working}
    analysis.failures = {name: route.failures[name] for name in working if name in route.failures}
    if not (names := [name for name in working if analysis.usable[name].any()]):
        return
    analysis.update, analysis.check = route.update(names), route.check(names)
    analysis.overreach = route.overreach(names)
    analysis.alone = OnDemand(names, lambda name: route.update([name]).estimate)


def _bootstrap(analysis: Analysis, setup: Setup, sample: Sample) -> None:
    """Replace the analytic estimates. Their influence values stay, for prediction and planning."""
    options, p = setup.options, len(setup.terms)
    assert options.seed is not None
    resampling = Resampling(options.n_boot, options.seed, options.penalty, options.n_jobs, options.progress)
    models = [model for model in setup.models if model.name not in analysis.failures]
    route = BootstrapRoute(sample, setup.design, models, resampling, options.surrogate and bool(models))

    def update(names: Sequence[str]) -> tuple[Estimate, ChiSquared | None]:
        estimate = update_from_draws(
            route.target if names else route.original,
            [route.difference(name) for name in names],
            sequential=options.update.sequential,
            small_sample=options.small_sample,
        )
        if estimate.params.shape[-1] == p:
            return estimate, None
        matrix, test = condition_on_zero(estimate.params, estimate.covariance, p)
        covariance = matrix @ estimate.covariance @ transpose(matrix)
        return Estimate(
            apply(matrix, estimate.params), covariance, estimate.df[:, :p], estimate.fixed_df
        ), test

    names = list(route.solved)
    combined, test = update(names)
    analysis.original = replace(update([])[0], influence=analysis.original.influence)
    combined = replace(combined, influence=analysis.updated.influence)
    analysis.update = replace(
        analysis.update, estimate=combined, made=np.array([bool(names)]), surrogate_test=test
    )
    analysis.alone = {name: update([name])[0] for name in names}
    analysis.failures |= route.failures
    analysis.usable |= {name: np.zeros(1, dtype=bool) for name in route.failures}
    analysis.check = check_draws([route.difference(name) for name in names]) if names else None
    analysis.failed_draws = int((~route.usable).sum())
    analysis.ambiguous_roots = route.ambiguous
    for model in models:
        if solved := route.solved.get(model.name):
            phase2, cohort = solved.on_data.phase2[0], solved.on_data.cohort[0]
            estimates = WorkingEstimates(list(model.terms), phase2, cohort, float(solved.penalty))
            analysis.working_estimates[model.name] = estimates

"""The fit that takes the cheap versions as true, to show how far off it is."""

from dataclasses import replace

from .._families.weighted import fit_weighted
from .._sampling import design_for
from .._study import Selection, Study
from .._update.analytic import original_estimate
from .._update.estimate import Estimate
from .._working.base import Cohort


def naive_estimate(study: Study, cohort: Cohort, small_sample: bool) -> Estimate | None:
    """None unless every expensive variable has a cheap version, and the fit to those exists."""
    if study.naive is None:
        return None
    units = study.selection.units
    design = design_for(Selection(replace(units, n_phase2=len(units.places))), cohort.n)
    fit = fit_weighted(cohort.family, study.naive[None], design.row_weights, intercept=cohort.intercept)
    if not fit.ok[0]:
        return None
    return replace(original_estimate(fit, design, small_sample).member(0), influence=None)

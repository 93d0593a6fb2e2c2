"""What makes an analysis impossible, or needs the analyst's attention."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from .._errors import TwoPhaseError, warn
from .._families.base import Family
from .._families.weighted import WeightedFit
from .._numerics.linalg import diagonal
from .._sampling.base import Design
from .._study import Array, Study
from .._update.estimate import UPDATE_LEVEL
from .._update.projection import check_balance

_SELECTION_LEVEL = {False: 1e-3, True: 1e-5}
"""By whether a design was stated: it takes more evidence to contradict the analyst."""
MOST_OVERREACH = 1.5
COVERAGE_LEVEL = 1e-6


def _leading(direction: Array, names: Sequence[str]) -> str:
    """The terms that make up most of a direction, given on the scale of unit-variance columns."""
    size = np.abs(direction) * (np.array(names) != "Intercept" if len(names) > 1 else 1)
    return ", ".join(name for name, s in zip(names, size, strict=True) if s >= 0.2 * size.max())


def check_size(family: Family, m: int, p: int) -> None:
    family.check_information("in phase II")
    if m <= p:
        raise TwoPhaseError(f"Phase II has {m} subjects, too few for a model with {p} coefficients.")


def why_unfitted(fit: WeightedFit, names: Sequence[str], member: int = 0) -> str | None:
    """The reason that one member of a batch of original fits cannot be reported, if there is one."""
    scaling = fit.scaling
    covariance, whitener = scaling.covariance[member], scaling.whitener[member]
    sd = np.sqrt(diagonal(covariance))
    for j in np.flatnonzero(~scaling.kept[member]).tolist():
        if sd[j] <= 1e-12 * abs(scaling.centre[member, j]):
            return f"The term {names[j]} is constant in phase II, so it has no estimable effect. Remove it."
        others = _leading(whitener.T @ whitener @ covariance[j] * sd, names)
        return f"The term {names[j]} is collinear with {others} in phase II. Remove one of them."
    if not fit.maximum.ok[member]:
        information = np.nan_to_num(fit.maximum.information[member], posinf=0.0, neginf=0.0)
        values, vectors = np.linalg.eigh(information)
        flat = vectors[:, values <= max(values[0], 1e-7 * values[-1])]
        terms = _leading(np.linalg.norm(whitener.T @ flat, axis=1) * sd, names)
        return (
            f"The coefficient of {terms} has no finite estimate in phase II. "
            "Either it separates the outcomes "
            "(a level with no events, or only events), or it does not vary among those who are compared. "
            "Merge sparse levels or remove the term."
        )
    if np.abs(fit.scores[member]).max() <= 1e-9 * fit.family.unit:
        return (
            f"The covariates fit {fit.family.response.label} exactly in phase II, so there is no error to "
            "estimate. Check that the outcome is not among them."
        )
    return None


def lone_subject_terms(fit: WeightedFit, names: Sequence[str], member: int = 0) -> str | None:
    """Terms fitted exactly to one subject, whose residual of zero hides their sampling error."""
    design, scaling, weights = fit.design[member], fit.scaling, fit.weights[member % len(fit.weights)]
    leverage = weights / weights.sum() * ((design**2).sum(0) + fit.family.shift_invariant)
    if leverage.max() < 0.9999:
        return None
    direction = scaling.whitener[member].T @ design[:, leverage.argmax()]
    return _leading(direction * np.sqrt(diagonal(scaling.covariance[member])), names)


def check_original(fit: WeightedFit, names: Sequence[str]) -> None:
    if reason := why_unfitted(fit, names):
        raise TwoPhaseError(reason)
    if terms := lone_subject_terms(fit, names):
        warn(
            f"The coefficient of {terms} rests on a single subject of phase II, so its standard error is too "
            "small. Merge sparse levels, or check that subject's values."
        )


def check_selection(family: Family, design: Design, stated: bool) -> None:
    """Warn if weighted phase II differs from the cohort in the outcome's level or spread."""
    _, codes, counts = np.unique(family.response.values, return_inverse=True, return_counts=True)
    rank = ((np.cumsum(counts) - counts / 2) / design.n - 0.5)[codes]
    features = np.stack([rank, rank**2] if family.events is None else [family.events, rank, rank**2])
    statistic, df = check_balance(features[None] - features.mean(-1, keepdims=True), design)
    if df[0] and (p_value := chdtrc(df[0], statistic[0])) < _SELECTION_LEVEL[stated]:
        cure = (
            "in a way that the stated design does not explain. Check strata=, prob= or selection="
            if stated
            else "but no design was given. Name the sampling strata with strata= (the event indicator, in a "
            "case-cohort study), or use prob= or selection="
        )
        warn(
            f"Selection into phase II depends on the outcome {family.response.label} (p = {p_value:.1g}), "
            f"{cure}. Otherwise the estimates may be biased."
        )


def warn_nothing_to_update(study: Study) -> None:
    message = "No covariate has gaps, so there was nothing to update. This is a plain fit to every row."
    if study.selection.label and study.selection.prob is None:
        message += " The sampling design had no effect: the data must also hold those outside phase II."
    if study.n_dropped:
        message += (
            f" {study.n_dropped:,} rows were dropped. If their outcome is what was not measured, this fit is "
            "unweighted and may be biased: only covariates can be expensive."
        )
    warn(message)


def check_update(statistic: float, df: int) -> None:
    if df and (p_value := chdtrc(df, statistic)) < UPDATE_LEVEL:
        warn(
            f"The check of the update failed (chi-squared {statistic:.1f} on {df} df, p = {p_value:.1g}): "
            "weighted phase II does not resemble the cohort. The stated design (strata=, prob=, selection=) "
            "may be wrong, or a phase-I variable may have extreme outliers. Do not rely on the estimates."
        )


def check_coverage(count: int, p_value: float) -> None:
    if p_value < COVERAGE_LEVEL:
        warn(
            "Phase II does not cover the cohort: "
            f"{count:,} unmeasured subjects are more extreme in the cheap and "
            "auxiliary variables than anyone who was measured, which the stated design cannot explain. State "
            "the design that was used, or leave out those who had no chance of being sampled."
        )


def check_reach(distance: float) -> None:
    """For the routes that do not hold the working scores to phase II's reach."""
    if distance > MOST_OVERREACH:
        warn(
            "Some unmeasured subjects have working scores far beyond any in phase II, so the update "
            "extrapolates and its standard errors may be too small. Transform skewed phase-I variables, "
            "correct "
            "outliers, or use the default analytic route with small_sample=True, which guards against this."
        )


def check_surrogate(statistic: float, df: int) -> None:
    if df and (p_value := chdtrc(df, statistic)) < 0.05:
        warn(
            f"The data reject the surrogate assumption (p = {p_value:.2g}): "
            "the auxiliary variables predict the "
            "outcome beyond the covariates, so the estimates may be biased. Use surrogate=False."
        )

"""Grambsch and Therneau's test of proportional hazards, with the variance that the design adds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._errors import TwoPhaseError
from .._families.cox import Cox
from .._families.risksets import RiskSets, Ties
from .._families.weighted import WeightedFit
from .._numerics.linalg import apply, gram, kept_columns, whiten
from .._options.validators import one_of
from .._sampling.variance import Influence
from .._study import Array, Response
from .base import Fitted
from .contrasts import term_constraints

TRANSFORMS = ("km", "identity", "log", "rank")


class Trend(NamedTuple):
    """The score for coefficients that change with g(t), and what goes with it. All are for one fit."""

    score: Array
    """(p,) less its regression on the model's own score."""
    information: Array
    residuals: Array
    """(p, rows)"""


def _clock(fitted: Fitted, transform: str, times: Array) -> Array:
    """g at these times. The Kaplan-Meier curve and the ranks are the cohort's, where it has true outcomes."""
    if one_of("transform", transform, TRANSFORMS) in ("identity", "log"):
        if transform == "log" and times.min() <= 0:
            raise TwoPhaseError('transform="log" needs positive times.')
        return times if transform == "identity" else np.log(times)
    cohort, design = fitted.cohort, fitted.design
    family, weights = cohort.family, design.row_chances()[0][None]
    if cohort.validated:
        family, weights = cohort.phase2_family, design.row_weights
    ends = family.response.values
    if transform == "rank":
        order = np.argsort(ends)
        below = np.concatenate([[0.0], np.cumsum(weights[0, order])])
        return (below[ends[order].searchsorted(times)] + below[ends[order].searchsorted(times, "right")]) / 2
    sets = RiskSets(Response("", ends, entry=family.response.entry), family.outcome, efron=False)
    distinct, first, codes = np.unique(ends[sets.events], return_index=True, return_inverse=True)
    at_risk = sets.at_risk(weights[:, None], Ties(weights))[0, 0, first]
    survival = np.cumprod(1.0 - np.bincount(codes, weights[0, sets.events]) / np.maximum(at_risk, 1e-300))
    return 1.0 - np.concatenate([[1.0], survival])[np.searchsorted(distinct, times)]


def _trend(fit: WeightedFit, columns: Array, g: Array) -> Trend:
    """`g` is at the fit's events, and `columns` (1, p, rows) are its own, in any basis."""
    family, weights = fit.family, fit.weights
    assert isinstance(family, Cox)
    sets, risk = family.sets, np.exp(fit.eta - fit.eta.max())
    ties, _, increments, means = family.hazard(sets.ties(weights), weights * risk, columns)

    def parts(h: Array) -> tuple[Array, Array]:
        exposure, drift = sets.integrate(h * increments, ties), sets.integrate(h * increments * means, ties)
        own = sets.at_own_event(h + 0 * increments, ties) * columns - sets.at_own_event(h * means, ties)
        information = gram(columns, (weights * risk) * exposure[:, 0]) - gram(means, h * ties.weight[:, 0])
        return (own - risk[:, None] * (columns * exposure - drift))[0], information[0]

    g = g - np.average(g, weights=ties.weight[0, 0])
    (plain, first), (timed, second), (_, third) = parts(np.ones(1)), parts(g), parts(g**2)
    root = whiten(first[None])[0]
    slope = second @ root.T @ root
    residuals = timed - slope @ plain
    return Trend(residuals @ weights[0], third - slope @ second, residuals)


def _event_times(fit: WeightedFit) -> Array:
    family = fit.family
    if not isinstance(family, Cox):
        raise TwoPhaseError(
            f"Proportional hazards are an assumption of a Cox model, and this one is {family.name}."
        )
    return family.response.values[family.sets.events]


def tests(fitted: Fitted, transform: str) -> Iterator[tuple[str, float, int, float]]:
    """For each term and then all: the statistic, its degrees of freedom, and those of its variance."""
    working, design, scores = fitted.working_fit, fitted.design, None
    g = _clock(fitted, transform, _event_times(fitted.model_under(fitted.weighting)))
    if working is not None:
        clock = _clock(fitted, transform, _event_times(working))
        scores = _trend(working, working.design, clock).residuals[None]
    weighting = fitted.balanced_on(scores)
    fit = fitted.model_under(weighting)
    trend = _trend(fit, fitted.cohort.observed - fit.scaling.centre[..., None], g)
    influence = fitted.influence(trend.residuals, weighting)
    variance, units = design.variance, design.frame.units
    # As in R, phase I's variance is the information, unless phase I is not a simple random sample.
    information = trend.information
    if units.clustered or units.weights is not None or units.clusters is not None:
        information = 0 * information
    else:
        influence = Influence(0 * influence.phase1, influence.phase2)
    covariance = information + variance.covariance(influence)
    terms = [pair for pair in term_constraints(fitted.reading) if not pair[0].endswith(": non-linear")]
    for label, chosen in (*terms, ("GLOBAL", np.eye(len(covariance)))):
        whitener = whiten((chosen @ covariance @ chosen.T)[None])
        root = whitener[kept_columns(whitener)] @ chosen
        random = fitted.small_sample and (design.by_chance.any() or not information.any())
        df = variance.joint_df(influence.mapped(root)) if random else np.inf
        yield label, float((apply(root, trend.score) ** 2).sum()), len(root), df


def scaled_schoenfeld(fitted: Fitted, transform: str) -> tuple[Array, Array, Array, Array]:
    """At each event of phase II: its time, g, its weight, and (p, events) estimates of the coefficients."""
    fit = fitted.model_under(fitted.weighting)
    family, times = fit.family, _event_times(fit)
    assert isinstance(family, Cox)
    sets, risk = family.sets, np.exp(fit.eta - fit.eta.max())
    ties, _, _, means = family.hazard(sets.ties(fit.weights), fit.weights * risk, fit.design)
    gaps = (fit.design - sets.at_own_event(means, ties))[0][:, sets.events]
    weights = fit.weights[0, sets.events]
    steps = fit.scaling.to_raw[0] @ fit.root[0].T @ fit.root[0] @ gaps * weights.sum()
    return times, _clock(fitted, transform, times), weights, fitted.estimate.params[:, None] + steps

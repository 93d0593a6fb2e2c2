"""`pool`: Rubin's rules over fits to imputed data sets."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._errors import TwoPhaseError, warn
from .._numerics.linalg import diagonal
from .._update.estimate import Estimate
from .coefficients import Coefficients


class PooledFit(Coefficients):
    """The coefficients of several fits, pooled. Get one from `pool`."""

    __module__ = "twophase_formula"
    _key = "updated"

    @property
    def nobs(self) -> int:
        return self._record.design.cohort_size


def _rubin(estimates: Sequence[Estimate]) -> Estimate:
    """With Barnard and Rubin's degrees of freedom, from each term's own. A contrast gets the fewest."""
    params, count = np.array([e.params for e in estimates]), len(estimates)
    between = np.atleast_2d(np.cov(params.T)) * (1 + 1 / count)
    covariance = np.mean([e.covariance for e in estimates], axis=0) + between
    share, complete = diagonal(between) / diagonal(covariance), np.mean([e.df for e in estimates], axis=0)
    observed = np.where(np.isfinite(complete), (1 - 2 / (complete + 3)) * complete * (1 - share), np.inf)
    df = 1 / (share**2 / (count - 1) + 1 / observed)
    return Estimate(params.mean(0), covariance, df, float(df.min()))


def _warn_if_coded_differently(fits: Sequence[Coefficients]) -> None:
    learnt = [fit._source.reading()._encoding.evaluator.memos for fit in fits if fit._source is not None]
    if any(repr(memos) != repr(learnt[0]) for memos in learnt):
        warn(
            "A term takes its centre, scale or knots from an imputed variable, so its coefficients mean "
            "something slightly different in each fit. Fix those constants in the formula."
        )


def pool(fits: Iterable[Coefficients]) -> PooledFit:
    """Combine the fits of one model to several imputations of the cheap covariates.

    Impute the cheap covariates for the whole cohort, with the outcome and the design's variables among their
    predictors. Leave the expensive variables missing outside phase II.
    """
    fits = list(fits) if isinstance(fits, Iterable) else [fits]
    if len(fits) < 2 or not all(
        isinstance(fit, Coefficients) and not isinstance(fit, PooledFit) for fit in fits
    ):
        raise TwoPhaseError("pool() takes a list of at least two fits, one for each imputed data set.")
    record = fits[0]._record
    if any(
        (fit._record.terms, fit.family, type(fit)) != (record.terms, fits[0].family, type(fits[0]))
        for fit in fits
    ):
        raise TwoPhaseError("The fits to pool must be of one model, with the same terms.")
    if any(fit._record.design.measured.sum() != record.design.measured.sum() for fit in fits):
        raise TwoPhaseError(
            "The fits to pool must share one phase II. Leave the expensive variables missing."
        )
    if record.design.measured.all() and (record.design.units is None or record.design.units.complete):
        warn(
            "These fits have nobody outside phase II. If the expensive variables were imputed, leave them "
            "missing."
        )
    _warn_if_coded_differently(fits)
    with np.errstate(all="ignore"):
        updated, original = (
            _rubin([fit._entry for fit in fits]),
            _rubin([fit._record.original for fit in fits]),
        )
    within = np.mean([fit.bse**2 for fit in fits], axis=0)
    share = pd.Series(1 - within / diagonal(updated.covariance), record.terms)
    fact = f"{len(fits)} imputations, which give up to {share.max():.0%} of a variance ({share.idxmax()})"
    design = replace(record.design, facts=[*record.design.facts, ("Pooled", fact)])
    # What belongs to a single imputation is left out.
    shared = replace(record, alone={}, check=None, surrogate_test=None, corrections={}, working_estimates={})
    pooled = replace(
        shared, design=design, updated=updated, original=original, weighting=None, thin_bias=None
    )
    return PooledFit(pooled, fits[0]._source)

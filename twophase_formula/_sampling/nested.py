"""Nested case-control sampling: each case draws its controls from those at risk who match it."""

from functools import cached_property

import numpy as np
from scipy.special import binom

from .._errors import TwoPhaseError, warn
from .._study import Array, RiskSampling
from .frame import Frame
from .probability import IndependentSampling
from .runs import Runs
from .variance import NestedVariance, Variance

_STANDARD_ERRORS = 4.0
_MOST_FAILED = 0.25
"""The share of the expected subjects whose absence is still put down to failed assays."""
_MOST_UNMATCHED = 0.1
_SERIES_TERMS = 12


class NestedCaseControl(IndependentSampling):
    def __init__(self, frame: Frame, sampling: RiskSampling, label: str) -> None:
        if not sampling.case.any():
            raise TwoPhaseError("The nested case-control design has no cases, so no controls were drawn.")
        n, m, controls = frame.n, frame.m, sampling.controls
        runs = self._runs = Runs.of(sampling, n)
        case, measured = np.bincount(sampling.units, sampling.case, n) > 0, np.arange(n) < m
        at_risk = runs.by_draw(np.ones(n)).round() - 1
        spare = at_risk > controls
        logs = np.log1p(-controls / np.where(spare, at_risk, np.inf))
        # Whoever is in a risk set with no more than the controls wanted is sure to be drawn.
        log_never, sure, chances = runs.by_unit(np.stack([logs, ~spare, np.ones(runs.n_draws)]))
        prob = np.where(case | (sure > 0.5), 1.0, -np.expm1(log_never) * (chances > 0.5))
        self._pairing = np.where(spare, controls / np.maximum((at_risk - 1) * (at_risk - controls), 1), 0.0)
        self._never = 1.0 - prob

        if impossible := int((prob[:m] == 0).sum()):
            raise TwoPhaseError(
                f"{impossible:,} measured subjects were never at risk and matched when a case occurred, so "
                "they cannot have been drawn as controls. Check the matching and the time scale. If another "
                "event drove the sampling, name it with cases=."
            )
        shares = self._measured_shares(prob, case, measured, controls)
        short = runs.by_draw(measured * 1.0).round() - measured[sampling.units[sampling.case]]
        short = np.mean(short < np.minimum(at_risk, controls))
        if short > controls * (1.0 - shares.min()) + 0.05:
            warn(
                f"{short:.0%} of the cases have fewer measured subjects in their matched risk set than the "
                "controls that they should have drawn. The stated matching is probably tighter than it was."
            )
        self._share = shares[case * 1]
        super().__init__(frame, prob * self._share, label)
        self.strata, self.labels = case * 1, ("non-cases", "cases")
        self.notes.append(
            f"{int((measured & ~case).sum()):,} non-cases were measured, and the stated design would give "
            f"about {prob[~case].sum():,.0f}."
        )
        if shares.min() < 1:
            self.notes.append(
                f"{1 - shares[1]:.1%} of the cases and {1 - shares[0]:.1%} of the expected controls were not "
                "measured. They are taken to be missing at random."
            )
        if (prob == 0).mean() > _MOST_UNMATCHED and (sampling.calipers or sampling.groups.any()):
            warn(
                f"{(prob == 0).mean():.0%} of the cohort matched no case while at risk, so phase II cannot "
                "represent them. With such tight matching, a weighted analysis can be biased: compare it "
                "with conditional logistic regression."
            )

    def _measured_shares(self, prob: Array, case: Array, measured: Array, controls: int) -> Array:
        """Of the controls and of the cases: the part that was measured, which is 1 unless assays failed."""
        never, expected, found = self._never, prob[~case].sum(), int((measured & ~case).sum())
        paired = self._pairing @ (self._runs.by_draw(never) ** 2 - self._runs.by_draw(never**2))
        slack = _STANDARD_ERRORS * np.sqrt(max(prob @ never - paired, 1.0)) + 0.01 * expected
        share = measured[case].mean()
        if share < 1 - _MOST_FAILED:
            raise TwoPhaseError(
                f"Only {share:.0%} of the cases were measured, but a nested case-control study measures all "
                "of them. If another event drove the sampling, name it with cases=."
            )
        if not (1 - _MOST_FAILED) * expected - slack <= found <= expected + slack:
            raise TwoPhaseError(
                f"{found:,} non-cases were measured, but {controls} for each case would give about "
                f"{expected:,.0f}. Check the number of controls and the matching, and that the data hold the "
                "whole cohort."
            )
        failed = found < expected - slack or (share < 1 and found < expected)
        return np.array([found / expected if failed else 1.0, share])

    @cached_property
    def variance(self) -> Variance:
        scale = (self._never * self._share)[: self.m] * self.weights**2
        runs = self._runs.head(self.m)
        diagonal = self.regression_weights + scale**2 * runs.by_unit(self._pairing)
        return NestedVariance(self.weights, diagonal, runs, self._pairing, scale)

    def reweight(self, counts: Array) -> tuple[Array, Array]:
        """A resample has the variance of independent sampling. Tilting its weights adds the covariance.

        The covariance is that of independent sampling times I - M, where M sums within each draw and hands
        the sums back. The resample's imbalance is passed through the square root of that, as a series.
        """
        odds = self._never * self._share * self.all_weights
        imbalance = (counts - 1.0) * (np.pad(self.weights, (0, self.n - self.m)) - 1.0) * (self._never < 1)
        tilt = np.zeros_like(counts)
        for power in range(1, _SERIES_TERMS + 1):
            imbalance = odds * self._runs.by_unit(self._pairing * self._runs.by_draw(imbalance))
            tilt += (-1) ** power * binom(0.5, power) * imbalance
        weights, ok = super().reweight(counts)
        return weights * np.exp(tilt[:, : self.m]), ok

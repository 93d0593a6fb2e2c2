"""The default route: the paper's update, made by calibrating the weights and fitting again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._families.weighted import WeightedFit
from .._numerics.linalg import stack
from .._sampling.base import Design
from .._study import Array
from .._working.base import Sample, WorkingModel
from .._working.outcome import DefaultScore
from .analytic import AnalyticRoute, Draft, Method, inflation, leverage_of_units, widen
from .bias import needed_part, subsampling_bias
from .calibration import Calibration, calibrate
from .estimate import ChiSquared, Estimate, either
from .reach import clipped, shortened
from .scores import check_balance, joined, prepare
from .weighting import Weighting

MANY_COEFFICIENTS = "small-sample bias"

_MOST_CROWDING = 2.0
"""Times the cases' mean."""
_BESIDE_PHI_STAR = 50.0
"""Times its columns, over the number sampled by chance: the further penalty on a model of the outcome.

Beside phi*, such a model adds little, and its slopes would be mostly noise in a small phase II.
"""


def _crowding(fit: WeightedFit, design: Design) -> Array | float:
    """(B, m) each unit's share of its risk sets.

    The last survivors fill theirs, but owe their influence to the earlier, larger ones. Hence the limit.
    """
    events, rows = fit.family.events, design.frame.phase2
    # Within a cluster, what one subject takes of a risk set another may give back.
    if events is None or design.frame.units.clustered:
        return 0.0
    shares, cases = rows.sums(fit.curvature.crowding), rows.sums(events[None]) > 0
    usual = (shares * cases).sum(-1, keepdims=True) / cases.sum(-1, keepdims=True)
    return np.minimum(shares, _MOST_CROWDING * usual)


class CalibratedRoute(AnalyticRoute):
    """The fit in `sample` is of the model to refit, which may have the correction for thin risk sets."""

    def __init__(
        self,
        sample: Sample,
        design: Design,
        original: Estimate,
        models: Sequence[WorkingModel],
        method: Method,
    ) -> None:
        super().__init__(design, original, method)
        cohort = sample.cohort
        predictors, auxiliary = cohort.predictors.copy(), cohort.predictors[:, cohort.auxiliary]
        predictors[:, cohort.auxiliary] = clipped(auxiliary, cohort.measured(auxiliary))
        sample = sample._replace(cohort=replace(cohort, predictors=predictors))
        self._optimal = {model.name for model in models if model.targets_psi}

        # The default model's update is a better point than the original fit at which to evaluate phi*.
        default = shortened(self._raw_scores(DefaultScore(()), sample), design)
        scores = prepare(default, design)
        self._pilot = calibrate(Weighting.of(design), scores, design)
        usable = self._pilot.ok & (scores.rank(design) <= design.free_subjects / 2)
        weights = either(usable, self._pilot.weighting.weights, design.weights)
        self._sample = sample = sample._replace(
            original=sample.original.refitted(design.frame.phase2.weighted(weights))
        )
        sample = sample._replace(original=replace(sample.original, weights=design.row_weights))
        sample = widen(sample) if method.surrogate else sample

        self._held, self._scores = {"default": default}, {"default": scores}
        for model in models:
            if model.name != "default":
                self._held[model.name] = shortened(self._raw_scores(model, sample), design)
                self._scores[model.name] = prepare(self._held[model.name], design)

    def check(self, names: Sequence[str]) -> ChiSquared:
        return check_balance(stack([self._held[name] for name in names]), self.design)

    def _calibrate(self, stages: Sequence[Sequence[str]]) -> Calibration:
        if [list(names) for names in stages] == [["default"]]:
            return self._pilot
        design, batch = self.design, self._sample.batch
        weighting, ok = Weighting.of(design), np.ones(batch, dtype=bool)
        for names in stages:
            led = np.any([np.zeros(batch), *(~self.failed[n] for n in names if n in self._optimal)], axis=0)
            penalties = []
            for name in names:
                columns = self._scores[name].centred.any(-1)
                size = columns.sum(-1) * led * (name not in self._optimal) / design.by_chance.sum()
                penalties.append(_BESIDE_PHI_STAR * size[:, None] * np.ones(columns.shape[-1]))
            scores = joined([self._scores[name] for name in names])
            weighting, solved = calibrate(weighting, scores, design, np.hstack(penalties))
            ok &= solved
        return Calibration(weighting, ok)

    def _draft(self, stages: Sequence[Sequence[str]]) -> Draft:
        design, (weighting, ok) = self.design, self._calibrate(stages)
        rows = design.frame.phase2
        fit = self._sample.original.refitted(rows.weighted(either(ok, weighting.weights, design.weights)))
        ok = ok & fit.maximum.ok
        if self.method.surrogate:
            fit = widen(self._sample._replace(original=fit)).original
        factor = inflation(leverage_of_units(fit, design)) * inflation(_crowding(fit, design))
        influence = weighting.influence(fit.influence, design, factor)
        bias = subsampling_bias(fit, weighting, influence, design)
        shift = -needed_part(bias, design.variance.covariance(influence))
        theta = fit.one_step + shift
        return Draft(
            fit, theta, influence, weighting, ok & fit.maximum.ok, {MANY_COEFFICIENTS: shift}, 0 * bias
        )

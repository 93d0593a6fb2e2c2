"""The first-order form of the paper's update, which solves no working equation: `small_sample=False`."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from .._numerics.linalg import apply, stack
from .._sampling.base import Design
from .._study import Array
from .._working.base import Sample, WorkingModel
from .analytic import AnalyticRoute, Draft, Method, widen
from .bias import subsampling_bias
from .calibration import calibrate_linearly
from .estimate import ChiSquared, Estimate
from .reach import covered, overreach, shortened
from .scores import check_balance, joined, prepare
from .weighting import Weighting


class TextbookRoute(AnalyticRoute):
    def __init__(
        self,
        sample: Sample,
        design: Design,
        original: Estimate,
        models: Sequence[WorkingModel],
        method: Method,
    ) -> None:
        super().__init__(design, original, method)
        within = covered(sample.cohort, design)[:, None]
        sample = widen(sample) if method.surrogate else sample
        self._fit = sample.original
        self._raw = {model.name: self._raw_scores(model, sample) for model in models}
        self._held = {name: shortened(raw * within, design) for name, raw in self._raw.items()}
        self._scores = {name: prepare(raw, design) for name, raw in self._raw.items()}

    def check(self, names: Sequence[str]) -> ChiSquared:
        raw, held = (stack([scores[name] for name in names]) for scores in (self._raw, self._held))
        return check_balance(raw, self.design, held)

    def overreach(self, names: Sequence[str]) -> Array:
        return reduce(np.maximum, (overreach(self._raw[n], self._held[n], self.design) for n in names))

    def _draft(self, stages: Sequence[Sequence[str]]) -> Draft:
        fit, design, weighting = self._fit, self.design, Weighting.of(self.design)
        for names in stages:
            weighting = calibrate_linearly(weighting, joined([self._scores[name] for name in names]), design)
        influence = weighting.influence(fit.influence, design)
        theta = fit.theta + apply(fit.influence, design.frame.phase2.weighted(weighting.weights))
        bias = subsampling_bias(fit, weighting, influence, design)
        return Draft(fit, theta, influence, weighting, fit.maximum.ok, {}, bias)

"""The "linear" and "spline" working models: regressions of the expensive variables on phase I.

Each discrete variable is multinomial given the predictors and the discrete variables before it. The
continuous ones are jointly normal given all of those.
"""

from collections.abc import Sequence

import numpy as np

from .._numerics.blocks import Block, stored_if_small
from .._numerics.linalg import Scaling, stack, transpose, with_intercept
from .._study import Array
from .base import Cohort, Sample
from .expected import ExpectedScore
from .mixture import NormalMixture, level_combinations, residual_root
from .multinomial import fit_multinomial, log_softmax
from .posterior import Prior


def dummies(codes: Sequence[Array], n_levels: Sequence[int], width: int) -> Array:
    """(B, columns, width) indicators of every level but the first, for (B, width) codes."""
    blocks = [c[:, None] == np.arange(1, count)[:, None] for c, count in zip(codes, n_levels, strict=True)]
    return stack([np.empty((1, 0, width)), *blocks])


class _Regressors:
    """The predictors and some discrete variables, made orthonormal on phase II."""

    def __init__(self, sample: Sample, predictors: Array, given: list[int], combinations: Array) -> None:
        cohort = sample.cohort
        n_levels = [cohort.n_levels[v] for v in given]
        observed = dummies([cohort.values[v] for v in given], n_levels, cohort.m)
        columns = stack([predictors[..., : cohort.m], observed])
        self.scaling = Scaling.of(columns, sample.weights, intercept=True, centred=True)
        self.design = self.scaling.standardise(columns)
        self._predictors = predictors
        self._dummies = dummies(list(combinations[: len(given), None]), n_levels, combinations.shape[1])

    def predict(self, coefficients: Array) -> tuple[Array, Array]:
        """Split the fit of (B, r, q) coefficients into each subject's part and each combination's."""
        slopes, q = coefficients @ self.scaling.whitener, self._predictors.shape[1]
        constant = slopes @ self.scaling.centre[..., None]
        return slopes[..., :q] @ self._predictors - constant, slopes[..., q:] @ self._dummies


def regression_prior(sample: Sample, predictors: Array) -> NormalMixture:
    cohort, weights = sample.cohort, sample.weights
    predictors = with_intercept(predictors)
    discrete, continuous = cohort.split_variables()
    combinations = level_combinations(cohort)
    prior = NormalMixture(cohort, combinations)

    logits = []
    for k, v in enumerate(discrete):
        regressors = _Regressors(sample, predictors, discrete[:k], combinations)
        fitted = fit_multinomial(
            regressors.design, regressors.scaling.kept, cohort.values[v], cohort.n_levels[v], weights
        )
        logits.append(regressors.predict(fitted))

    def log_probabilities(block: Block) -> Array:
        total = np.zeros((1, 1, 1))
        for codes, (subjects, shifts) in zip(combinations, logits, strict=True):
            logs = log_softmax(block.of(subjects)[:, :, None] + block.batch(shifts)[..., None])
            total = total + logs[:, codes, np.arange(len(codes))]
        return total

    if discrete:
        cells = sample.batch * combinations.shape[1] * max(cohort.n_levels) * cohort.n
        prior.log_probabilities = stored_if_small(log_probabilities, cells)
    if continuous:
        regressors = _Regressors(sample, predictors, discrete, combinations)
        values = stack([cohort.values[v][:, None] for v in continuous])
        share = weights / weights.sum(-1, keepdims=True)
        level = values @ share[..., None]
        fitted = ((values - level) * share[:, None]) @ transpose(regressors.design)
        means, prior.shifts = regressors.predict(fitted)
        prior.means = means + level
        residuals = values - level - fitted @ regressors.design
        prior.root = residual_root(residuals, values, weights)
    return prior


class LinearModel(ExpectedScore):
    def predictors(self, cohort: Cohort) -> Array:
        return cohort.predictors

    def prior(self, sample: Sample) -> Prior:
        return regression_prior(sample, self.predictors(sample.cohort))


def _natural_spline(column: Array, cohort: Cohort, df: int) -> Array:
    """(B, df - 1, n) the curved part of a natural cubic spline in a (B, n) column.

    The knots are the smallest, the largest and evenly spaced quantiles of phase II's values. This is
    the truncated-power basis, which handles a batch with its own knots for each member.
    """
    knots = np.quantile(cohort.measured(column), np.linspace(0, 1, df + 1), axis=-1).T[..., None]
    width = knots[:, -1:] - knots[:, :1]
    width = np.where(width > 0, width, 1.0)
    cubes = np.maximum((column[:, None] - knots) / width, 0.0) ** 3
    gaps = (knots[:, -1:] - knots[:, :-1]) / width
    # A knot that coincides with the last one takes the limit of the quotient.
    limit = 3 * np.maximum((column[:, None] - knots[:, -1:]) / width, 0.0) ** 2
    pieces = np.where(gaps > 0, (cubes[:, :-1] - cubes[:, -1:]) / np.where(gaps > 0, gaps, 1.0), limit)
    return pieces[:, :-1] - pieces[:, -1:]


class SplineModel(LinearModel):
    """Smooth in the auxiliary variables, or in the cheap ones when there are none."""

    def __init__(self, name: str, terms: tuple[str, ...], df: int) -> None:
        super().__init__(name, terms)
        self.df = df

    def predictors(self, cohort: Cohort) -> Array:
        smooth = np.flatnonzero(cohort.auxiliary | ~cohort.auxiliary.any())
        curves = [_natural_spline(cohort.predictors[:, j], cohort, self.df) for j in smooth]
        return stack([cohort.predictors, *curves])

"""The score test of one coefficient, with a saddlepoint tail. docs/scan.md gives the method.

One fit without the tested column serves any number of such columns, for which the rest is matrix products.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._families.glm import Glm
from .._families.linear import Linear
from .._families.weighted import fit_weighted
from .._numerics.groups import Groups
from .._numerics.linalg import COLLINEAR, apply, combine, gram, stack, transpose, whiten, with_intercept
from .._numerics.saddlepoint import binned, two_sided
from .._sampling.base import Design
from .._study import Array, Study
from .._working.base import Cohort

_NORMAL_WITHIN = 1.8
"""Standard deviations, within which the normal tail serves."""
_FEWEST_DF = 10
_LEAST_NORMAL_SHARE = 1e-3
_CLIPPED_AT = 2.0
_REACH = 4.0
"""The sandwich of a skewed column is noisy, so its excess is held to this many times the clipped one's."""
_EVIDENCE = {True: 0.25, False: 1.25}
"""The z of unequal spread beyond which the sandwich comes in, by whether the model is linear. A linear
model says nothing about the variance, so it takes less."""


def why_no_score_test(study: Study, term: int, surrogate: bool) -> str | None:
    """None if the test applies to this coefficient."""
    covariates, units, response = study.covariates, study.selection.units, study.response
    others = np.delete(covariates.basis_index, term)
    reasons = {
        "surrogate=True": surrogate,
        "an expensive outcome": study.validated is not None,
        "a nested case-control design": study.selection.nested is not None,
        "clusters or a survey": units.clustered or units.clusters is not None or units.weights is not None,
        "data that lack part of the cohort": not units.complete,
        "several rows for a subject, or a subset": units.codes is not None or response.subject is not None,
        "subjects who had no chance of entering phase II": np.any(study.selection.prob == 0),
        "a model without an intercept": response.event is None and not covariates.intercept,
        "the intercept": covariates.intercept and term == 0,
        "a model in which another coefficient involves an expensive variable": others.any(),
        "an interaction": covariates.basis_index[term] and np.ptp(covariates.cheap[term]) > 0,
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


class Scores(NamedTuple):
    statistic: Array
    """(B,) the score over its standard deviation. NaN for a column that cannot be tested."""
    p_value: Array


class _Projection:
    """Weighted least squares on some columns (p, n), within baseline strata."""

    def __init__(self, columns: Array, weights: Array, baseline: Array | None) -> None:
        self._weights = weights[None] + 1e-9 * weights.mean()
        self._strata = None if baseline is None else Groups(np.unique(baseline, return_inverse=True)[1])
        columns = with_intercept(columns[None]) if baseline is None else self._centred(columns[None])
        whitener = whiten(gram(columns, self._weights), COLLINEAR * self._weights.sum())
        self._basis = (whitener @ columns)[0]
        self._dual = (self._basis * self._weights).T
        self.rank = int(self._basis.any(1).sum()) + (0 if self._strata is None else len(self._strata.sizes))

    def _centred(self, values: Array) -> Array:
        return values if self._strata is None else self._strata.centre(values, self._weights)

    def residuals(self, values: Array) -> Array:
        """Of (B, r, n) values."""
        flat = self._centred(values).reshape(-1, values.shape[-1])
        return (flat - flat @ self._dual @ self._basis).reshape(values.shape)

    def orthogonal(self, values: Array) -> Array:
        """(n,) values less the weights times a fit, so that their product with every column is zero."""
        return self._weights[0] * self.residuals((values / self._weights)[None])[0, 0]


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("...i,...i->...", first, second)


class NullModel:
    """The cohort's fit without coefficient `term`.

    The score is ``residual @ predicted + weighted @ error``: `predicted` is the tested column as the
    auxiliary ones predict it in the cohort, and `error` is the rest of it in phase II.
    """

    def __init__(self, cohort: Cohort, design: Design, term: int) -> None:
        family, m, self.weights = cohort.family, cohort.m, design.weights
        ones = np.ones((1, cohort.n))
        columns = np.delete(cohort.cheap[:1], term, axis=1)
        if not columns.size:
            columns = 0 * ones[None]
        fit = fit_weighted(family, columns, ones, intercept=cohort.intercept)
        self.slope, self._evidence = fit.curvature.slope[0], _EVIDENCE[isinstance(family, Linear)]
        # A Cox model's expected count is also its variance.
        mean = family.inverse_link(fit.eta[0])[0] if isinstance(family, Glm) else self.slope
        columns, baseline = fit.design[0, int(cohort.intercept) :], family.response.baseline
        self.cohort = _Projection(columns, self.slope, baseline)
        self.phase2 = _Projection(
            columns[:, :m], self.weights * self.slope[:m], None if baseline is None else baseline[:m]
        )
        self.residual = self.cohort.orthogonal(family.outcome - mean)
        weighted = self.phase2.orthogonal(self.weights * self.residual[:m])
        self.own = weighted / self.weights
        """Phase II's residuals, as if from a weighted fit of its own."""
        self.weighted = weighted * (self.residual @ self.residual) / (weighted @ self.own)
        self.m, self.nodes = m, _coupled(self.residual, self.weighted)
        self._powers = np.stack([power - power.mean() for power in (self.residual**2, self.residual)])

    def test(self, column: Array, auxiliary: Array) -> Scores:
        """For (B, m) values of the tested column, with their (B, q, n) auxiliary columns."""
        predicted, error, df = self._split(column, auxiliary)
        score = predicted @ self.residual + error @ self.weighted
        n, m = len(self.residual), self.m
        variance = (
            (self.residual @ self.residual) * _dot(predicted, predicted) / (n - self.cohort.rank)
            + 2 * (self.residual[:m] @ self.weighted) * _dot(predicted[:, :m], error) / m
            + (self.weighted @ self.weighted) * _dot(error, error) / df
        )
        variance += self._excess_variance(score, variance, predicted, error)
        z = np.where(df >= _FEWEST_DF, score / np.sqrt(variance), np.nan)
        p = 2 * ndtr(-np.abs(z))
        for k in np.flatnonzero(np.abs(z) > _NORMAL_WITHIN).tolist():
            p[k] = self._tail(z[k], predicted[k], error[k])
        return Scores(z, p)

    def _split(self, column: Array, auxiliary: Array) -> tuple[Array, Array, Array]:
        """`predicted` (B, n), `error` (B, m) and the latter's degrees of freedom."""
        m, residual, weighted = self.m, self.residual, self.weighted
        seen = auxiliary[..., :m]
        low, high = seen.min(-1, keepdims=True), seen.max(-1, keepdims=True)
        auxiliary = np.clip(auxiliary, low - (high - low) / 4, high + (high - low) / 4)
        auxiliary -= low
        column = column - column[:, :1]
        x, a = self.phase2.residuals(column[:, None])[:, 0], self.phase2.residuals(auxiliary[..., :m])
        # In units of its own size. NaN if the other covariates explain all of it.
        size = _dot(x, x)
        x /= np.sqrt(np.where(size > COLLINEAR * _dot(column, column), size, np.nan))[:, None]
        regressors = stack([self.own[None, None], a])
        sizes = np.pad(_dot(auxiliary[..., :m], auxiliary[..., :m]), ((0, 0), (1, 0)))
        root = whiten(gram(regressors, self.weights), COLLINEAR * sizes * self.weights.mean())
        slopes = apply(transpose(root) @ root, apply(regressors, self.weights * x))[:, 1:]
        predicted = self.cohort.residuals(combine(slopes, auxiliary)[:, None])[:, 0]
        error = x - combine(slopes, a)
        # An auxiliary's own relation to the outcome cancels between the parts, so it is not noise.
        first, second = _dot(predicted, predicted) / len(residual), _dot(error, error) / m
        first, second = first * (residual @ residual), second * (weighted @ weighted)
        shift = (predicted @ residual * second - error @ weighted * first) / (first + second)
        shift = shift[:, None] / (residual @ residual)
        predicted -= shift * residual
        return predicted, error + shift * self.own, m - self.phase2.rank - 2 * (slopes != 0).sum(1)

    def _excess_variance(self, score: Array, variance: Array, predicted: Array, error: Array) -> Array:
        """What a sandwich estimate adds, as far as the column's spread goes with that of the residuals."""
        m, inside = self.m, predicted[:, : self.m]
        whole = inside + error
        # Each subject's term of the score, less what the estimated effect explains of it.
        squares = predicted**2
        terms, information = self.residual * predicted, self.slope * squares
        terms[:, :m] += self.weighted * error
        information[:, :m] = self.slope[:m] * whole * (inside + self.weights * error)
        leverage = np.divide(information, information.sum(1, keepdims=True), out=information)
        terms -= leverage * score[:, None]
        terms /= np.subtract(1, leverage.clip(0, 0.5, out=leverage), out=leverage)
        terms *= terms
        sandwich = terms.sum(1)
        # As a t reference would, on Satterthwaite's degrees of freedom.
        widening = score**2 * (_dot(terms, terms) / sandwich**2 - 1 / terms.shape[1]) / 4
        # An effect on the mean enlarges skewed residuals, by `lean` for each unit. That is no excess.
        parts = (
            (self.residual, squares.mean(1)),
            (self.weighted, _dot(error, error) / m),
        )
        lean = sum(size * (r**2 @ r) / (r @ r) for r, size in parts) / (parts[0][1] + parts[1][1])
        score_of_square = squares @ self.residual + (whole**2 - inside**2) @ self.weighted
        excess = sandwich + widening - variance - lean * score_of_square
        z, relative = self._unequal_spread(predicted, whole, lean)
        return np.clip(z - self._evidence, 0, 1) * np.clip(excess, 0, _REACH * abs(relative) * variance)

    def _unequal_spread(self, predicted: Array, whole: Array, lean: Array) -> tuple[Array, Array]:
        """The squared residuals' relation to the squared column: as z, and as a share of the variance."""
        m, residual, weighted = self.m, self.residual, self.weighted
        # A few outliers are what the saddlepoint describes, so they are no evidence.
        limit = _CLIPPED_AT * np.sqrt(_dot(whole, whole) / m)[:, None]
        predicted = np.clip(predicted, -limit, limit)
        inside = predicted[:, :m]
        error = np.clip(whole, -limit, limit) - inside
        lean, squares = lean[:, None], predicted**2
        # The squared residuals less `lean` times the residuals, kept as a product to spare a pass.
        mix, powers = np.hstack([np.ones_like(lean), -lean]), self._powers
        rest = np.stack([weighted * (weighted - lean), 2 * weighted * (residual[:m] - lean)], axis=1)
        outcome = stack([(mix @ powers[:, :m])[:, None], rest - rest.mean(-1, keepdims=True)])
        column = np.stack([squares[:, :m], error**2, inside * error], axis=1)
        total = _dot(mix, squares[:, m:] @ powers[:, m:].T) + _dot(outcome, column).sum(1)
        # The total's variance, were the columns permuted among the subjects.
        column -= column.mean(-1, keepdims=True)
        noise = (outcome @ transpose(outcome) * (column @ transpose(column))).sum((1, 2)) / m
        mean = squares.mean(1)
        spread = _dot(squares, squares) / len(residual) - mean**2
        noise += _dot(mix @ (powers[:, m:] @ powers[:, m:].T), mix) * spread
        variance = (residual @ residual) * mean + (weighted @ weighted) * (error**2).mean(1)
        return total / np.sqrt(np.maximum(noise, 1e-300)), total / variance

    def _tail(self, z: float, predicted: Array, error: Array) -> float:
        """Each subject keeps its column, and draws its residual from the cohort's."""
        chances, nodes = self.nodes
        covariance = gram(nodes[None], chances)[0]
        sides = np.zeros((2, len(predicted)))
        sides[0], sides[1, : self.m] = predicted, error
        counts, means = binned(np.sqrt(covariance.diagonal()) @ sides, sides)
        values, variance = means.T @ nodes, float((covariance * (sides @ sides.T)).sum())
        # What the bins lose is small for each subject, and so about normal in all.
        normal = max(variance - counts @ values**2 @ chances, _LEAST_NORMAL_SHARE * variance)
        return two_sided(z * np.sqrt(variance), values, chances, counts, normal)


def _coupled(first: Array, second: Array) -> tuple[Array, Array]:
    """Chances (K,) and values (2, K) of a pair with these two distributions, matched by quantile."""
    bins = [binned(values, values[None]) for values in (first, second)]
    edges = [np.cumsum(counts) / counts.sum() for counts, _ in bins]
    joint = np.union1d(*edges)
    nodes = [means[0, np.searchsorted(own, joint)] for (_, means), own in zip(bins, edges, strict=True)]
    return np.diff(joint, prepend=0.0), np.array(nodes)


def score_test(cohort: Cohort, design: Design, term: int) -> Scores:
    """For a cohort that is a batch of one."""
    null = NullModel(cohort, design, term)
    return null.test(cohort.observed[:, term], cohort.predictors[:, cohort.auxiliary])

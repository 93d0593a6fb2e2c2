"""The score test of one coefficient, with a saddlepoint tail. docs/scan.md gives the method.

One fit without the tested column serves any number of such columns, for which the rest is matrix products.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._families.glm import Glm
from .._families.linear import Linear
from .._families.weighted import fit_weighted
from .._numerics.blocks import Block
from .._numerics.groups import Groups
from .._numerics.linalg import COLLINEAR, apply, combine, gram, stack, transpose, whiten, with_intercept
from .._numerics.saddlepoint import binned, two_sided
from .._sampling.base import Design
from .._study import Array, Study
from .._working.base import Cohort
from .reach import clipped

_NORMAL_WITHIN = 1.8
"""Standard deviations, within which the normal tail serves."""
_FEWEST_DF = 10
_LEAST_NORMAL_SHARE = 1e-3
_CLIPPED_AT = 2.0
_REACH = 12.0
"""The sandwich of a skewed column is noisy, so its excess is held to this many times the clipped one's."""
_EVIDENCE = {True: 0.5, False: 1.75}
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
    """Weighted least squares on some columns (p, n), within baseline strata. `weights` are (B or 1, n)."""

    def __init__(self, columns: Array, weights: Array, slope: Array, baseline: Array | None) -> None:
        present, weights = weights > 0, weights * slope
        total = weights.sum(-1, keepdims=True)
        self._weights = weights + 1e-9 * present * total / present.sum(-1, keepdims=True)
        self._strata = None if baseline is None else Groups(np.unique(baseline, return_inverse=True)[1])
        columns = with_intercept(columns[None]) if baseline is None else self._centred(columns[None])
        whitener = whiten(gram(columns, self._weights), COLLINEAR * total)
        self._basis = whitener @ columns
        self.rank = self._basis.any(-1).sum(-1)
        if self._strata is not None:
            self.rank += (self._strata.totals(1.0 * present) > 0).sum(-1)

    def _centred(self, values: Array) -> Array:
        return values if self._strata is None else self._strata.centre(values, self._weights)

    def residuals(self, values: Array) -> Array:
        """Of (B, r, n) values."""
        rows = self._centred(values).reshape(len(self._basis), -1, values.shape[-1])
        fitted = (rows * self._weights[:, None]) @ transpose(self._basis) @ self._basis
        return np.subtract(rows, fitted, out=fitted).reshape(values.shape)

    def orthogonal(self, values: Array) -> Array:
        """(B, n) values less the weights times a fit, so that their product with every column is zero."""
        ratios = np.divide(values, self._weights, out=np.zeros_like(self._weights), where=self._weights > 0)
        return self._weights * self.residuals(ratios[:, None])[:, 0]


def _dot(first: Array, second: Array) -> Array:
    return (first[..., None, :] @ second[..., None])[..., 0, 0]


class NullModel:
    """The cohort's fit without coefficient `term`. Its arrays are over the rows."""

    def __init__(self, cohort: Cohort, term: int) -> None:
        family, ones = cohort.family, np.ones((1, cohort.n))
        columns = np.delete(cohort.cheap[:1], term, axis=1)
        if not columns.size:
            columns = 0 * ones[None]
        fit = fit_weighted(family, columns, ones, intercept=cohort.intercept)
        self._slope, self.evidence = fit.curvature.slope, _EVIDENCE[isinstance(family, Linear)]
        # A Cox model's expected count is also its variance.
        mean = family.inverse_link(fit.eta)[0] if isinstance(family, Glm) else self._slope
        self._columns, self._baseline = fit.design[0, int(cohort.intercept) :], family.response.baseline
        self.cohort = self.projection(ones)
        self.residual = self.cohort.orthogonal(family.outcome - mean)

    def projection(self, weights: Array) -> _Projection:
        """On the first rows, as many as there are weights."""
        rows = slice(weights.shape[-1])
        baseline = None if self._baseline is None else self._baseline[rows]
        return _Projection(self._columns[:, rows], weights, self._slope[:, rows], baseline)


class Tester:
    """The test under a design. Its arrays are (B or 1, units).

    The score is ``residual @ predicted + weighted @ error``: `predicted` is the tested column as the
    auxiliary ones predict it in the cohort, and `error` is the rest of it in phase II.
    """

    def __init__(self, null: NullModel, design: Design) -> None:
        self._null, self._frame, self.m, self.weights = null, design.frame, design.m, design.weights
        weights = design.row_weights
        self._rows, self._phase2 = slice(weights.shape[-1]), null.projection(weights)
        self.residual = self._frame.cohort.sums(null.residual)
        self._size = float(null.residual[0] @ null.residual[0])
        weighted = self._frame.phase2.sums(self._phase2.orthogonal(weights * null.residual[:, self._rows]))
        self.own = weighted / self.weights
        """Phase II's residuals, as if from a weighted fit of its own."""
        self.weighted = weighted * (self._size / _dot(weighted, self.own))[:, None]
        self._weighted_size = _dot(self.weighted, self.weighted)
        self._skews = [_dot(r**2, r) / _dot(r, r) for r in (self.residual, self.weighted)]
        powers = np.stack([self.residual**2, self.residual], axis=1)
        self._inner, self._outer = np.split(powers - powers.mean(-1, keepdims=True), [self.m], axis=-1)
        self._outer_products = self._outer @ transpose(self._outer)
        self._nodes: dict[int, tuple[Array, Array]] = {}

    def __call__(self, column: Array, auxiliary: Array) -> Scores:
        """For the tested column (B, rows of phase II), with its auxiliary columns (B, q, rows)."""
        predicted, error, df = self._split(column, auxiliary)
        score = _dot(predicted, self.residual) + _dot(error, self.weighted)
        n, m = predicted.shape[-1], self.m
        variance = (
            self._size * _dot(predicted, predicted) / (n - self._null.cohort.rank)
            + 2 * _dot(self.residual[:, :m], self.weighted) * _dot(predicted[:, :m], error) / m
            + self._weighted_size * _dot(error, error) / df
        )
        variance += self._excess_variance(variance, predicted, error)
        z = np.where(df >= _FEWEST_DF, score / np.sqrt(variance), np.nan)
        p = 2 * ndtr(-np.abs(z))
        for k in np.flatnonzero(np.abs(z) > _NORMAL_WITHIN).tolist():
            p[k] = self._tail(k, z[k], predicted[k], error[k])
        return Scores(z, p)

    def _split(self, column: Array, auxiliary: Array) -> tuple[Array, Array, Array]:
        """`predicted` (B, n), `error` (B, m) and the latter's degrees of freedom."""
        m, residual, weighted, measured = self.m, self.residual, self.weighted, self._frame.phase2.sums
        seen = measured(auxiliary[..., self._rows])
        auxiliary = clipped(auxiliary, seen)
        auxiliary -= seen[..., :1]
        both = stack([(column - measured(column)[:, :1])[:, None], auxiliary[..., self._rows]])
        sizes = _dot(*[measured(both)] * 2)
        both = measured(self._phase2.residuals(both))
        x, a = both[:, 0], both[:, 1:]
        # In units of its own size. NaN if the other covariates explain all of it.
        size = _dot(x, x)
        x = x / np.sqrt(np.where(size > COLLINEAR * sizes[:, 0], size, np.nan))[:, None]

        regressors, sizes[:, 0] = stack([self.own[:, None], a]), 0.0
        root = whiten(gram(regressors, self.weights), COLLINEAR * sizes * self.weights.mean())
        slopes = apply(transpose(root) @ root, apply(regressors, self.weights * x))[:, 1:]
        predicted = self._null.cohort.residuals(combine(slopes, auxiliary)[:, None])[:, 0]
        predicted, error = self._frame.cohort.sums(predicted), x - combine(slopes, a)

        # An auxiliary's own relation to the outcome cancels between the parts, so it is not noise.
        first = _dot(predicted, predicted) / predicted.shape[-1] * self._size
        second = _dot(error, error) / m * self._weighted_size
        shift = (_dot(predicted, residual) * second - _dot(error, weighted) * first) / (first + second)
        shift = shift[:, None] / self._size
        predicted -= shift * residual
        return predicted, error + shift * self.own, m - self._phase2.rank - 2 * (slopes != 0).sum(1)

    def _excess_variance(self, variance: Array, predicted: Array, error: Array) -> Array:
        """What a sandwich estimate adds, as far as the column's spread goes with that of the residuals."""
        m, inside = self.m, predicted[:, : self.m]
        whole, sizes = (
            inside + error,
            (_dot(predicted, predicted) / predicted.shape[-1], _dot(error, error) / m),
        )
        # An effect on the mean enlarges skewed residuals, by `lean` for each unit. That is no excess.
        lean = (sizes[0] * self._skews[0] + sizes[1] * self._skews[1]) / (sizes[0] + sizes[1])
        z, relative = self._unequal_spread(predicted, whole, lean)
        share, added = np.clip(z - self._null.evidence, 0, 1), np.zeros_like(variance)
        if len(members := np.flatnonzero(share > 0)):
            arrays = self.residual, self.weighted, lean, predicted, error
            added[members] = _sandwich(*map(Block(members).batch, arrays)) - variance[members]
        return share * np.clip(added, 0, _REACH * abs(relative) * variance)

    def _unequal_spread(self, predicted: Array, whole: Array, lean: Array) -> tuple[Array, Array]:
        """The squared residuals' relation to the squared column: as z, and as a share of the variance."""
        m, weighted, inner, outer = self.m, self.weighted, self._inner, self._outer
        # A few outliers are what the saddlepoint describes, so they are no evidence.
        limit = _CLIPPED_AT * np.sqrt(_dot(whole, whole) / m)[:, None]
        squares = np.clip(predicted, -limit, limit)
        inside = squares[:, :m].copy()
        error, lean = np.clip(whole, -limit, limit) - inside, lean[:, None]
        squares *= squares
        # The squared residuals less `lean` times the residuals, kept as a product to spare a pass.
        mix = np.hstack([np.ones_like(lean), -lean])
        rest = np.stack([weighted * (weighted - lean), 2 * weighted * (self.residual[:, :m] - lean)], axis=1)
        outcome = stack([mix[:, None] @ inner, rest - rest.mean(-1, keepdims=True)])
        column = np.stack([squares[:, :m], error**2, inside * error], axis=1)
        total = _dot(mix, apply(outer, squares[:, m:])) + _dot(outcome, column).sum(1)

        # The total's variance, were the columns permuted among the subjects.
        column -= column.mean(-1, keepdims=True)
        noise = (outcome @ transpose(outcome) * (column @ transpose(column))).sum((1, 2)) / m
        mean = squares.mean(1)
        spread = _dot(squares, squares) / squares.shape[-1] - mean**2
        noise += _dot(apply(self._outer_products, mix), mix) * spread
        variance = self._size * mean + self._weighted_size * (error**2).mean(1)
        return total / np.sqrt(np.maximum(noise, 1e-300)), total / variance

    def _tail(self, member: int, z: float, predicted: Array, error: Array) -> float:
        """Each subject keeps its column, and draws its residual from the cohort's."""
        if (k := min(member, len(self.weighted) - 1)) not in self._nodes:
            self._nodes[k] = _coupled(self.residual[k], self.weighted[k])
        chances, nodes = self._nodes[k]
        covariance = gram(nodes[None], chances)[0]
        sides = np.zeros((2, len(predicted)))
        sides[0], sides[1, : self.m] = predicted, error
        counts, means = binned(np.sqrt(covariance.diagonal()) @ sides, sides)
        values, variance = means.T @ nodes, float((covariance * (sides @ sides.T)).sum())
        # What the bins lose is small for each subject, and so about normal in all.
        normal = max(variance - counts @ values**2 @ chances, _LEAST_NORMAL_SHARE * variance)
        return two_sided(z * np.sqrt(variance), values, chances, counts, normal)


def _sandwich(residual: Array, weighted: Array, lean: Array, predicted: Array, error: Array) -> Array:
    """The sum of each subject's squared term of the score, less what an effect on the mean explains."""
    m = error.shape[-1]
    terms, inside = residual * predicted, predicted[:, :m]
    terms[:, :m] += weighted * error
    score_of_square = _dot(predicted**2, residual) + _dot((inside + error) ** 2 - inside**2, weighted)
    return _dot(terms, terms) - lean * score_of_square


def _coupled(first: Array, second: Array) -> tuple[Array, Array]:
    """Chances (K,) and values (2, K) of a pair with these two distributions, matched by quantile."""
    bins = [binned(values, values[None]) for values in (first, second)]
    edges = [np.cumsum(counts) / counts.sum() for counts, _ in bins]
    joint = np.union1d(*edges)
    nodes = [means[0, np.searchsorted(own, joint)] for (_, means), own in zip(bins, edges, strict=True)]
    return np.diff(joint, prepend=0.0), np.array(nodes)


def score_test(cohort: Cohort, design: Design, term: int) -> Scores:
    """For a cohort that is a batch of one."""
    test = Tester(NullModel(cohort, term), design)
    return test(cohort.observed[:, term], cohort.predictors[:, cohort.auxiliary])

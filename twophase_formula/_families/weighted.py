"""The weighted fit of any family."""

from dataclasses import dataclass, replace

import numpy as np

from .._numerics.caching import cached
from .._numerics.linalg import Scaling, apply, combine, transpose, whiten
from .._numerics.newton import Maximum, maximise, maximise_with_rescue
from .._study import Array
from .base import Curvature, Family


@dataclass(frozen=True)
class WeightedFit:
    """A batch of fits. Everything but `coefficients` is in the orthonormal basis of `scaling`."""

    family: Family
    scaling: Scaling
    design: Array
    weights: Array
    maximum: Maximum

    @property
    def theta(self) -> Array:
        return self.maximum.theta

    @property
    def coefficients(self) -> Array:
        return apply(self.scaling.to_raw, self.theta)

    @property
    def ok(self) -> Array:
        """(B,) the maximum exists and no column is redundant."""
        return self.maximum.ok & self.scaling.kept.all(-1)

    @cached
    def eta(self) -> Array:
        return self.family.with_offset(combine(self.theta, self.design))

    @cached
    def root(self) -> Array:
        """``root' @ root`` is the inverse of the information."""
        return whiten(self.maximum.information)

    @cached
    def scores(self) -> Array:
        return self.family.scores(self.design, self.weights, self.theta)

    @cached
    def influence(self) -> Array:
        """(B, p, m): the estimate's error is about the weighted sum of these."""
        return transpose(self.root) @ self.root @ self.scores

    @property
    def one_step(self) -> Array:
        """`theta` after one more Newton step, which moves it only if it is not the maximum."""
        return self.theta + apply(self.influence, self.weights)

    @cached
    def leverage(self) -> Array:
        return self.family.leverage(self.design, self.weights, self.theta, self.root)

    @cached
    def curvature(self) -> Curvature:
        return self.family.curvature(self.design, self.weights, self.theta)

    def refitted(self, weights: Array, family: Family | None = None) -> "WeightedFit":
        """The fit of the same columns, in the same basis, under other weights."""
        family = family or self.family
        maximum = maximise(family.objective(self.design, weights), self.theta, self.scaling.kept, family.unit)
        return replace(self, family=family, weights=weights, maximum=maximum)


def fit_weighted(
    family: Family, columns: Array, weights: Array, *, intercept: bool, rescue: bool = False
) -> WeightedFit:
    """Fit columns (B, p, n) with weights (B, n). Redundant columns get a coefficient of zero."""
    scaling = Scaling.of(
        columns, weights * family.shares, intercept=intercept, centred=family.shift_invariant
    )
    design = scaling.standardise(columns)
    start = np.zeros(design.shape[:2])
    if intercept:
        start[:, 0] = family.null_intercept(weights)
    objective = family.objective(design, weights)
    if rescue:
        maximum = maximise_with_rescue(objective, start, scaling.kept, weights, family.unit)
    else:
        maximum = maximise(objective, start, scaling.kept, family.unit)
    return WeightedFit(family, scaling, design, weights, maximum)


def fit_at(
    family: Family, columns: Array, weights: Array, coefficients: Array, *, intercept: bool
) -> WeightedFit:
    """The same record at given coefficients, which need not maximise the likelihood."""
    scaling = Scaling.of(
        columns, weights * family.shares, intercept=intercept, centred=family.shift_invariant
    )
    design, theta = scaling.standardise(columns), scaling.from_raw(coefficients)
    information = family.objective(design, weights)(theta).information
    usable = np.isfinite(information.sum((1, 2)))
    return WeightedFit(family, scaling, design, weights, Maximum(theta, information, usable, ~usable))

"""The "kernel" working model: the paper's equation (4), with sampling weights.

Phase II's expensive values and everyone's conditioning variables are binned, and the table of counts is
smoothed one axis at a time, so the cost is linear in the cohort.
"""

import math
from collections.abc import Mapping

import numpy as np

from .._numerics.blocks import Block, stored_if_small
from .._numerics.linalg import Scaling, combine, stack, transpose
from .._study import Array
from .base import ModelFailure, Sample, WorkingModel
from .binning import Binned, corners, share_matrix
from .expected import ExpectedScore
from .parametric import dummies
from .posterior import FixedSupport, Prior

_MOST_SMOOTHED = 2
_KNOTS_PER_BANDWIDTH = 5
_MOST_CELLS = 2**17
_MOST_KNOTS = 1024
_ETA_STEP = 0.12
_MOST_POINTS = 256
_FLOOR = 1e-6
"""Added to every kernel weight, so that a subject far from all donors gets the marginal distribution."""


def _silverman(values: Array, dimension: int) -> float:
    low, high = np.quantile(values, [0.25, 0.75])
    sd = values.std(ddof=1)
    return float(0.9 * (min(sd, (high - low) / 1.34) or sd) * len(values) ** (-1 / (dimension + 4)))


def _indices(sample: Sample) -> Array:
    """(at most 2, n) linear summaries of the predictors, from a regression of the expensive variables.

    For one expensive column these are the cheap and the auxiliary part of its prediction. For several,
    they are the first two canonical variates.
    """
    cohort, share = sample.cohort, sample.weights / sample.weights.sum()
    discrete, continuous = cohort.split_variables()
    levels = dummies([cohort.values[v] for v in discrete], [cohort.n_levels[v] for v in discrete], cohort.m)
    targets = stack([levels, *(cohort.values[v][:, None] for v in continuous)])
    targets = Scaling.of(targets, share, intercept=False, centred=True).standardise(targets)
    scaling = Scaling.of(cohort.predictors[..., : cohort.m], share, intercept=False, centred=True)
    design = scaling.standardise(cohort.predictors)
    directions = np.linalg.svd((targets * share) @ transpose(design[..., : cohort.m]), full_matrices=False)[2]
    if targets.shape[1] > 1:
        return (directions[:, :_MOST_SMOOTHED] @ design)[0]
    slopes = (directions @ scaling.whitener)[0] * np.stack([~cohort.auxiliary, cohort.auxiliary])
    return slopes @ (cohort.predictors[0] - scaling.centre.T)


def _support_axes(sample: Sample) -> list[Binned]:
    """Phase II's expensive values, on grids fine enough for the outcome density."""
    cohort, original = sample.cohort, sample.original
    _, continuous = cohort.split_variables()
    expensive = combine(original.coefficients * (cohort.basis_index > 0), cohort.observed)
    steps = np.ptp(expensive) / (_ETA_STEP * cohort.family.density_width(original.eta, sample.weights))
    most = max(int(_MOST_POINTS ** (1 / max(len(continuous), 1))), 2)
    size = min(max(math.ceil(steps) + 1, 12 if cohort.affine else 48), most, 128)
    return [
        Binned.exact(values[0]) if levels else Binned.of(values[0], size)
        for values, levels in zip(cohort.values, cohort.n_levels, strict=True)
    ]


class _Smoother:
    """Everything about the kernel estimate that does not depend on the weights."""

    def __init__(self, sample: Sample, columns: Array, bandwidths: list[float], groups: Binned) -> None:
        self.n, self.m = sample.cohort.n, sample.cohort.m
        self.axes, self.own = [groups], np.ones(self.m)
        self.kernels: list[Array] = []
        most = min(int((_MOST_CELLS / len(groups.knots)) ** (1 / max(len(columns), 1))), _MOST_KNOTS)
        for column, bandwidth in zip(columns, bandwidths, strict=True):
            self._add_axis(column, bandwidth, max(most, 2))
        self.shape = tuple(len(axis.knots) for axis in self.axes)

        support = _support_axes(sample)
        knots = [axis.knots for axis in support]
        points, point_shares = corners(support, slice(None))
        used, points = np.unique(points, return_inverse=True)
        points = points.reshape(point_shares.shape)
        positions = np.unravel_index(used, [len(k) for k in knots])
        self.values = [k[at].astype(float)[None, :, None] for k, at in zip(knots, positions, strict=True)]
        self.size = len(used)
        if self.size * math.prod(self.shape) > 2**25:
            raise ModelFailure("the expensive variables take too many distinct combinations of values")
        self.points = share_matrix(points, point_shares, self.size)
        cells, shares = corners(self.axes, slice(0, self.m))
        self.donors = share_matrix(
            (cells[:, :, None] * self.size + points[:, None]).reshape(self.m, -1),
            (shares[:, :, None] * point_shares[:, None]).reshape(self.m, -1),
            math.prod(self.shape) * self.size,
        ).T

    def _add_axis(self, column: Array, bandwidth: float, most: int) -> None:
        seen = column[: self.m]
        column = np.clip(column, seen.min() - 7 * bandwidth, seen.max() + 7 * bandwidth)
        axis = Binned.of(column, min(math.ceil(_KNOTS_PER_BANDWIDTH * np.ptp(column) / bandwidth) + 2, most))
        variance, height = bandwidth**2, 1.0
        if axis.upper_share is not None:
            # Binning donors and recipients smooths a little by itself.
            variance = max(variance - (axis.knots[1] - axis.knots[0]) ** 2 / 3, variance / 4)
            height = bandwidth / math.sqrt(variance)
        kernel = height * np.exp(-((axis.knots[:, None] - axis.knots) ** 2) / (2 * variance))
        kernel[kernel < 1e-30] = 0.0
        if axis.upper_share is not None:
            share = axis.upper_share[: self.m]
            self.own *= kernel[0, 0] - 2 * share * (1 - share) * (kernel[0, 0] - kernel[0, 1])
        self.axes.append(axis)
        self.kernels.append(kernel)

    def table(self, weights: Array) -> Array:
        """(cells, K) the kernel-weighted count of donors at each support point, for one set of weights."""
        table = self.donors @ weights
        for position, kernel in enumerate(self.kernels, start=1):
            table = kernel @ table.reshape(math.prod(self.shape[:position]), len(kernel), -1)
        return table.reshape(-1, self.size) + _FLOOR * (weights @ self.points)

    def prior(self, weights: Array) -> Prior:
        tables = [self.table(w) for w in weights]

        def log_weights(block: Block) -> Array:
            draws = np.arange(len(weights))[block.draws]
            first, last, _ = block.rows.indices(self.n)
            recipients = share_matrix(*corners(self.axes, block.rows), len(tables[0]))
            counts = np.stack([(recipients @ tables[b]).T for b in draws])
            if first < self.m:
                # A subject is not its own donor.
                donors = slice(first, min(last, self.m))
                own = weights[draws, donors] * (self.own[donors] + _FLOOR)
                counts[..., : donors.stop - first] -= own[:, None] * self.points[donors].toarray().T
            return np.log(np.maximum(np.ascontiguousarray(counts), 1e-12))

        cells = len(weights) * self.size * self.n
        return FixedSupport(self.values, stored_if_small(log_weights, cells), self.size)


class KernelModel(ExpectedScore):
    """Two-valued predictors are matched exactly and the others smoothed.

    More than two predictors would leave too few neighbours, so they are first reduced to two indices.
    """

    batches_studies = False
    points = 200

    def __init__(
        self,
        name: str,
        terms: tuple[str, ...],
        bandwidth: float | Mapping[int, float] | None,
        smoother: _Smoother | None = None,
    ) -> None:
        super().__init__(name, terms)
        self.bandwidth, self._smoother = bandwidth, smoother

    def _build(self, sample: Sample) -> _Smoother:
        m = sample.cohort.m
        given = self.bandwidth if isinstance(self.bandwidth, Mapping) else {}
        columns = {
            j: column for j, column in enumerate(sample.cohort.predictors[0]) if np.ptp(column[:m]) > 0
        }
        if len(columns) > _MOST_SMOOTHED:
            if given:
                raise ModelFailure("bandwidths can be given by name for at most two conditioning variables")
            columns = {j: index for j, index in enumerate(_indices(sample)) if np.ptp(index[:m]) > 1e-8}
        groups, smoothed = Binned.exact(np.zeros(sample.cohort.n)), {}
        for j, column in columns.items():
            top = column == column.max()
            if j not in given and (top | (column == column.min())).all():
                groups = Binned.exact(2 * groups.lower + top)
            else:
                smoothed[j] = column
        bandwidths = [
            self.bandwidth * column[:m].std(ddof=1)
            if isinstance(self.bandwidth, float)
            else given.get(j) or _silverman(column[:m], len(smoothed))
            for j, column in smoothed.items()
        ]
        return _Smoother(sample, np.array(list(smoothed.values())), bandwidths, groups)

    def anchored(self, sample: Sample) -> WorkingModel:
        return KernelModel(self.name, self.terms, self.bandwidth, self._build(sample.by_subject()))

    def prior(self, sample: Sample) -> Prior:
        return (self._smoother or self._build(sample)).prior(sample.weights)

"""A prior in which the discrete variables have probabilities and the continuous ones are normal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri

from .._families.base import Law
from .._numerics.blocks import Block
from .._numerics.linalg import COLLINEAR, diagonal, gram, transpose, whiten
from .._study import Array
from .base import Cohort
from .posterior import Prior, Support

_GRID_POINTS = 61
_GRID_REACH = 5.0
_SCATTERED_POINTS = 256


@cache
def normal_grid(dimension: int) -> tuple[Array, Array]:
    """Points (d, K, 1) and log weights (K, 1) of a standard normal, for integrands that may be rough."""
    if dimension == 1:
        points = np.linspace(-_GRID_REACH, _GRID_REACH, _GRID_POINTS)[:, None]
        return points[None], -(points**2) / 2
    from scipy.stats import qmc

    cells = qmc.Sobol(dimension, scramble=False).random(_SCATTERED_POINTS)
    return ndtri(cells.T + 0.5 / _SCATTERED_POINTS)[..., None], np.zeros((_SCATTERED_POINTS, 1))


def level_combinations(cohort: Cohort) -> Array:
    """(discrete variables, C) the combinations of codes seen in phase II; one empty one if there are none."""
    discrete, _ = cohort.split_variables()
    if not discrete:
        return np.zeros((0, 1), dtype=int)
    codes = np.broadcast_arrays(*(cohort.values[v] for v in discrete))
    return np.unique(np.stack([c.ravel() for c in codes]).astype(int), axis=1)


def residual_root(residuals: Array, values: Array, weights: Array) -> Array:
    """(B, d, d) a square root of the weighted covariance of the (B, d, m) residuals of `values`."""
    covariance = gram(residuals, weights / weights.sum(-1, keepdims=True))
    floor = np.maximum(COLLINEAR * diagonal(covariance), 1e-20 * values.var(-1))
    return covariance @ transpose(whiten(covariance, floor))


@dataclass
class NormalMixture(Prior):
    """Arrays are built as (B, combination, node, subject), and the middle axes then merged."""

    cohort: Cohort
    combinations: Array
    log_probabilities: Callable[[Block], Array] | None = None
    """Gives (B, C, n); None without discrete variables."""
    means: Array | None = None
    """(B, d, n); None without continuous variables."""
    shifts: Array | None = None
    """(B, d, C), added to the means in each combination."""
    root: Array | None = None
    """(B, d, d)"""

    def __post_init__(self) -> None:
        self._discrete, self._continuous = self.cohort.split_variables()
        dimension = len(self._continuous)
        nodes = 1 if not dimension else len(Law.rule[0] if self.cohort.affine else normal_grid(dimension)[1])
        self.size = self.combinations.shape[1] * nodes

    def normal(self) -> tuple[Array, Array] | None:
        if self.means is None or self.root is None or len(self.cohort.values) > 1:
            return None
        return self.means, self.root

    def _flatten(self, array: Array, nodes: int) -> Array:
        array = array.reshape((1,) * (4 - array.ndim) + array.shape)
        shape = (len(array), self.combinations.shape[1], nodes, array.shape[-1])
        return (array if array.shape == shape else np.broadcast_to(array, shape)).reshape(
            len(array), -1, array.shape[-1]
        )

    def _values(self, continuous: Sequence[Array], nodes: int) -> list[Array]:
        codes = [row.astype(float)[:, None, None] for row in self.combinations]
        by_position = dict(zip(self._discrete + self._continuous, [*codes, *continuous], strict=True))
        return [self._flatten(by_position[v], nodes) for v in range(len(by_position))]

    def support(self, block: Block, predictor: Callable[[Sequence[Array]], Array], law: Law) -> Support:
        continuous: list[Array] = []
        log_weights = np.zeros((1, 1))
        if self.means is not None and self.root is not None:
            centres, root = block.of(self.means)[:, :, None], block.batch(self.root)
            if self._discrete and self.shifts is not None:
                centres = centres + block.batch(self.shifts)[..., None]
            centres = centres.swapaxes(0, 1)[:, :, :, None]
            if self.cohort.affine:
                steps, log_weights = self._along_eta(centres, root, block, predictor, law)
                if not self._discrete:
                    origin = list(centres[:, :, 0])
                    return Support(list(steps[:, :, 0]), self._flatten(log_weights, steps.shape[-2]), origin)
                continuous = list(centres + steps)
            else:
                continuous, log_weights = self._on_grid(centres, root, block)
        nodes = log_weights.shape[-2]
        if self.log_probabilities is not None:
            log_weights = log_weights + self.log_probabilities(block)[:, :, None]
        return Support(self._values(continuous, nodes), self._flatten(log_weights, nodes))

    def _along_eta(
        self,
        centres: Array,
        root: Array,
        block: Block,
        predictor: Callable[[Sequence[Array]], Array],
        law: Law,
    ) -> tuple[Array, Array]:
        """Steps from the centres, and their log weights.

        When eta is affine in X, one integral suffices in any dimension: along the line of E(X | eta).
        """
        columns = root.transpose(2, 1, 0)[..., None, None, None]

        def profile() -> tuple[Array, Array]:
            mean = predictor(self._values(list(centres), 1))
            slopes = [predictor(self._values(list(centres + column), 1)) - mean for column in columns]
            return mean[:, :, None], np.stack(slopes)[:, :, :, None]

        if len(columns) == 1:

            def signed() -> tuple[Array, Array]:
                mean, slopes = profile()
                return mean, slopes[0]

            z, log_weights = law.nodes(signed, block)
            return columns[0] * z, log_weights
        mean, slopes = profile()
        sd = np.sqrt((slopes**2).sum(0))
        directions = (columns * (slopes / np.where(sd > 0, sd, 1.0))[:, None]).sum(0)
        z, log_weights = law.nodes(lambda: (mean, sd), block)
        return directions * z, log_weights

    def _on_grid(self, centres: Array, root: Array, block: Block) -> tuple[list[Array], Array]:
        """Points are held to the range of phase II, beyond which splines and logarithms mean nothing."""
        points, log_weights = normal_grid(len(centres))
        spread = (root @ points[..., 0]).swapaxes(0, 1)[:, :, None, :, None]
        result = []
        for v, value in zip(self._continuous, centres + spread, strict=True):
            seen = block.batch(self.cohort.values[v])[:, None, None]
            result.append(np.clip(value, seen.min(-1, keepdims=True), seen.max(-1, keepdims=True)))
        return result, log_weights

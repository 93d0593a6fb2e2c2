"""phi* under a distribution of the expensive variables that is given, not estimated."""

from collections.abc import Sequence

import numpy as np

from .._study import Array
from .base import Sample
from .expected import ExpectedScore
from .posterior import FixedSupport, Prior


class KnownModel(ExpectedScore):
    """`values` and `weights` are (K, n) or (K, 1)."""

    batches_studies = False

    def __init__(self, name: str, terms: tuple[str, ...], values: Sequence[Array], weights: Array) -> None:
        super().__init__(name, terms)
        logs = np.log(weights, out=np.full(weights.shape, -np.inf), where=weights > 0)[None]
        self._prior = FixedSupport(
            [value[None] for value in values], lambda block: block.of(logs), len(weights)
        )

    def prior(self, sample: Sample) -> Prior:
        return self._prior

"""What an analysis of a batch finds. Checks read it, and results are made from it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from .._families.weighted import WeightedFit
from .._options.keywords import Options
from .._sampling.base import Design
from .._study import Array
from .._update.analytic import Update
from .._update.estimate import ChiSquared, Estimate
from .setup import Setup


class WorkingEstimates(NamedTuple):
    terms: list[str]
    phase2: Array
    cohort: Array
    penalty: float


class OnDemand(Mapping[str, Estimate]):
    """Estimates that are found when first asked for. Most analyses never ask for each model's own."""

    def __init__(self, names: Iterable[str], find: Callable[[str], Estimate]) -> None:
        self._names, self._find = list(names), cache(find)

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._names:
            raise KeyError(name)
        with np.errstate(all="ignore"):
            return self._find(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class Regression(NamedTuple):
    """The outcome model behind an analysis."""

    setup: Setup
    fit: WeightedFit


@dataclass
class Analysis:
    terms: Sequence[str]
    options: Options
    design: Design
    original: Estimate
    update: Update
    regression: Regression | None = None
    """None for estimators that the user wrote."""
    alone: Mapping[str, Estimate] = field(default_factory=dict)
    usable: dict[str, Array] = field(default_factory=dict)
    """(B,) for each working model: the members in which it did not fail."""
    failures: dict[str, str] = field(default_factory=dict)
    check: ChiSquared | None = None
    thin_bias: Array | float = 0.0
    """(B, p) the original estimate, less the same with the correction for thin risk sets."""
    overreach: Array | float = 0.0
    failed_draws: int = 0
    ambiguous_roots: Sequence[str] = ()
    working_estimates: dict[str, WorkingEstimates] = field(default_factory=dict)

    @property
    def updated(self) -> Estimate:
        return self.update.estimate

    @property
    def corrected(self) -> Array:
        """(B,) where the estimate has the default route's corrections."""
        return self.update.made & self.options.calibrated

    @property
    def checked(self) -> Array:
        """(B,) where some working model gave scores to check."""
        return np.any([np.zeros_like(self.update.made), *self.usable.values()], axis=0)

    def failures_in(self, member: int) -> dict[str, str]:
        return {name: why for name, why in self.failures.items() if not self.usable[name][member]}

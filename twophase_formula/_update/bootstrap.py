"""Steps 1 to 4 of the paper: the original and working estimators on the data and on resamples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from .._batches.cores import Sharing, in_order
from .._batches.threads import progress_bar
from .._families.weighted import fit_weighted
from .._numerics.blocks import spans
from .._numerics.linalg import apply
from .._sampling.base import Design
from .._study import Array
from .._working.base import Estimates, ModelFailure, Sample, WorkingModel
from .._working.posterior import ExpectedScore
from .analytic import widen
from .draws import Draws

PENALTY_GRID = (0.005, 0.01, 0.02, 0.04)
_OUTLIER_MADS = 3.5
_TOLERATED_FAILURES = 0.05
MOST_FAILURES = 0.25
_CELLS_PER_BATCH, _LARGEST_BATCH = 2**21, 100
_SEARCHED_DRAWS = 20


class Resampling(NamedTuple):
    n_boot: int
    seed: int
    penalties: tuple[float, ...] | None
    """None chooses them by the family."""
    n_jobs: int | None
    progress: bool | None


@dataclass(frozen=True)
class SolvedModel:
    on_data: Estimates
    resampled: Estimates
    penalty: float


def _has_outliers(estimates: Estimates, usable: Array) -> bool:
    """A draw that failed, or lies more than 3.5 scaled median absolute deviations from the median."""
    if not estimates.ok[usable].all():
        return True
    values = np.hstack([estimates.phase2, estimates.cohort])[usable]
    distance = np.abs(values - np.median(values, axis=0))
    return bool((distance > _OUTLIER_MADS * 1.4826 * np.median(distance, axis=0)).any())


class BootstrapRoute:
    """Runs the draws. Afterwards `original` and `differences` hold those in which everything succeeded."""

    def __init__(
        self,
        sample: Sample,
        design: Design,
        models: Sequence[WorkingModel],
        resampling: Resampling,
        surrogate: bool,
    ) -> None:
        self._sample, self._design = sample, design
        self._resampling, self._surrogate = resampling, surrogate
        self._cells = sample.cohort.n * max((model.points for model in models), default=WorkingModel.points)
        self.solved: dict[str, SolvedModel] = {}
        self.failures: dict[str, str] = {}
        targets, self.usable = self._solve(models)
        for name, model in list(self.solved.items()):
            lost = int((self.usable & ~model.resampled.ok).sum())
            if not model.on_data.ok[0]:
                self.failures[name] = "its working equations have no solution on these data"
            elif lost > MOST_FAILURES * self.usable.sum():
                self.failures[name] = f"its working equations had no solution in {lost} bootstrap draws"
        self.solved = {m.name: self.solved[m.name] for m in models if m.name not in self.failures}
        for model in self.solved.values():
            self.usable &= model.resampled.ok
        self.ambiguous = [m.name for m in models if m.name in self.solved and self._is_ambiguous(m)]
        """The models whose working equations have more than one root."""
        p = sample.cohort.observed.shape[1]
        target = Draws(self._targets(sample)[0], targets).take(self.usable)
        self.original = Draws(target.value[:p], target.resampled[:, :p])
        self.target = Draws(target.value[p:], target.resampled[:, p:]) if surrogate else self.original
        """What is updated: the original estimator, or the one-step fit of the widened model."""

    def _targets(self, sample: Sample) -> Array:
        coefficients = sample.original.coefficients
        if not self._surrogate:
            return coefficients
        wide = widen(sample).original
        return np.hstack([coefficients, apply(wide.scaling.to_raw, wide.one_step)])

    def difference(self, name: str) -> Draws:
        """Phase II's working estimates less the cohort's, in a well-conditioned basis."""
        model = self.solved[name]
        scaling = model.on_data.scaling
        value, resampled = (scaling.from_raw(e.phase2 - e.cohort) for e in (model.on_data, model.resampled))
        return Draws(value[0] / model.on_data.unit, resampled[self.usable] / model.on_data.unit)

    def _solve(self, models: Sequence[WorkingModel]) -> tuple[Array, Array]:
        """Try each penalty in turn, on the models that are not yet content with one."""
        penalties, strict = self._resampling.penalties, True
        if penalties is None:
            strict = self._sample.cohort.family.penalised
            penalties = PENALTY_GRID if strict else (0.0, *PENALTY_GRID)
        pending = []
        for model in models:
            try:
                pending.append(model.anchored(self._sample))
            except ModelFailure as failure:
                self.failures[model.name] = str(failure)

        def content(model: WorkingModel) -> bool:
            solved = self.solved[model.name]
            if not model.targets_psi or not usable.any():
                return True
            if strict:
                return bool(solved.on_data.ok[0]) and not _has_outliers(solved.resampled, usable)
            return bool(
                solved.on_data.ok[0] and solved.resampled.ok[usable].mean() >= 1 - _TOLERATED_FAILURES
            )

        for penalty in penalties:
            targets, usable, resampled = self._run(pending, penalty)
            for model, draws in zip(pending, resampled, strict=True):
                on_data = model.estimates(self._sample, penalty)
                self.solved[model.name] = SolvedModel(on_data, draws, penalty * model.targets_psi)
            if not (pending := [model for model in pending if not content(model)]):
                break
        return targets, usable

    def _draw(self, draws: slice) -> tuple[Sample, Array]:
        """The resamples with their original fits, and which of those succeeded. Draw -1 is the data."""
        cohort, frame = self._sample.cohort, self._design.frame
        counts = frame.resample(self._resampling.seed, slice(max(draws.start, 0), draws.stop))
        counts = np.vstack([np.ones((int(draws.start < 0), frame.n)), *counts])
        weights, ok = self._design.reweight(counts)
        # A draw with no valid weights is fitted on the data themselves, and then discarded.
        counts[~ok], weights[~ok] = 1.0, self._design.weights
        counts, weights = frame.cohort.weighted(counts), frame.phase2.weighted(weights)
        fit = fit_weighted(cohort.phase2_family, cohort.observed, weights, intercept=cohort.intercept)
        return Sample(cohort, counts, fit), ok & fit.ok

    def _batches(self, n_draws: int) -> list[slice]:
        return list(spans(n_draws, min(_CELLS_PER_BATCH // self._cells, _LARGEST_BATCH)))

    def _is_ambiguous(self, model: WorkingModel) -> bool:
        """Whether a second root is found on the data, or in a quarter of the first draws."""
        if not isinstance(model, ExpectedScore):
            return False
        model, penalty = cast(ExpectedScore, model.anchored(self._sample)), self.solved[model.name].penalty
        searched = min(self._resampling.n_boot, _SEARCHED_DRAWS)
        draws = (self._draw(slice(part.start - 1, part.stop - 1)) for part in self._batches(searched + 1))
        found = np.concatenate([model.has_rival_roots(sample, penalty) & ok for sample, ok in draws])
        return bool(found[0] or found[1:].sum() >= searched / 4)

    def _run(self, models: Sequence[WorkingModel], penalty: float) -> tuple[Array, Array, list[Estimates]]:
        n_boot, _, _, n_jobs, progress = self._resampling

        def batch(draws: slice) -> tuple[Array, Array, list[Estimates]]:
            sample, ok = self._draw(draws)
            targets = self._targets(sample)
            ok = ok & np.isfinite(targets).all(-1)
            return targets, ok, [model.estimates(sample, penalty) for model in models]

        sharing = Sharing.for_cohort(self._sample.cohort.n, batched=True)
        with progress_bar(n_boot, "draw", progress) as advance:
            results = in_order(batch, self._batches(n_boot), n_jobs, sharing, advance)
        targets, ok, estimates = zip(*results, strict=True)
        return np.vstack(targets), np.concatenate(ok), list(map(_joined, zip(*estimates, strict=True)))


def _joined(batches: Sequence[Estimates]) -> Estimates:
    phase2, cohort, ok = (np.concatenate([batch[field] for batch in batches]) for field in range(3))
    return batches[0]._replace(phase2=phase2, cohort=cohort, ok=ok)

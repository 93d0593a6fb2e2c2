"""Steps 1 to 4 of the paper: the original and working estimators on the data and on resamples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._batches.cores import THREADS_ONLY, Sharing, in_order, on_cores
from .._batches.threads import progress_bar
from .._families.weighted import fit_weighted
from .._numerics.blocks import spans
from .._numerics.linalg import apply
from .._sampling.base import Design
from .._study import Array
from .._working.base import Estimates, ModelFailure, Sample, WorkingModel
from .analytic import widen
from .draws import Draws

PENALTY_GRID = (0.005, 0.01, 0.02, 0.04)
_OUTLIER_MADS = 3.5
_TOLERATED_FAILURES = 0.05
MOST_FAILURES = 0.25
_CELLS_PER_BATCH, _LARGEST_BATCH = 2**22, 200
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

    @property
    def ambiguous(self) -> bool:
        """Whether a second root was found on the data, or in a quarter of the first draws."""
        searched = self.resampled.rival[:_SEARCHED_DRAWS]
        return bool(self.on_data.rival[0] or searched.mean() >= 1 / 4)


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
        p = sample.cohort.observed.shape[1]
        self._cells = sample.cohort.n * max(4 * p, WorkingModel.points, *(model.points for model in models))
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
        self.ambiguous = [name for name, model in self.solved.items() if model.ambiguous]
        """The models whose working equations have more than one root."""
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
            targets, usable, estimates = self._run(pending, penalty)
            for model, found in zip(pending, estimates, strict=True):
                on_data, resampled = found.take(slice(1)), found.take(slice(1, None))
                self.solved[model.name] = SolvedModel(on_data, resampled, penalty * model.targets_psi)
            if not (pending := [model for model in pending if not content(model)]):
                break
        return targets, usable

    def _draw(self, draws: slice) -> tuple[Sample, Array]:
        """The resamples with their original fits, and which succeeded. The data come before draw 0."""
        cohort, frame, lead = self._sample.cohort, self._design.frame, int(draws.start == 0)
        counts = np.vstack([np.ones((lead, frame.n)), frame.resample(self._resampling.seed, draws)])
        weights, ok = self._design.reweight(counts)
        # A draw with no valid weights is fitted on the data themselves, and then discarded.
        plain = ~ok | (np.arange(len(ok)) < lead)
        counts[plain], weights[plain] = 1.0, self._design.weights
        counts, weights = frame.cohort.weighted(counts), frame.phase2.weighted(weights)
        fit = fit_weighted(cohort.phase2_family, cohort.observed, weights, intercept=cohort.intercept)
        return Sample(cohort, counts, fit), ok & fit.ok

    def _run(self, models: Sequence[WorkingModel], penalty: float) -> tuple[Array, Array, list[Estimates]]:
        """The draws' targets, which are usable, and each model's estimates on the data and the draws."""
        n_boot, _, _, n_jobs, progress = self._resampling
        batches = list(spans(n_boot, min(_CELLS_PER_BATCH // self._cells, _LARGEST_BATCH)))

        def batch(draws: slice) -> tuple[Array, Array, list[Estimates]]:
            sample, ok = self._draw(draws)
            targets, searched = self._targets(sample), sample.batch - draws.stop + _SEARCHED_DRAWS
            ok = ok & np.isfinite(targets).all(-1)

            def solve(model: WorkingModel) -> Estimates:
                return model.estimates(sample, penalty, searched)

            # Splitting a lone batch would repeat the solver's slowest steps, so its models share the cores.
            found = dict(on_cores(solve, models, n_jobs if len(batches) == 1 else 1, THREADS_ONLY))
            return targets, ok, [found[model] for model in models]

        sharing = Sharing.for_cohort(self._sample.cohort.n, threads=True)
        with progress_bar(n_boot, "draw", progress) as advance:
            results = in_order(batch, batches, n_jobs, sharing, advance)
        targets, ok, estimates = zip(*results, strict=True)
        return (
            np.vstack(targets)[1:],
            np.concatenate(ok)[1:],
            list(map(_joined, zip(*estimates, strict=True))),
        )


def _joined(batches: Sequence[Estimates]) -> Estimates:
    """With the first batch's scaling."""
    phase2, cohort, ok, rival = (np.concatenate([batch[field] for batch in batches]) for field in range(4))
    return batches[0]._replace(phase2=phase2, cohort=cohort, ok=ok, rival=rival)

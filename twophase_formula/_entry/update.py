"""`update`: the paper's recipe for any estimators, by the bootstrap."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._analysis.checks import report
from .._analysis.outcome import Analysis, WorkingEstimates
from .._batches.cores import Sharing, in_order
from .._batches.threads import progress_bar
from .._errors import TwoPhaseError
from .._numerics.blocks import spans
from .._options.keywords import Options, split_keywords
from .._reading import as_frame, read_selection
from .._results.fit import TwoPhaseFit
from .._results.record import ModelRecord, record_of
from .._sampling import design_for
from .._sampling.base import Design
from .._study import Array
from .._update.analytic import Update
from .._update.bootstrap import MOST_FAILURES
from .._update.draws import Draws, check_draws, update_from_draws
from .._update.estimate import Estimate

Estimator: TypeAlias = Callable[[pd.DataFrame, Array], Any]


def _named(working: Any) -> dict[str, Estimator]:
    if not isinstance(working, Mapping):
        functions = list(working) if isinstance(working, list | tuple) else [working]
        working = {f"working_{k}" if len(functions) > 1 else "working": f for k, f in enumerate(functions, 1)}
    if not working or not all(map(callable, working.values())):
        raise TwoPhaseError("working must be a function of (frame, weights), or a list or dict of them.")
    if clash := {"original", "joint", "sequential"}.intersection(working):
        raise TwoPhaseError(f'A working model cannot be called "{clash.pop()}". Give it another name.')
    return {str(name): function for name, function in working.items()}


def _phase2_columns(frame: pd.DataFrame, expensive: Any, prob: str | None) -> Any:
    if expensive is not None:
        return expensive
    gaps = frame.isna()
    counts = {name: int(count) for name, count in gaps.sum().items() if count and name != prob}
    if not counts:
        raise TwoPhaseError("No column has gaps, so there is no phase II to update from.")
    if len(set(counts.values()) | {int(gaps[list(counts)].any(axis=1).sum())}) > 1:
        listed = ", ".join(f"{name} ({count})" for name, count in list(counts.items())[:10])
        raise TwoPhaseError(f"These columns have different gaps: {listed}. Name phase II's with expensive=.")
    return list(counts)


def _evaluate(
    function: Estimator, frame: pd.DataFrame, weights: Array, like: pd.Index | None = None
) -> pd.Series:
    """Rows with no weight are left out. The result must be finite, and match `like` by label."""
    drawn = np.flatnonzero(weights)
    value = function(frame.take(drawn), weights[drawn])
    series = pd.Series(value if isinstance(value, pd.Series | Mapping) else np.ravel(value), dtype=float)
    if like is not None and not series.index.equals(like):
        if len(series) != len(like) or not like.isin(series.index).all():
            raise ValueError(f"it returned the terms {list(series.index)} instead of {list(like)}")
        series = series[like]
    if series.empty or not np.isfinite(series).all():
        raise ValueError("it returned missing or infinite estimates")
    return series


def _require_weighted(function: Estimator, frame: pd.DataFrame, weights: Array, estimate: pd.Series) -> None:
    """Resamples are passed as weights, so an estimator that ignores them would get too small an error."""
    uneven = weights * np.random.default_rng(0).integers(1, 4, len(weights))
    try:
        ignored = _evaluate(function, frame, uneven, estimate.index).equals(estimate)
    except Exception:
        ignored = False
    if ignored and not _is_observed_value(estimate, frame):
        raise TwoPhaseError("The original estimator ignores its weights. Pass them on to the fit inside it.")


def _is_observed_value(estimate: pd.Series, frame: pd.DataFrame) -> bool:
    """A weighted quantile can stay where it is when the weights change."""
    return bool(np.isin(estimate, frame.select_dtypes("number").to_numpy(float, na_value=np.nan)).all())


def _labels(index: pd.Index) -> list[str]:
    return [":".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in index]


class _Estimators:
    """The user's functions, evaluated on the data. `failures` has the working models that did not run."""

    def __init__(
        self,
        original: Estimator,
        models: Mapping[str, Estimator],
        frame: pd.DataFrame,
        measured: Sequence[str],
        design: Design,
    ) -> None:
        self.design, self._original, self._models, self._frame = design, original, models, frame
        self._cheap = frame.drop(columns=measured, errors="ignore")
        try:
            self.estimate = _evaluate(original, frame, design.weights)
        except Exception as error:
            raise TwoPhaseError(f"The original estimator failed on phase II: {_describe(error)}") from error
        _require_weighted(original, frame, design.weights, self.estimate)
        self.working: dict[str, tuple[pd.Series, pd.Series]] = {}
        self.failures: dict[str, str] = {}
        for name in models:
            try:
                self.working[name] = self._both(name, design.weights, np.ones(design.n), None)
            except Exception as error:
                self.failures[name] = _describe(error)

    def _both(
        self, name: str, weights: Array, counts: Array, like: pd.Index | None
    ) -> tuple[pd.Series, pd.Series]:
        whole = _evaluate(self._models[name], self._cheap, counts, like)
        return _evaluate(self._models[name], self._cheap, weights, whole.index), whole

    def on_resample(self, counts: Array) -> list[Array]:
        """The original estimate, then each working model's difference; NaN for any that fails."""
        (weights,), (ok,) = self.design.reweight(counts)
        shapes = self.estimate, *(whole for _, whole in self.working.values())
        values = [np.full(len(series), np.nan) for series in shapes]
        if ok:
            with suppress(Exception):
                values[0] = _evaluate(self._original, self._frame, weights, self.estimate.index).to_numpy()
            for j, name in enumerate(self.working, start=1):
                with suppress(Exception):
                    part, whole = self._both(name, weights, counts[0], shapes[j].index)
                    values[j] = part.to_numpy() - whole.to_numpy()
        return values


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _draw(estimators: _Estimators, options: Options) -> tuple[Draws, dict[str, Draws]]:
    """The draws in which the original estimator and every usable working model succeeded."""

    def one(draw: slice) -> list[Array]:
        assert options.seed is not None
        return estimators.on_resample(estimators.design.frame.resample(options.seed, draw))

    draws, sharing = list(spans(options.n_boot, 1)), Sharing(threads=True, processes=False)
    with progress_bar(options.n_boot, "draw", options.progress) as advance:
        results = in_order(one, draws, options.n_jobs, sharing, advance)
    drawn, *by_model = map(np.array, zip(*results, strict=True))
    usable, differences = np.isfinite(drawn).all(-1), {}
    for (name, (part, whole)), resampled in zip(estimators.working.items(), by_model, strict=True):
        if (lost := int((usable & np.isnan(resampled).any(-1)).sum())) > MOST_FAILURES * usable.sum():
            estimators.failures[name] = f"it failed in {lost} bootstrap draws"
        else:
            # Relative to the estimates, so that a difference that is only rounding error counts as none.
            size = np.maximum(np.abs(whole.to_numpy()), np.nanmax(np.abs(resampled), axis=0, initial=1e-300))
            differences[name] = Draws((part - whole).to_numpy() / size, resampled / size)
    for difference in differences.values():
        usable &= np.isfinite(difference.resampled).all(-1)
    original = Draws(estimators.estimate.to_numpy(), drawn[usable])
    return original, {name: difference.take(usable) for name, difference in differences.items()}


def _analyse(estimators: _Estimators, options: Options) -> Analysis:
    original, differences = _draw(estimators, options)

    def estimate(names: Iterable[str]) -> Estimate:
        return update_from_draws(
            original,
            [differences[name] for name in names],
            sequential=options.update.sequential,
            small_sample=options.small_sample,
        )

    def working(name: str) -> WorkingEstimates:
        part, whole = estimators.working[name]
        return WorkingEstimates(_labels(part.index), part.to_numpy(), whole.to_numpy(), 0.0)

    return Analysis(
        _labels(estimators.estimate.index),
        options,
        estimators.design,
        estimate([]),
        Update(estimate(differences), np.array([bool(differences)])),
        alone={name: estimate([name]) for name in differences},
        usable={name: np.array([name in differences]) for name in (*differences, *estimators.failures)},
        failures=estimators.failures,
        check=check_draws(list(differences.values())) if differences else None,
        failed_draws=options.n_boot - len(original.resampled),
        working_estimates={name: working(name) for name in differences},
    )


def update(
    original: Estimator,
    working: Estimator | Sequence[Estimator] | Mapping[str, Estimator],
    data: Any,
    *,
    strata: str | Sequence[str] | None = None,
    prob: str | None = None,
    selection: str | None = None,
    expensive: str | Sequence[str] | None = None,
    combine: str = "joint",
    small_sample: bool = True,
    n_boot: int = 200,
    seed: int | None = None,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    **unknown: Any,
) -> TwoPhaseFit:
    """Update any weighted estimator with any working estimators (the paper's Steps 1 to 6).

    Each estimator is a function of a pandas frame and an array of positive weights, one for each row. It
    returns a Series of estimates, and must honour the weights.

    Args:
        original: the estimator of interest. It is given the rows of phase II.
        working: one or several estimators that use phase-I columns only. Each is given phase II and the
            whole cohort, without the expensive columns.
        data: the whole cohort.
        expensive: the columns that are observed in phase II only. By default, those that have gaps.
        n_jobs: threads. Raise it only if the estimators are safe to run in threads.

    The other arguments are those of `fit`.
    """
    options, _ = split_keywords(locals() | {"method": "bootstrap"})
    if not callable(original):
        raise TwoPhaseError(
            f"original must be a function of (frame, weights), not {type(original).__name__}."
        )
    models, frame = _named(working), as_frame(data)
    measured = _phase2_columns(frame, expensive, prob)
    measured = [measured] if isinstance(measured, str) else list(measured)
    rows, m, sampling = read_selection(frame, measured, strata=strata, prob=prob, selection=selection)
    with np.errstate(all="ignore"):
        design = design_for(sampling, m)
    estimators = _Estimators(original, models, frame.take(rows), measured, design)
    analysis = _analyse(estimators, options)
    with np.errstate(all="ignore"):
        report(analysis)
    model = ModelRecord(expensive=[str(name) for name in measured])
    return TwoPhaseFit(
        record_of(analysis, rows, model, {name: {"kind": "function"} for name in models}), None
    )

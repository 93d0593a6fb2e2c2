"""The Monte Carlo runner."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._batches import runner
from .._batches.checkpoint import Checkpoint, digest
from .._entry.fit import fit
from .._errors import TwoPhaseError, collected_warnings, warn
from .._options.keywords import WORKING, Options
from .._options.models import specifications
from .._options.validators import flag, job_count, whole_number
from .._reading import as_frame
from .._results.fit import TwoPhaseFit
from .._results.inference import coefficient_columns
from .._study import Array
from ._scenarios import Scenario

_BATCH = {"analytic": 25, "bootstrap": 5}


@dataclass(frozen=True)
class _Experiment:
    generator: Callable[[np.random.Generator], Any]
    formula: str
    truth: dict[str, float]
    options: dict[str, Any]
    seed: int

    @property
    def estimators(self) -> list[str]:
        names = list(specifications(self.options.get("working", WORKING)))
        return ["original", *names, *([self.options.get("combine", "joint")] if len(names) > 1 else [])]

    @property
    def estimator(self) -> int:
        with collected_warnings():
            return Options.checked(**self.options).estimator

    def data(self, replicate: int) -> Any:
        return self.generator(np.random.default_rng([self.seed, replicate]))

    def fit(self, replicate: int) -> TwoPhaseFit:
        seed = int(np.random.default_rng([self.seed, replicate, 1]).integers(2**31))
        return fit(self.formula, self.data(replicate), seed=seed, n_jobs=1, progress=False, **self.options)

    def fingerprint(self) -> dict[str, str]:
        """A generator is recognised by the first cohort that it draws."""
        working = specifications(self.options.get("working", WORKING))
        options = {
            name: value for name, value in self.options.items() if name not in ("working", "functions")
        }
        settings = {name: model._settings() for name, model in working.items()}
        return {
            "data": digest({str(name): column.to_numpy() for name, column in as_frame(self.data(0)).items()}),
            "options": digest(
                [self.formula, list(self.truth.items()), self.seed, options, list(settings.items())]
            ),
        }


def _replicates(experiment: _Experiment, replicates: slice) -> runner.Columns:
    estimators, truth = experiment.estimators, np.array(list(experiment.truth.values()))
    count = replicates.stop - replicates.start
    estimate, std_error, covered = np.full((3, count, len(estimators), len(truth)), np.nan)
    errors, warned = [""] * count, np.zeros(count, dtype=bool)
    for k in range(count):
        with collected_warnings() as messages:
            try:
                result = experiment.fit(replicates.start + k)
            except TwoPhaseError as error:
                errors[k] = str(error)
                continue
        warned[k] = bool(messages)
        terms = result._record.terms
        if absent := [term for term in experiment.truth if term not in terms]:
            errors[k] = f"truth= names {absent[0]!r}, but the terms are: {', '.join(terms)}."
            continue
        chosen, entries = [terms.index(term) for term in experiment.truth], result._estimators()
        for j, name in enumerate(estimators):
            # Where a working model failed, count what the user would have been given instead.
            fallback = result._record.updated if j == len(estimators) - 1 else result._record.original
            columns = {
                key: v[chosen] for key, v in coefficient_columns(entries.get(name) or fallback, 0.05).items()
            }
            estimate[k, j], std_error[k, j] = columns["estimate"], columns["std_error"]
            covered[k, j] = (columns["conf_low"] <= truth) & (truth <= columns["conf_high"])
    return {
        "estimate": estimate,
        "std_error": std_error,
        "covered": covered,
        "warned": warned,
        "error": np.array(errors),
    }


def _performance(estimate: Array, std_error: Array, covered: Array, truth: Array) -> dict[str, Array]:
    """From (replicates, estimators, terms) arrays. The Monte Carlo errors do not assume normality."""

    def error_of_mean(values: Array) -> Array:
        return values.std(0, ddof=1) / np.sqrt(len(values))

    ssd = estimate.std(0, ddof=1)
    squares = ((estimate - estimate.mean(0)) / ssd) ** 2
    efficiency = (ssd[0] / ssd) ** 2
    return {
        "bias": estimate.mean(0) - truth,
        "bias_mce": error_of_mean(estimate),
        "ssd": ssd,
        "ssd_mce": ssd * error_of_mean(squares) / 2,
        "ese": std_error.mean(0),
        "ese_mce": error_of_mean(std_error),
        "coverage": covered.mean(0),
        "coverage_mce": error_of_mean(covered),
        "relative_efficiency": efficiency,
        "relative_efficiency_mce": efficiency * error_of_mean(squares[:, :1] - squares),
    }


def run(
    generator: Scenario | Callable[[np.random.Generator], Any],
    formula: str | None = None,
    truth: Mapping[str, float] | None = None,
    *,
    replicates: int = 1000,
    seed: int = 0,
    n_jobs: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Draw cohorts, analyse each with `fit`, and measure how every estimator of `compare` performs.

    Args:
        generator: a `Scenario`, or any function from a NumPy generator to a cohort's data frame.
        formula: the model to fit. A `Scenario` supplies its own.
        truth: the true value of each term to report. A `Scenario` supplies its own.
        seed: replicate k is drawn from the stream (seed, k), wherever and whenever it runs.
        n_jobs: local processes. By default, one for each core.
        client: a `dask.distributed.Client` to run on instead.
        checkpoint: a folder for finished replicates. A rerun resumes, also with more replicates.
        **options: passed to `fit`.

    Returns:
        One row for each estimator and term: `bias`, `ssd` (the standard deviation of the estimates), `ese`
        (their mean standard error), `coverage` of 95% intervals and `relative_efficiency`, each with its
        Monte Carlo error (`_mce`); and counts of the `replicates` used, `failed` and `warned`.
    """
    if isinstance(generator, Scenario):
        formula, truth = formula or generator.formula, generator.truth if truth is None else truth
        if not {"strata", "prob", "selection"}.intersection(options):
            options = generator.options | options
    if not callable(generator) or formula is None or truth is None or not len(truth):
        raise TwoPhaseError(
            "run() takes a Scenario, or else a function that draws a cohort, a formula and truth=."
        )
    experiment = _Experiment(generator, formula, dict(truth), options, whole_number("seed", seed, 0))
    job = runner.Job(
        _replicates,
        experiment,
        lambda items: items,
        whole_number("replicates", replicates, 2),
        _BATCH.get(options.get("method", "analytic"), 1),
        "replicate",
    )
    results = runner.run(
        job,
        client=client,
        n_jobs=job_count("n_jobs", n_jobs),
        checkpoint=None
        if checkpoint is None
        else Checkpoint(checkpoint, "simulation", experiment.fingerprint(), experiment.estimator),
        progress=None if progress is None else flag("progress", progress),
    )
    ok = results["error"] == ""
    if not ok.all():
        problem = f"{(~ok).sum()} of {len(ok)} replicates failed. The first: {results['error'][~ok][0]}"
        if ok.sum() < 2:
            raise TwoPhaseError(problem)
        warn(problem)
    values = np.array(list(experiment.truth.values()), dtype=float)
    measures = _performance(results["estimate"][ok], results["std_error"][ok], results["covered"][ok], values)
    index = pd.MultiIndex.from_product([experiment.estimators, experiment.truth], names=["estimator", "term"])
    table = pd.DataFrame(
        {name: measure.ravel() for name, measure in measures.items()}, index=index
    ).reset_index()
    return table.assign(
        replicates=int(ok.sum()), failed=int((~ok).sum()), warned=int(results["warned"].sum())
    )

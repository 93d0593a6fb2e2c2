"""The result objects."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._columns.values import as_labels, listing
from .._errors import TwoPhaseError, collected_warnings
from .._estimands import prediction, proportionality, standardise
from .._estimands.base import Fitted, interval
from .._estimands.concordance import concordance
from .._estimands.describe import describe, known_for_all, warn_of_changes
from .._estimands.residuals import residuals
from .._formula.constraints import coefficients_of, one_coefficient
from .._options.validators import flag
from .._reading import NewData
from .._reading.rows import as_names
from .._update.estimate import Estimate
from . import inference, plots
from .coefficients import Coefficients
from .diagnostics import Diagnostics, diagnose
from .score_test import ScoreTest, test_term

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result(Coefficients):
    """What the updated fit and the complete-case fit can estimate under their weights."""

    @cached_property
    def _fitted(self) -> Fitted:
        record, reading = self._record, self._from_formula().reading()
        updated = self._key == "updated" and bool(record.used)
        calibration = record.weighting if updated and record.calibrated else None
        model = record.model.family, record.options.ties
        # The design gave its warnings when the fit was made.
        with collected_warnings(), np.errstate(all="ignore"):
            return Fitted.of(reading, model, self._entry, record.options.small_sample, updated, calibration)

    @property
    def weights(self) -> pd.Series:
        """Phase II's weights, by the data's index: the update's, or the design's for the original fit."""
        record, weights = self._record, self._record.design.weights
        if self._key == "updated" and record.used:
            if record.weighting is None:
                raise _AbsentError(
                    "This fit has no weights: it was made by update(), or saved by a release that had none. "
                    "The design's are in fit.original.weights."
                )
            weights = record.weighting.weights[0]
        rows = record.design.rows[record.design.measured]
        order = np.argsort(rows)
        return pd.Series(record.design.row_weights(weights)[order], self._labels(rows[order]), name="weight")

    def _labels(self, rows: Any) -> pd.Index:
        return pd.Index(rows) if self._source is None else self._source.labels(rows)

    def predict(self, newdata: Any, scale: str = "response", alpha: float = 0.05) -> pd.DataFrame:
        """The mean outcome of each row of `newdata`, with its confidence interval.

        Args:
            newdata: a frame with every covariate, the expensive ones included.
            scale: "response", or "link" for the linear predictor, which a Cox model has too.
        """
        with np.errstate(all="ignore"):
            new = self._fitted.reading.encode(newdata)
            columns = prediction.predict_mean(self._fitted, new, scale, alpha)
        return pd.DataFrame({"row": prediction.row_labels(newdata, new.design.shape[1]), **columns})

    @cached_property
    def _hazard(self) -> prediction.HazardPredictor:
        with np.errstate(all="ignore"):
            return prediction.HazardPredictor(self._fitted)

    def predict_survival(
        self, newdata: Any, times: Any = None, *, start: float | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """A Cox model's probability of being free of the event, for each row of `newdata` at each time.

        Args:
            times: by default, up to 200 of the event times.
            start: predict for subjects still free of the event at this time, such as an age at entry.

        Returns:
            Columns `row` (the label in `newdata`), `time`, `estimate`, `std_error`, `conf_low`, `conf_high`.
        """
        with np.errstate(all="ignore"):
            hazard, new = self._hazard, self._from_formula().reading().encode(newdata)
            times, start = hazard.chosen_times(new, times, start)
            columns = hazard.predict(new, times, start, alpha).survival()
        rows = prediction.row_labels(newdata, new.design.shape[1])
        table = {"row": rows.repeat(len(times)), "time": np.tile(times, len(rows))}
        return pd.DataFrame(table | {name: values.ravel() for name, values in columns.items()})

    def baseline_hazard(self, times: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """A Cox model's cumulative hazard when every column of the design, and any offset, is zero.

        Returns:
            Columns `time`, `estimate`, `std_error`, `conf_low`, `conf_high`, after `stratum` if the
            formula has `strata()`.
        """
        tables = []
        with np.errstate(all="ignore"):
            hazard = self._hazard
            for code, label in enumerate(hazard.strata or [""]):
                stratum = np.array([code])
                at = hazard.default_times(stratum) if times is None else prediction.read_times(times)
                new = NewData(np.zeros((len(self._record.terms), 1)), None, stratum)
                columns = {k: v[0] for k, v in hazard.predict(new, at, None, alpha)._asdict().items()}
                tables.append(pd.DataFrame(({"stratum": label} if label else {}) | {"time": at} | columns))
        return pd.concat(tables, ignore_index=True)

    def plot_survival(
        self,
        newdata: Any,
        times: Any = None,
        *,
        start: float | None = None,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The curves of `predict_survival` with pointwise intervals, labelled by the index of `newdata`."""
        table = self.predict_survival(newdata, times, start=start, alpha=alpha)
        size = len(table) // len(self._from_formula().reading().encode(newdata).design.T)
        curves = [(table["row"].iloc[k], table.iloc[k : k + size]) for k in range(0, len(table), size)]
        return plots.step_curves(curves, f"Survival probability ({plots.level(alpha)} interval)", ax)

    def plot_baseline_hazard(
        self, times: Any = None, *, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Axes":
        """The curves of `baseline_hazard`, with pointwise intervals."""
        table = self.baseline_hazard(times, alpha=alpha)
        curves = list(table.groupby("stratum", sort=False)) if "stratum" in table else [("", table)]
        return plots.step_curves(curves, f"Cumulative baseline hazard ({plots.level(alpha)} interval)", ax)

    def standardize(
        self,
        variable: str,
        values: Sequence[Any],
        times: Any = None,
        *,
        start: float | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The cohort's mean outcome, or its risk by each time, were everyone given each of the values.

        Returns:
            Columns `quantity`, `value`, `time` for a Cox model, `estimate`, `std_error`, `p_value`,
            `conf_low`, `conf_high`. The quantities are "mean" or "risk", and the "difference" and "ratio"
            of each later value against the first.
        """
        values = list(values) if np.ndim(values) else [values]
        with np.errstate(all="ignore"):
            given = standardise.everyone_given(self._fitted, variable, values)
        return self._standardized(given, values, times, start, alpha)

    def _standardized(
        self, given: Sequence[NewData], values: list[Any], times: Any, start: float | None, alpha: float
    ) -> pd.DataFrame:
        fitted, tables = self._fitted, []
        if not values:
            raise TwoPhaseError("standardize() needs at least one value.")
        with np.errstate(all="ignore"):
            if self.family == "cox":
                times, start = self._hazard.chosen_times(given[0], times, start)
                when = [{"time": time} for time in times]
                estimands = standardise.risks(fitted, self._hazard, given, times, start)
            elif times is not None or start is not None:
                raise TwoPhaseError(f"times= and start= are for a Cox model, and this one is {self.family}.")
            else:
                when, estimands = [{}], iter([standardise.means(fitted, given)])
            for time, estimand in zip(when, estimands, strict=True):
                for quantity, columns in standardise.compared(fitted, estimand, alpha):
                    labels = {"quantity": quantity, "value": values[-len(columns["estimate"]) :], **time}
                    tables.append(pd.DataFrame(labels | columns))
        return pd.concat(tables, ignore_index=True)

    def concordance(self, alpha: float = 0.05) -> pd.DataFrame:
        """Harrell's C in the cohort, which is the AUC for a binary outcome: one row, with its interval."""
        with np.errstate(all="ignore"):
            estimand = concordance(self._fitted)
            columns = interval(estimand.value, self._fitted.uncertainty(estimand), alpha, "logit")
        return pd.DataFrame(columns).drop(columns="p_value")

    def residuals(self, kind: str | None = None) -> pd.Series | pd.DataFrame:
        """For phase II, by the data's index.

        Args:
            kind: "response" (the default), "pearson" or "deviance"; for a Cox model, "martingale" (the
                default) or "deviance". "score", "dfbeta" and "dfbetas" have a column for each term. Only
                the last two are multiplied by the weights.
        """
        with np.errstate(all="ignore"):
            values = residuals(self._fitted, kind).T
        rows = self._record.design.rows[: len(values)]
        order = np.argsort(rows)
        if values.ndim == 1:
            return pd.Series(values[order], self._labels(rows[order]), name="residual")
        return pd.DataFrame(values[order], self._labels(rows[order]), self._record.terms)

    def test_proportional_hazards(self, transform: str = "km") -> pd.DataFrame:
        """For each term and overall ("GLOBAL"), the test that its coefficients do not change with time.

        Args:
            transform: the scale of time on which a trend is sought: "km", "identity", "log" or "rank".
        """
        with np.errstate(all="ignore"):
            found = list(proportionality.tests(self._fitted, transform))
        return inference.test_table((test[0], inference.hotelling_test(*test[1:])) for test in found)

    def plot_proportional_hazards(
        self, term: str | None = None, transform: str = "km", *, ax: "Axes | None" = None
    ) -> "Axes":
        """A coefficient's scaled Schoenfeld residuals over time, with a weighted smooth.

        Args:
            term: by default, the first.
        """
        terms = self._record.terms
        term = one_coefficient(term or terms[0], terms)
        with np.errstate(all="ignore"):
            times, g, weights, values = proportionality.scaled_schoenfeld(self._fitted, transform)
        return plots.trend(times, g, weights, values[terms.index(term)], (term, self.params[term]), ax)

    def describe(
        self,
        columns: str | Sequence[str],
        by: str | None = None,
        alpha: float = 0.05,
        *,
        medians: str | Sequence[str] = (),
    ) -> pd.DataFrame:
        """Table 1, as numbers, with each subject as it was in its earliest row. `table` lays it out.

        Args:
            medians: those of the columns that get a median and quartiles, in place of a mean and an SD.

        Returns:
            Columns `group` if there is a `by`; `variable`, `level`, `statistic`; its value in the `cohort`,
            in `phase2`, and the `estimate` of the cohort's under the weights; and for a mean or a
            proportion, that estimate's `std_error`, `conf_low` and `conf_high`.
        """
        if by is not None and not isinstance(by, str):
            raise TwoPhaseError("by= takes the name of one column. Make the groups a column first.")
        source, fitted = self._from_formula(), self._fitted
        chosen = {name: source.column(name) for name in ([columns] if isinstance(columns, str) else columns)}
        medians = as_names(medians, "medians")
        if absent := [name for name in medians if name not in chosen]:
            raise TwoPhaseError(
                f"medians= names {listing(absent)}, which is not among the columns to describe."
            )
        with np.errstate(all="ignore"):
            warn_of_changes(fitted, chosen | ({} if by is None else {by: source.column(by)}))
            if by is None:
                return pd.DataFrame(describe(fitted, chosen, np.ones(fitted.cohort.n), alpha, medians))
            groups = as_labels(source.column(by), name=by)
            tables = []
            for level in groups.used():
                inside = groups.codes == groups.levels.index(level)
                table = pd.DataFrame(describe(fitted, chosen, inside, alpha, medians))
                table.insert(0, "group", f"{by} = {level}")
                tables.append(table if known_for_all(fitted, by, groups) else table.assign(cohort=np.nan))
        return pd.concat(tables, ignore_index=True)


class CompleteCaseFit(Result):
    """The weighted fit to phase II alone: the paper's original estimator."""

    __module__ = "twophase_formula"
    _key = "original"

    @property
    def nobs(self) -> int:
        """The size of phase II."""
        return self.n_phase2


class TwoPhaseFit(Result):
    """The updated fit. Get one from `fit` or `update`."""

    __module__ = "twophase_formula"
    _key = "updated"

    @property
    def nobs(self) -> int:
        """The subjects in the cohort, or in its `subset`."""
        return self._record.design.cohort_size

    @cached_property
    def original(self) -> CompleteCaseFit:
        return CompleteCaseFit(self._record, self._source)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return diagnose(self._record, self._labels)

    @property
    def working_estimates(self) -> pd.DataFrame:
        """A bootstrap fit's working estimators: columns `model`, `term`, `phase2`, `cohort`, `penalty`."""
        if self._record.options.method != "bootstrap":
            raise _AbsentError('The analytic route solves no working equations. Fit with method="bootstrap".')
        rows = [
            (name, *row, model.penalty)
            for name, model in self._record.working_estimates.items()
            for row in zip(model.terms, model.phase2, model.cohort, strict=True)
        ]
        return pd.DataFrame(rows, columns=["model", "term", "phase2", "cohort", "penalty"])

    def score_test(self, term: str) -> ScoreTest:
        """The test that one coefficient is zero, as a scan makes it. It holds in the far tail."""
        return test_term(self._from_formula().reading(), self._record, term)

    def _estimators(self) -> dict[str, Estimate]:
        record = self._record
        combined = {record.options.combine: record.updated} if len(record.alone) > 1 else {}
        return {"original": record.original, **record.alone, **combined}

    def compare(
        self, exponentiate: bool = False, alpha: float = 0.05, *, naive: bool = False
    ) -> pd.DataFrame:
        """`tidy` for the original fit, each working model alone, and their combination.

        `relative_efficiency` is the original's variance divided by the estimator's. `naive` adds the fit
        that takes the cheap versions in `proxies` as true, as "naive (biased)".
        """
        flag("exponentiate", exponentiate)
        variance, tables = self._record.original.covariance.diagonal(), []
        for name, entry in self._estimators().items():
            table = inference.coefficient_table(self._record.terms, entry, alpha, exponentiate)
            tables.append(
                table.assign(estimator=name, relative_efficiency=variance / entry.covariance.diagonal())
            )
        if flag("naive", naive):
            if self._record.naive is None:
                raise TwoPhaseError(
                    "There is no naive fit. It needs a cheap version of every expensive variable in "
                    "proxies=, and a finite estimate on those."
                )
            table = inference.coefficient_table(self._record.terms, self._record.naive, alpha, exponentiate)
            tables.insert(0, table.assign(estimator=plots.NAIVE, relative_efficiency=np.nan))
        return pd.concat(tables, ignore_index=True)

    def plot(
        self,
        terms: str | list[str] | None = None,
        *,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
        naive: bool = False,
    ) -> "Axes":
        """A forest plot of `compare`, as ratios where they apply. The intercept is left out by default."""
        model, names = self._record.model, self._record.terms
        if terms is None:
            terms = names[int(model.intercept) :] or names
        terms = coefficients_of(terms, names)
        table = self.compare(model.ratio is not None, alpha, naive=naive)
        labels = plots.estimator_labels(list(table["estimator"].unique()))
        return plots.forest(
            table[table["term"].isin(terms)], model.ratio, plots.level(alpha), ax, "Estimator", labels
        )


class _AbsentError(TwoPhaseError, AttributeError):
    """Also an AttributeError, so that `hasattr` and object inspectors carry on."""

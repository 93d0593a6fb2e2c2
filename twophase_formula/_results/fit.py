"""The result objects."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from .._errors import TwoPhaseError, warn
from .._formula.constraints import read_constraints
from .._options.validators import flag
from .._reading import NewData
from .._update.estimate import Estimate
from . import inference, plots, prediction
from .diagnostics import Diagnostics, diagnose
from .record import Record
from .render import Summary
from .saved import FORMAT, State, restored, stored
from .source import Source
from .summary import original_caution, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Result:
    """What the updated fit and the complete-case fit have in common."""

    _key: ClassVar[str]

    def __init__(self, record: Record, source: Source | None) -> None:
        self._record, self._source = record, source

    def __getstate__(self) -> State:
        return {
            "format": FORMAT,
            "record": stored(self._record),
            "source": self._source and self._source.state(),
        }

    def __setstate__(self, state: State) -> None:
        self._record, self._source = restored(state), state["source"] and Source(state["source"])

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def _entry(self) -> Estimate:
        return getattr(self._record, self._key)

    def _series(self, values: Any) -> pd.Series:
        return pd.Series(np.array(values), index=self._record.terms)

    def _warn_if_biased(self) -> None:
        """The fit itself gave no warning of what its update corrects."""
        if self._key == "original" and (caution := original_caution(self._record)):
            warn(caution)

    def _from_formula(self) -> Source:
        if self._source is None:
            raise TwoPhaseError("This needs a fit made from a formula by fit(), not one made by update().")
        return self._source

    @property
    def formula(self) -> str | None:
        return None if self._source is None else self._source.formula

    @property
    def family(self) -> str | None:
        """One of "linear", "logistic", "cox" or "poisson"; None for a result of `update`."""
        return self._record.model.family

    @property
    def n_phase2(self) -> int:
        return self._record.design.count_subjects(self._record.design.measured)

    @property
    def params(self) -> pd.Series:
        return self._series(self._entry.params)

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return self._series(np.sqrt(self._entry.covariance.diagonal()))

    @property
    def tvalues(self) -> pd.Series:
        return self.params / self.bse

    @property
    def df(self) -> pd.Series:
        """Degrees of freedom of each coefficient's t reference; infinite with `small_sample=False`."""
        return self._series(self._entry.df)

    @property
    def pvalues(self) -> pd.Series:
        return self._series(inference.p_values(self.tvalues.to_numpy(), self._entry.df))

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

    def cov_params(self) -> pd.DataFrame:
        terms = self._record.terms
        return pd.DataFrame(self._entry.covariance.copy(), index=terms, columns=terms)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Lower and upper limits, in columns 0 and 1 as in statsmodels."""
        self._warn_if_biased()
        columns = inference.coefficient_columns(self._entry, alpha)
        return pd.DataFrame({0: columns["conf_low"], 1: columns["conf_high"]}, index=self._record.terms)

    def wald_test(self, hypothesis: Any) -> inference.WaldTest:
        """Test linear constraints on the coefficients.

        Args:
            hypothesis: a term, such as ``"C(stage)"``, for all its coefficients being zero; equations,
                such as ``"a = b, c = 1"``; a list of these; a matrix R for ``R @ params = 0``; or a pair
                (R, q).
        """
        constraints = read_constraints(hypothesis, self._record.terms)
        return inference.wald_test(self._entry, self._record.design.variance, *constraints)

    def tidy(self, exponentiate: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each term. `exponentiate` applies to the estimate and its interval."""
        terms = self._record.terms
        self._warn_if_biased()
        return inference.coefficient_table(terms, self._entry, alpha, flag("exponentiate", exponentiate))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Print it, show it in a notebook, or call its `as_text`, `as_html` or `as_latex`."""
        return summarise(self._record, self.formula, alpha, updated=self._key == "updated")

    def predict(self, newdata: Any, scale: str = "response", alpha: float = 0.05) -> pd.DataFrame:
        """The mean outcome of each row of `newdata`, with its confidence interval.

        Args:
            newdata: a frame with every covariate, the expensive ones included.
            scale: "response", or "link" for the linear predictor.
        """
        reading = self._from_formula().reading()
        with np.errstate(all="ignore"):
            new = reading.encode(newdata)
            columns = prediction.predict_mean(self._record, self._entry, reading, new, scale, alpha)
        return pd.DataFrame({"row": prediction.row_labels(newdata, new.design.shape[1]), **columns})

    @cached_property
    def _hazard(self) -> prediction.HazardPredictor:
        update = self._key == "updated" and bool(self._record.used)
        return prediction.HazardPredictor(self._record, self._entry, self._from_formula().reading(), update)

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
            start = None if start is None else float(prediction.read_times(start, "start")[0])
            if times is None:
                times = hazard.default_times(
                    np.zeros(1, int) if new.baseline is None else new.baseline, start
                )
            times = prediction.read_times(times)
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
        return plots.step_curves(curves, f"Survival probability ({_level(alpha)} interval)", ax)

    def plot_baseline_hazard(
        self, times: Any = None, *, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Axes":
        """The curves of `baseline_hazard`, with pointwise intervals."""
        table = self.baseline_hazard(times, alpha=alpha)
        curves = list(table.groupby("stratum", sort=False)) if "stratum" in table else [("", table)]
        return plots.step_curves(curves, f"Cumulative baseline hazard ({_level(alpha)} interval)", ax)


def _level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


class CompleteCaseFit(_Result):
    """The weighted fit to phase II alone: the paper's original estimator."""

    __module__ = "twophase_formula"
    _key = "original"

    @property
    def nobs(self) -> int:
        """The size of phase II."""
        return self.n_phase2


class TwoPhaseFit(_Result):
    """The updated fit. Get one from `fit` or `update`."""

    __module__ = "twophase_formula"
    _key = "updated"

    @property
    def nobs(self) -> int:
        """The subjects in the cohort, or in its `subset`."""
        design = self._record.design
        if design.units and not design.units.complete and "Subset" not in dict(design.facts):
            return len(design.strata)
        return design.count_subjects(slice(None))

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
        terms = [terms] if isinstance(terms, str) else list(terms)
        if unknown := [term for term in terms if term not in names]:
            raise TwoPhaseError(f"There is no term {unknown[0]!r}. The terms are: {', '.join(names)}.")
        table = self.compare(model.ratio is not None, alpha, naive=naive)
        return plots.forest(table[table["term"].isin(terms)], model.ratio, _level(alpha), ax)


class _AbsentError(TwoPhaseError, AttributeError):
    """Also an AttributeError, so that `hasattr` and object inspectors carry on."""

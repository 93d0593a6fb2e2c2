"""What every kind of fit can say of its coefficients."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from .._columns.values import Numbers
from .._errors import TwoPhaseError, warn
from .._estimands import contrasts
from .._estimands.base import Estimand, interval, uncertainty
from .._estimands.prediction import row_labels
from .._estimands.tails import p_values
from .._formula.constraints import read_combinations, read_constraints
from .._options.validators import flag
from .._study import Array
from .._update.estimate import Estimate
from . import inference, plots
from .record import Record
from .render import Summary
from .saved import FORMAT, State, restored, stored
from .source import Source
from .summary import original_caution, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Coefficients:
    """What follows from a fit's coefficients and their covariance."""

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
        return self._series(p_values(self.tvalues.to_numpy(), self._entry.df))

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

    def _combinations(
        self, matrix: Array, shift: Array, exponentiate: bool, alpha: float
    ) -> dict[str, Array]:
        self._warn_if_biased()
        estimand = Estimand(matrix @ self._entry.params + shift, matrix)
        with np.errstate(all="ignore"):
            found = uncertainty(estimand, self._entry, self._record.design.variance)
            columns = interval(estimand.value, found, alpha) | {"df": found.df}
            ratios = ("estimate", "conf_low", "conf_high") if flag("exponentiate", exponentiate) else ()
            return columns | {name: np.exp(columns[name]) for name in ratios}

    def t_test(self, hypothesis: Any, exponentiate: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """Linear combinations of the coefficients, as a `tidy` table.

        Args:
            hypothesis: such as ``"a + b"``, ``"a - b = 1"`` or a list of these; or a matrix, as in
                `wald_test`. The estimate is the left-hand side, and the test is against the right.
        """
        labels, matrix, values = read_combinations(hypothesis, self._record.terms)
        columns = self._combinations(matrix, 0 * values, exponentiate, alpha)
        statistic = (matrix @ self._entry.params - values) / columns["std_error"]
        tested = {"term": labels, "statistic": statistic, "p_value": p_values(statistic, columns["df"])}
        order = ["term", "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"]
        return pd.DataFrame({**columns, **tested})[order]

    def contrast(
        self, newdata: Any, reference: Any, exponentiate: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Each row's linear predictor less the reference's.

        Args:
            newdata: a frame. A covariate that would cancel may be left out.
            reference: a frame of one row, or of one for each new row; or a mapping such as ``{"X": 0}``,
                for each new row with those values changed, which gives the effect within subgroups.
        """
        with np.errstate(all="ignore"):
            matrix, offsets = contrasts.differences(self._from_formula().reading(), newdata, reference)
        columns = self._combinations(matrix, offsets, exponentiate, alpha)
        return pd.DataFrame({"row": row_labels(newdata, len(matrix)), **columns}).drop(columns="df")

    def anova(self) -> pd.DataFrame:
        """A Wald test of each term given all the others, and of the curved part of each spline."""
        variance = self._record.design.variance
        with np.errstate(all="ignore"):
            terms = list(contrasts.term_constraints(self._from_formula().reading()))
        return inference.test_table(
            (x, inference.wald_test(self._entry, variance, r, 0 * r[:, 0])) for x, r in terms
        )

    def plot_effect(
        self,
        variable: str,
        reference: float | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The dose-response curve of a numeric variable, with its band and its distribution in the cohort.

        Args:
            reference: the value with which the others are compared. By default, the median.
            at: the values of any variables with which it interacts.
        """
        design, ratio = self._record.design, self._record.model.ratio
        column, weights = (
            contrasts.measured(self._from_formula().reading(), variable),
            design.row_weights(design.weights),
        )
        if not isinstance(column, Numbers) or len(np.unique(column.values)) < 3:
            raise TwoPhaseError(
                f"{variable!r} is not continuous, so it has no curve. Use contrast() for its levels."
            )
        low, middle, high = contrasts.weighted_quantiles(column.values, weights, [0.01, 0.5, 0.99])
        reference = middle if reference is None else reference
        grid = np.union1d(np.linspace(min(low, reference), max(high, reference), 200), [reference])
        new = pd.DataFrame({**(at or {}), variable: grid})
        curve = self.contrast(new, {variable: reference}, ratio is not None, alpha).assign(x=grid)
        label = f"{ratio or 'Difference'} against {reference:.3g} ({plots.level(alpha)} interval)"
        return plots.effect(curve, column.values, weights, (variable, label), ratio is not None, ax)

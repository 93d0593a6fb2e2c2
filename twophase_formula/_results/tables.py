"""Tables for a paper: models side by side, and Table 1."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import TwoPhaseError
from .._formula.constraints import coefficients_of
from .._options.validators import flag
from . import plots
from .coefficients import Coefficients
from .render import Summary, Table
from .summary import number, p_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(Summary):
    """Models side by side. It prints, and has `as_text`, `as_html`, `as_latex` and `plot`."""

    __module__ = "twophase_formula"

    def __init__(
        self, frame: pd.DataFrame, ratio: str | None, level: str, sizes: Sequence[Sequence[str]]
    ) -> None:
        self._frame, self._ratio, self._level = frame, ratio, level
        models, rows = frame["model"].unique(), []
        for term, found in frame.groupby("term", observed=True):
            cells = {row.model: _cells(row, ratio is not None) for row in found.itertuples()}
            rows.append([str(term), *(cell for model in models for cell in cells.get(model, ("", "")))])
        header = ["Term", *(cell for model in models for cell in (model, "p-value"))]
        super().__init__(
            f"{ratio or 'Coefficient'}s ({level} confidence intervals)",
            [],
            [Table(header, [*rows, *sizes])],
            [],
        )

    def tidy(self) -> pd.DataFrame:
        """The numbers: each model's `tidy`, with its name in `model`."""
        return self._frame.copy()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """A forest plot."""
        return plots.forest(
            self._frame.rename(columns={"model": "estimator"}), self._ratio, self._level, ax, "Model", {}
        )


def _cells(row: Any, ratio: bool) -> tuple[str, str]:
    precision = row.std_error * (row.estimate if ratio else 1.0)
    estimate, low, high = (number(x, precision, 2) for x in (row.estimate, row.conf_low, row.conf_high))
    return f"{estimate} ({low} to {high})", p_value(row.p_value)


def table(
    fits: Any, *, terms: Sequence[str] | None = None, exponentiate: bool | None = None, alpha: float = 0.05
) -> Summary:
    """Models side by side, as a `Comparison`; or the result of `describe`, laid out as Table 1.

    Args:
        fits: a list of fits, or a mapping from their names to them.
        terms: those to show, in order. By default, all but the intercept.
        exponentiate: whether to show ratios. By default, where every model has them.
    """
    if isinstance(fits, pd.DataFrame) and {"variable", "level", "statistic"} <= set(fits.columns):
        if terms is not None or exponentiate is not None:
            raise TwoPhaseError("terms= and exponentiate= are for models, not for the result of describe().")
        return _table_one(fits)
    if not isinstance(fits, Mapping):
        fits = {
            f"Model {k}": fit for k, fit in enumerate(fits if isinstance(fits, list | tuple) else [fits], 1)
        }
    if not fits or not all(isinstance(fit, Coefficients) for fit in fits.values()):
        raise TwoPhaseError("table() takes fits, in a list or by name, or the result of describe().")
    ratios = {fit._record.model.ratio for fit in fits.values()}
    ratio = next(iter(ratios)) if len(ratios) == 1 else "Ratio"
    exponentiate = None not in ratios if exponentiate is None else flag("exponentiate", exponentiate)
    frame = pd.concat([fit.tidy(exponentiate, alpha).assign(model=str(name)) for name, fit in fits.items()])
    known = list(frame["term"].unique())
    terms = coefficients_of(terms or [x for x in known if x != "Intercept"] or known, known)
    frame = pd.concat([frame[frame["term"] == term] for term in terms], ignore_index=True)
    order = frame["model"].map({str(name): k for k, name in enumerate(fits)}).argsort(kind="stable")
    frame = frame.iloc[order].assign(term=lambda d: pd.Categorical(d["term"], terms)).reset_index(drop=True)
    counts = {"Subjects": "nobs", "In phase II": "n_phase2"}
    sizes = [
        [label, *(x for fit in fits.values() for x in (f"{getattr(fit, key):,}", ""))]
        for label, key in counts.items()
    ]
    return Comparison(frame, (ratio or "Ratio") if exponentiate else None, plots.level(alpha), sizes)


def _figure(found: dict[str, float], spread: float) -> str:
    if np.isnan(next(iter(found.values()))):
        return ""
    if "mean" in found:
        return f"{number(found['mean'], spread, 0)} ({number(found['sd'], spread, 0)})"
    if "median" in found:
        median, low, high = (number(found[key], spread, 0) for key in ("median", "q1", "q3"))
        return f"{median} ({low} to {high})"
    count = f"{found.get('n', found.get('missing')):,.0f}"
    return f"{count} ({found['proportion']:.1%})" if "proportion" in found else count


def _table_one(frame: pd.DataFrame) -> Summary:
    titles, tables = {"cohort": "Cohort", "phase2": "Phase II", "estimate": "Estimated from phase II"}, []
    for group, part in frame.groupby("group", sort=False) if "group" in frame else [("", frame)]:
        rows = []
        for (name, level, gaps), found in part.groupby(
            ["variable", "level", part["statistic"] == "missing"], sort=False
        ):
            label = f"{name}: {'missing' if gaps else level}" if gaps or level else name or "Subjects"
            figures = found.set_index("statistic")
            seen = figures["phase2"]
            spread = seen["q3"] - seen["q1"] if "q1" in seen else seen.get("sd", 1.0)
            rows.append([label, *(_figure(figures[column].to_dict(), spread) for column in titles)])
        tables.append(Table([str(group), *titles.values()], rows))
    medians = "a median (quartiles), " * bool((frame["statistic"] == "median").any())
    note = f"Figures are a mean (SD), {medians}or a count (share)."
    return Summary("The cohort and phase II", [], tables, [note])

"""`cumulative_incidence`, and the plot of any table of curves."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import TwoPhaseError
from .._estimands import incidence, prediction
from .._estimands.base import interval
from . import plots
from .fit import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _check_causes(fits: Any) -> None:
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Result) for fit in fits.values()):
        raise TwoPhaseError("cumulative_incidence() takes a mapping from each cause's name to its Cox fit.")
    first, *others = (fit._hazard.fitted for fit in fits.values())
    m, times = first.cohort.m, first.cohort.phase2_family.response.values
    for other in others:
        same = np.array_equal(other.reading.study.rows, first.reading.study.rows) and other.cohort.m == m
        if not same or not np.array_equal(other.cohort.phase2_family.response.values, times):
            raise TwoPhaseError("The causes' fits must be of the same rows, with the same follow-up times.")
        if other.design.m != first.design.m or not np.allclose(
            other.design.row_weights, first.design.row_weights
        ):
            raise TwoPhaseError(
                "The causes' fits must state the same design. Give each the strata= that phase II was drawn "
                "by."
            )
    if np.sum([each.cohort.phase2_family.outcome for each in (first, *others)], axis=0).max() > 1:
        raise TwoPhaseError(
            "Some subjects have the event in more than one fit. Each cause must exclude the others."
        )


def cumulative_incidence(
    fits: Mapping[Any, Result],
    newdata: Any,
    times: Any = None,
    *,
    start: float | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """The probability of each competing event by each time, for each row of `newdata`.

    Args:
        fits: for every cause that can end follow-up, a Cox fit in which the other causes are censored.
        times: by default, up to 200 of the first cause's event times.
        start: predict for subjects still free of every event at this time.

    Returns:
        Columns `cause`, `row`, `time`, `estimate`, `std_error`, `conf_low`, `conf_high`.
    """
    _check_causes(fits)
    predictors, found = [fit._hazard for fit in fits.values()], []
    with np.errstate(all="ignore"):
        encoded = [predictor.fitted.reading.encode(newdata) for predictor in predictors]
        times, start = predictors[0].chosen_times(encoded[0], times, start)
        rows = prediction.row_labels(newdata, encoded[0].design.shape[1])
        for row in range(len(rows)):
            value, spread = incidence.cumulative_incidence(predictors, encoded, row, times, start)
            found.append(interval(value, spread, alpha, "logit"))
    index = pd.MultiIndex.from_product([range(len(fits)), range(len(rows)), range(len(times))]).codes
    table = {
        "cause": pd.Index(list(fits), tupleize_cols=False)[index[0]],
        "row": rows[index[1]],
        "time": times[index[2]],
    }
    kept = ("estimate", "std_error", "conf_low", "conf_high")
    return pd.DataFrame(
        table | {name: np.stack([part[name] for part in found], axis=1).ravel() for name in kept}
    )


def plot_curves(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """The curves in a result of `cumulative_incidence`, or of `standardize` at several times.

    The risks are drawn. To draw a difference or a ratio, pass only its rows.
    """
    if not isinstance(table, pd.DataFrame) or not {"time", "estimate", "conf_low", "conf_high"} <= set(table):
        raise TwoPhaseError(
            "plot_curves() takes a table with a time, an estimate and its limits in each row."
        )
    label = "Cumulative incidence" if "cause" in table else "Estimate"
    if "quantity" in table:
        table = table[table["quantity"] == table["quantity"].iloc[0]]
        label = f"Standardised {table['quantity'].iloc[0]}"
    keys = [key for key in ("cause", "row", "value") if key in table and table[key].nunique() > 1]
    curves = (
        [(", ".join(map(str, key)), part) for key, part in table.groupby(keys, sort=False)]
        if keys
        else [("", table)]
    )
    return plots.step_curves(curves, label, ax)

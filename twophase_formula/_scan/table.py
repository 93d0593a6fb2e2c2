"""The table that a scan returns, and the one warning that sums it up."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._batches.runner import Columns
from .._errors import warn
from .._estimands.tails import critical_values, p_values
from .._study import Array
from .._update.estimate import UPDATE_LEVEL, ChiSquared
from .labels import shown
from .rows import FIRST_MODEL, ORIGINAL, SCORE, SCREENED, UNSAFE_WALD, UPDATED, WALD, decoded

_TAIL = 0.01
"""Below this, an unsafe Wald p-value is worth a warning."""


def _adjusted(p: Array) -> dict[str, Array]:
    """Over the genes that were tested."""
    from scipy.stats import false_discovery_control

    tested, fdr = ~np.isnan(p), np.full(len(p), np.nan)
    if tested.any():
        fdr[tested] = false_discovery_control(p[tested])
    return {"p_bonferroni": np.minimum(p * tested.sum(), 1.0), "p_fdr": fdr}


def _test_p_value(test: Array) -> Array:
    return ChiSquared(*test.T).p_value


def build(
    rows: Columns, genes: pd.Index, models: Sequence[str], surrogate: bool, alpha: float
) -> pd.DataFrame:
    """`models` names the working models whose own updates are wanted."""
    estimate, error, df = rows["estimate"], rows["std_error"], rows["df"]
    with np.errstate(all="ignore"):
        p, margin = p_values(estimate / error, df), critical_values(alpha, df) * error
        efficiency = (error[:, [ORIGINAL]] / error) ** 2

    def test(k: int, prefix: str = "") -> dict[str, Array]:
        columns = {"estimate": estimate, "std_error": error, "p_value": p}
        return {prefix + name: values[:, k] for name, values in columns.items()}

    def interval(k: int, prefix: str = "") -> dict[str, Array]:
        columns = {"conf_low": estimate - margin, "conf_high": estimate + margin}
        return {prefix + name: values[:, k] for name, values in columns.items()}

    # Rows that an earlier release stored have only the Wald test.
    answered = np.isin(decoded(rows["status"]), ["ok", SCREENED])
    tests = np.array(decoded(rows["test"]) if "test" in rows else [""] * len(p), dtype=object)
    tests = np.where(answered, np.where(tests == "", WALD, tests), "")
    p_value = np.where(tests == SCORE, rows.get("score_p_value", np.nan), p[:, UPDATED])
    table: dict[str, Any] = {
        **test(UPDATED),
        "p_value": p_value,
        **_adjusted(p_value),
        **interval(UPDATED),
        **test(ORIGINAL, "original_"),
        **interval(ORIGINAL, "original_"),
        "relative_efficiency": efficiency[:, UPDATED],
        "surrogate_correlation": rows["correlation"],
        "check_p_value": _test_p_value(rows["check"]),
    }
    if surrogate:
        table["surrogate_p_value"] = _test_p_value(rows["surrogate_test"])
    for k, name in enumerate(models, start=FIRST_MODEL):
        table |= test(k, f"{name}_") | {f"{name}_relative_efficiency": efficiency[:, k]}
    table |= {name: rows[name] for name in ("n", "n_phase2")}
    table |= {name: decoded(rows[name]) for name in ("term", "status", "warning")}
    table |= {"test": tests.tolist(), "wald_p_value": p[:, UPDATED]}
    return pd.DataFrame(table, index=genes.rename("gene"))


def report_problems(table: pd.DataFrame) -> None:
    unfitted, unsound = ~table["status"].isin(["ok", SCREENED]), table["check_p_value"] < UPDATE_LEVEL
    parts = []
    for chosen, what, column in (
        (unfitted, "could not be fitted", "status"),
        (unsound, "failed the check of the update, and should not be relied on", None),
        ((table["warning"] != "") & ~unsound, "gave a warning", "warning"),
    ):
        if chosen.any():
            parts.append(
                f"{int(chosen.sum()):,} of {len(table):,} genes {what}: {shown(table.index[chosen])}."
            )
            if column:
                parts.append(f"The first: {table[column][chosen].iloc[0]}")
    if parts:
        parts.append('See the columns "status" and "warning".')
    if (unsafe := (table["test"] == UNSAFE_WALD) & (table["p_value"] < _TAIL)).any():
        parts.append(
            f"{int(unsafe.sum()):,} of {len(table):,} genes have a Wald p-value below {_TAIL} that may be "
            f"far too small: {shown(table.index[unsafe])}. The score test does not apply to them, and they "
            "are skewed or heavy-tailed, or phase II has few events. Transform a skewed feature, to its "
            'logarithm or its normal scores. See the column "test".'
        )
    if parts:
        warn(" ".join(parts))

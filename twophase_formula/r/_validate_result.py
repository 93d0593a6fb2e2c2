"""The table that `validate` returns."""

from html import escape
from typing import Any

import pandas as pd

AGREES, DIFFERS, NOT_CHECKED = "agrees", "differs", "not checked"
COLUMNS = ["estimator", "quantity", "term", "python", "r", "difference", "tolerance", "status"]


class Validation:
    """A fit's numbers beside those that R finds. Get one from `validate`.

    Printing it shows the term of each quantity that came nearest to failing. Indexing it indexes `table`,
    and its truth value is `passed`.
    """

    __module__ = "twophase_formula.r"

    def __init__(self, table: pd.DataFrame, unchecked: dict[str, str]) -> None:
        self._table, self._unchecked = table, unchecked

    @property
    def table(self) -> pd.DataFrame:
        """One row for each number.

        The columns are `estimator`, `quantity`, `term`, `python`, `r`, `difference` (Python less R),
        `tolerance`, and `status`, which is "agrees", "differs" or "not checked".
        """
        return self._table.copy()

    @property
    def unchecked(self) -> dict[str, str]:
        """What R could not check, and why."""
        return dict(self._unchecked)

    @property
    def passed(self) -> bool:
        """Whether everything was checked, and agreed."""
        return not self._unchecked and bool((self._table["status"] == AGREES).all())

    def __bool__(self) -> bool:
        return self.passed

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, key: Any) -> Any:
        return self.table[key]

    def __iter__(self) -> Any:
        return iter(self._table)

    def __repr__(self) -> str:
        digest = self._digest()
        table = [] if digest.empty else [digest.to_string(index=False)]
        return "\n\n".join([self._verdict(), *table, "\n".join(self._notes())])

    def _repr_html_(self) -> str:
        digest = self._digest()
        table = "" if digest.empty else digest.to_html(index=False)
        notes = "<br>".join(map(escape, self._notes()))
        return f"<p><strong>{escape(self._verdict())}</strong></p>{table}<p>{notes}</p>"

    def _verdict(self) -> str:
        count = self._table["status"].value_counts().reindex([AGREES, DIFFERS, NOT_CHECKED], fill_value=0)
        if self.passed:
            return f"Passed: all {count[AGREES]} numbers agree with R."
        outcome = "FAILED" if count[DIFFERS] else "Incomplete, so not passed"
        return (
            f"{outcome}: {count[AGREES]} numbers agree with R, {count[DIFFERS]} differ, "
            f"and {count[NOT_CHECKED]} were not checked."
        )

    def _notes(self) -> list[str]:
        return [
            *(f"Not checked: {what}, because {why}." for what, why in self._unchecked.items()),
            "Shown: the worst term of each quantity, less those of compare() that agree. See .table for all.",
            "Predictions and survival curves are not part of this check.",
        ]

    def _digest(self) -> pd.DataFrame:
        table = self._table[self._table["status"] != NOT_CHECKED]
        differs = table["status"] == DIFFERS
        table = table[differs | ~table["estimator"].str.startswith("compare")]
        share = (table["difference"].abs() / table["tolerance"]).fillna(0).mask(differs, lambda x: x + 1)
        worst = share.groupby([table["estimator"], table["quantity"]], sort=False).idxmax()
        digest = table.loc[worst.to_numpy()]
        formats = {"python": "{:.9g}", "r": "{:.9g}", "difference": "{:.1e}", "tolerance": "{:.1e}"}
        return digest.assign(**{name: digest[name].map(form.format) for name, form in formats.items()})

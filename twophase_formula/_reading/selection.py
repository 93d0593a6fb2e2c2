"""The `strata=`, `prob=` and `selection=` keywords."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._columns.table import Table
from .._columns.values import as_numbers, count_rows
from .._errors import TwoPhaseError
from .._formula.design import predictors
from .._formula.evaluate import Evaluator, Functions
from .._formula.model import columns_of, parse_terms
from .._formula.syntax import Node, column_node
from .._formula.terms import Terms
from .._study import Array, Selection
from .response import Cells
from .rows import Phases, as_names, known_rows, require_complete, split_phases, take_rows


@dataclass(frozen=True)
class Sampling:
    """The three keywords, parsed. At most one is set."""

    strata: tuple[Node, ...] = ()
    prob: str | None = None
    model: Terms | None = None
    label: str = ""

    @classmethod
    def parse(cls, table: Table, strata: Any, prob: Any, selection: Any, extra: Iterable[str]) -> "Sampling":
        keywords = {"strata=": strata, "prob=": prob, "selection=": selection}
        given = [name for name, value in keywords.items() if value is not None]
        if len(given) > 1:
            raise TwoPhaseError(f"Describe the sampling in one way only, not with {' and '.join(given)}.")
        if strata is not None:
            nodes = named_expressions(table, strata, "strata", extra)
            return cls(strata=nodes, label=", ".join(node.text for node in nodes))
        if prob is not None:
            if not isinstance(prob, str):
                raise TwoPhaseError(
                    f"prob= takes the name of a column of the data, not {type(prob).__name__}."
                )
            name = prob if table.matches(prob) else prob.removeprefix("~").strip()
            return cls(prob=name, label=name)
        if selection is None:
            return cls()
        if not isinstance(selection, str):
            raise TwoPhaseError(f'selection= takes text such as "y + age", not {type(selection).__name__}.')
        return cls(model=parse_terms(selection, frozenset(extra)), label=selection)

    @property
    def roles(self) -> dict[str, tuple[str, ...]]:
        """The columns that must be known for every subject."""
        return {"strata=": columns_of(self.strata), "selection=": self.model.columns if self.model else ()}

    def read(self, table: Table, phases: Phases, functions: Functions | None = None) -> Selection:
        if self.prob is not None:
            if self.prob in phases.expensive:
                raise TwoPhaseError(f"{self.prob!r} is an expensive variable, so it cannot be used in prob=.")
            values = as_numbers(take_rows(table, [self.prob], phases.rows)[self.prob])
            _check_probabilities(self.prob, values, phases.n_phase2)
            return Selection(prob=values, label=self.label)
        names = [name for names in self.roles.values() for name in names]
        known, evaluator = known_rows(table, names, phases.rows), Evaluator(functions, table.edition)
        if self.strata:
            cells = Cells.of(self.strata, evaluator, known)
            return Selection(strata=cells.codes, strata_labels=cells.labels, label=self.label)
        if self.model is not None:
            model = predictors(self.model, evaluator, known, len(phases.rows))
            return Selection(model=model, label=self.label)
        return Selection()


def read_selection(
    data: Any, phase2_columns: Any, *, strata: Any = None, prob: Any = None, selection: Any = None
) -> tuple[Array, int, Selection]:
    """The order of subjects, the size of phase II and its sampling, with no model formula.

    Phase II is the rows on which all of `phase2_columns` are observed.
    """
    table = Table(data)
    sampling = Sampling.parse(table, strata, prob, selection, ())
    names = as_names(phase2_columns, "expensive")
    for role, columns in sampling.roles.items():
        require_complete(
            {name: table[name] for name in columns if name not in names}, f"The columns of {role}"
        )
    phases = split_phases(table, names, sampling.roles, (), names, False, np.ones(table.n_rows, dtype=bool))
    return phases.rows, phases.n_phase2, sampling.read(table, phases)


def named_expressions(table: Table, value: Any, keyword: str, extra: Iterable[str] = ()) -> tuple[Node, ...]:
    """A name, a list of names, or text such as "~rel + stage". A column's exact name always wins."""
    nodes: list[Node] = []
    for name in as_names(value, keyword):
        if any(symbol in name for symbol in "~+*:(`") and not table.matches(name):
            nodes += parse_terms(name, frozenset(extra)).factors
        else:
            nodes.append(column_node(name))
    return tuple({node.key: node for node in nodes}.values())


def _check_probabilities(name: str, values: Array, m: int) -> None:
    subject = f"prob={name!r} must hold probabilities of selection into phase II"
    if count := int(np.isnan(values[:m]).sum()):
        raise TwoPhaseError(f"{subject}, but it is missing in {count_rows(count)} of phase II.")
    if count := int((values > 1 + 1e-12).sum()):
        cure = "If they are weights, pass 1 / weight; if percentages, divide by 100."
        raise TwoPhaseError(
            f"{subject}, but it is above 1 in {count_rows(count)} (up to {np.nanmax(values):g}). {cure}"
        )
    if count := int((values <= 0).sum()):
        raise TwoPhaseError(
            f"{subject}, but it is zero or negative in {count_rows(count)}. "
            "Every subject needs some chance of "
            "selection. Outside phase II, an unknown probability may be NaN."
        )

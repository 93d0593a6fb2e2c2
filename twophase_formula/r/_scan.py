"""A scan's formula as R has read it, by the steps of a fit and for one gene without gaps.

Each variable comes with its values in every row that has its columns. Its expression is used instead
wherever that gives the same values, so that knots and levels are learnt from each gene's own subjects.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._columns.edition import EDITION
from .._columns.overview import Overview
from .._columns.table import Table
from .._columns.values import Matrix, Numbers
from .._errors import TwoPhaseError, collected_warnings, warn
from .._formula.design import assemble, learn_factors
from .._formula.evaluate import undefined
from .._formula.functions import WEIGHTED
from .._formula.syntax import Node
from .._reading import Reading
from .._reading.phases import find_phases
from .._reading.reading import read_parsed
from .._reading.rows import Phases, known_rows
from .._reading.weights import summaries
from .._scan.formula import Formula, Roles, with_gene
from .._study import Array
from . import _variables
from ._columns import Sent, frame
from ._layout import Layout
from ._model import Variables, read_model, read_sampling
from ._reading import RReading, is_dropping, layout_of, overview_of
from ._variables import Operand


class RFormula(Formula):
    """`text`, and the data that the scan is given, serve only to recognise a checkpoint."""

    def __init__(self, text: str, study: Sent, features: Sequence[str]) -> None:
        super().__init__(text)
        table = Table(frame(study["data"]))
        self._features, self._overview = [x for x in features if x in table.names], overview_of(study)
        self._logical = [name for name in self._features if study["data"][name]["kind"] == ["logical"]]
        self._data, self._expensive = table.frame.drop(columns=self._features), study["expensive"]
        self._computed, self._row_names = table.computed, study["row_names"]
        self._relative: dict[str, Node] = {}
        """Of the variables that only R can compute, those whose values depend on the other rows."""
        self._terms: list[str] = study["terms"]
        self._rewritten: dict[str, str] = {}

        def operand(variable: Sent) -> Operand:
            return self._operand(variable, _variables.cheap(variable), table)

        with collected_warnings():
            variables = Variables(operand, operand, lambda variable: self._column(variable, table))
            self._model = read_model(study["model"], variables)
            self._sampling = read_sampling(study["sampling"], table, variables)
            others = (study["outcome_models"] or {}).items()
            self._others = {text: read_model(sent, variables, estimated=False) for text, sent in others}
            _verify(study)

    def _column(self, variable: Sent, table: Table) -> Node:
        return self._operand(variable, Operand(_variables.column(variable)), table, ordered=True).node

    def _operand(self, variable: Sent, from_r: Operand, table: Table, ordered: bool = False) -> Operand:
        """`ordered` says that the order of its levels matters, and that no coding from R will settle it."""
        node, columns = from_r.node, variable["columns"]
        self._rewritten[node.text] = variable["with_constants"][0]
        varies = not set(columns).isdisjoint(self._features)
        if varies or not ordered or isinstance(node.value, Numbers):
            operands = {name: self._column(x, table) for name, x in (variable["operands"] or {}).items()}
            rows = _complete(table, columns)
            known = known_rows(table, columns, rows)
            if ours := _variables.read_again(variable, node.value.take(rows), operands, known, EDITION):
                return ours
        if varies:
            _variables.refuse(node.text)
        self._computed[node.key] = node.value
        if not variable["row_wise"][0]:
            self._relative[node.key] = node
        return from_r

    def overview(self, cohort: pd.DataFrame) -> Overview:
        return self._overview

    def roles(self, data: pd.DataFrame, arguments: Mapping[str, Any], working: Mapping[str, Any]) -> Roles:
        roles = Roles.of(self._model, self._sampling, self._others.values())
        used = (*(name for name in roles.used if name in self._features), *data.columns)
        with suppress(TwoPhaseError):
            used = super().roles(data, arguments, working).used
        lone = {name: node for name, node in roles.lone.items() if name not in self._logical}
        return replace(roles, used=used, lone=lone)

    def read(
        self, data: pd.DataFrame, gene: Mapping[str, Any], overview: Overview, arguments: Mapping[str, Any]
    ) -> Reading:
        gene = {name: pd.array(x, "boolean") if name in self._logical else x for name, x in gene.items()}
        table = Table(with_gene(self._data, gene), overview=overview)
        table.computed = self._computed
        phases = find_phases(
            self._model, table, self._sampling, self._expensive, is_dropping(arguments["missing"])
        )
        self._check_computed(table, phases)
        reading = read_parsed(self._model, table, self._sampling, phases)
        return RReading(**vars(reading), _outcome_models=self._others, _row_names=self._row_names)

    def _check_computed(self, table: Table, phases: Phases) -> None:
        """The limits of a fit on what only R can compute, and that R computed it on this gene's subjects."""
        factors = self._model.covariates.factors
        uses = Counter(name for factor in factors for name in factor.columns)
        for factor in factors:
            for node in filter(_variables.is_evaluated, factor.walk()):
                costly = [name in phases.expensive for name in node.columns]
                alone = node is factor and all(costly) and all(uses[name] == 1 for name in node.columns)
                weighted = any(call.calls(*WEIGHTED) for call in summaries(node.text))
                if any(costly) and (not alone or weighted or isinstance(node.value, Matrix)):
                    _variables.refuse(factor.text)
        for node in self._relative.values():
            costly_node = not set(node.columns).isdisjoint(phases.expensive)
            rows = phases.rows[: phases.n_phase2] if costly_node else phases.rows
            if not np.isin(_complete(table, node.columns), rows).all():
                warn(
                    f"{node.text} depends on the other rows, and R computed it before some were left out. "
                    "A fit to this gene alone would compute it afterwards. Make it a column."
                )

    def spellings(self, reading: Reading) -> Sequence[str]:
        return list(map(layout_of(reading).spelling, reading._encoding.products))

    def find(self, term: str, reading: Reading) -> int | None:
        """R's spelling, or else the Python spelling that the first edition asked for."""
        if (position := super().find(term, reading)) is not None:
            return position
        found = [j for j, name in enumerate(self.spellings(reading)) if self._bare(name) == self._bare(term)]
        return found[0] if len(found) == 1 else None

    def respell(self, terms: Sequence[str]) -> list[str]:
        """A table's terms in R's spelling, though a checkpoint may hold them in Python's."""
        spelt = {self._bare(name): name for name in self._terms}
        changed = {term: spelt.get(self._bare(term), term) for term in set(terms).difference(self._terms)}
        return [changed.get(term, term) for term in terms]

    def _bare(self, term: str) -> tuple[str, ...]:
        """The same for `site[T.b]:old` and `oldTRUE:siteb`, and for `I(x^2)` and `I(x^power)`."""
        for label, rewritten in self._rewritten.items():
            term = term.replace(label, rewritten)
        parts = re.sub(r"[`\s\[\]]|[()](?=Intercept)|(?<=Intercept)\)", "", term.replace("[T.", "[")).split(
            ":"
        )
        return tuple(sorted(re.sub("(TRUE|True)$", "", part).replace("False", "FALSE") for part in parts))


def _complete(table: Table, columns: Sequence[str]) -> Array:
    return np.flatnonzero(~np.logical_or.reduce([table[name].gaps() for name in columns]))


def _verify(study: Sent) -> None:
    """With R's own values, the layout must give R's own model matrix."""
    model, matrix = read_model(study["model"]), study["matrix"].T
    nodes, layout = model.covariates.factors, model.covariates.layout
    assert isinstance(layout, Layout)
    factors, values = learn_factors(nodes, (node.value for node in nodes), matrix.shape[1])
    products = [()] * (model.covariates.intercept and not model.outcome.survival) + layout.products(factors)
    rows = np.flatnonzero(~np.any([np.zeros(matrix.shape[1]), *map(undefined, values)], axis=0))
    ours = assemble(products, [value.take(rows) for value in values], len(rows))
    if len(ours) != len(matrix) or not all(map(_variables.agrees_with_r, ours, matrix[:, rows])):
        raise TwoPhaseError("R's model matrix cannot be reproduced. Compute its unusual terms as columns.")

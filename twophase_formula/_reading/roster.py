"""The values that describe a design, for some rows of the data, and how those rows form subjects."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._columns.table import Table
from .._columns.values import Column, Labels, as_level, as_numbers, listing
from .._errors import TwoPhaseError
from .._formula.evaluate import Evaluator, Functions, known_columns
from .._formula.model import columns_of
from .._formula.syntax import Node
from .._numerics.groups import Groups
from .._study import Array, Response
from .response import Cells, read_outcome, truth_values
from .rows import known_rows
from .sampling import Sampling


def by_first_row(keys: Array) -> Array:
    """Codes 0, 1, ... in the order in which the keys first occur."""
    _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]


class Roster:
    """Every array is over `rows`."""

    def __init__(self, sampling: Sampling, table: Table, rows: Array, functions: Functions | None) -> None:
        self.sampling, self.table, self.rows = sampling, table, rows
        self.known = known_rows(table, sampling.columns, rows)
        self.evaluator = Evaluator(functions, table.edition)

    def column(self, node: Node) -> Column:
        return self.evaluator.column(node, self.known)

    def numbers(self, node: Node) -> Array:
        return as_numbers(self.column(node))

    def flags(self, node: Node, keyword: str) -> Array:
        return truth_values(self.column(node), f"{keyword} is {node.text}, which")

    def cells(self, nodes: Sequence[Node]) -> Cells:
        return Cells.of(nodes, self.evaluator, self.known)

    def codes(self, nodes: Sequence[Node]) -> Array:
        """Of the combinations that occur. Unlike `cells`, there may be any number of them."""
        codes = np.zeros(len(self.rows), dtype=np.intp)
        for column in map(self.column, nodes):
            own = by_first_row(column.codes if isinstance(column, Labels) else column.values)
            codes = by_first_row(codes * len(codes) + own)
        return codes

    @cached_property
    def subjects(self) -> Groups:
        node = self.sampling.id
        return Groups(np.arange(len(self.rows)) if node is None else self.codes([node]))

    @cached_property
    def response(self) -> Response:
        outcome, proxies = self.sampling.outcome, self.sampling.proxies
        assert outcome is not None
        columns = {
            name: self.table[proxies.get(name, name)].take(self.rows) for name in columns_of(outcome.nodes)
        }
        if unknown := [name for name, column in columns.items() if column.gaps().any()]:
            raise TwoPhaseError(
                f"This design needs to know who is a case, but {listing(unknown)} is expensive. Give its "
                "cheap version in proxies=, or describe the sampling with strata=."
            )
        return read_outcome(outcome, self.evaluator, self.known | known_columns(columns))

    @cached_property
    def cases(self) -> Array | None:
        """Whether each row's subject is ever a case; None for an outcome without cases."""
        events = self.response.binary if self.response.event is None else self.response.event
        return None if events is None else self.subjects.spread(self.subjects.totals(events) > 0)

    def name_subjects(self, chosen: Array) -> str:
        """For a message: the subjects of the `chosen` rows."""
        assert self.sampling.id is not None
        name = self.sampling.id.columns[0]
        values = self.table.raw(name, self.rows[chosen])
        labels = dict.fromkeys(as_level(x) if isinstance(x, float) else x for x in values)
        return f"{name} = {listing(list(labels))}"

    def require_constant(self, values: Array, problem: str) -> None:
        """`problem` has a {} for the subjects in whose rows the values differ."""
        if self.sampling.id is not None and (changes := varies_within(self.subjects, values)).any():
            raise TwoPhaseError(problem.format(self.name_subjects(changes)))


def varies_within(groups: Groups, values: Array) -> Array:
    """Which items differ from the first of their group, in any row of `values`."""
    first = groups.spread(values[..., groups.first])
    return np.logical_or.reduce(np.atleast_2d((values != first) & ~(np.isnan(values) & np.isnan(first))))


def with_subjects(response: Response, roster: Roster) -> Response:
    """For the model's rows, in which each subject's are together."""
    subjects = roster.subjects
    if len(subjects.sizes) == len(subjects.codes):
        return response
    if response.event is not None:
        count = len(response.values)
        entry = np.full(count, -np.inf) if response.entry is None else response.entry
        # A subject may be at risk in several baseline strata at once, as for several kinds of event.
        baseline = np.zeros(count) if response.baseline is None else response.baseline[:count]
        keys = np.stack([entry, baseline, subjects.codes[:count]])
        order, overlaps = np.lexsort(keys), np.zeros(len(subjects.codes), dtype=bool)
        same = (keys[1:, order[1:]] == keys[1:, order[:-1]]).all(0)
        overlaps[order[1:]] = same & (entry[order[1:]] < response.values[order[:-1]])
        if overlaps.any():
            raise TwoPhaseError(
                f"The intervals at risk overlap for the subject {roster.name_subjects(overlaps)}. Give each "
                "row its own, as in Surv(start, stop, event), and remove any copies. If the rows are "
                "different members of a group, such as a pair of eyes, use cluster= and not id=."
            )
    return replace(response, subject=subjects.codes)

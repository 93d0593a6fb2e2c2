"""One gene read in full, which stands for others: their values replace its own in the arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._analysis.selection import selection_warnings
from .._analysis.setup import Setup, prepare
from .._errors import TwoPhaseError, collected_warnings
from .._reading import Reading
from .._sampling.base import Design
from .._study import Array
from .._update.score_test import NullModel, Tester
from .features import as_slice
from .template import Template


class Stack(NamedTuple):
    """Genes that are analysed together."""

    genes: Array
    design: Design
    columns: dict[str, Array]
    """Each feature as the formula uses it, in the study's order. A cheap one is NaN in its gaps."""

    def take(self, members: Array) -> "Stack":
        columns = {feature: column[members] for feature, column in self.columns.items()}
        return Stack(self.genes[members], self.design.take(members), columns)


@dataclass(frozen=True)
class Pattern:
    template: Template
    reading: Reading
    setup: Setup
    term: int
    numbers: dict[str, Array]
    """Of the gene that was read, as a batch of one."""
    messages: list[str]
    _answers: dict[Any, bool] = field(default_factory=dict)

    @classmethod
    def of(cls, template: Template, gene: Mapping[str, Any]) -> "Pattern | None":
        try:
            with collected_warnings() as messages:
                reading = template.read(gene)
                term = template.position_of_term(reading)
                setup = prepare(reading, template.working, template.options)
        except TwoPhaseError:
            return None
        return cls(template, reading, setup, term, {name: x[None] for name, x in gene.items()}, messages)

    @cached_property
    def common_messages(self) -> list[str]:
        """Those that do not depend on who was measured."""
        (own,) = selection_warnings(self.reading.study, self.setup.cohort, self.setup.design)
        return [message for message in self.messages if message not in own]

    def warnings(self, stack: Stack) -> list[list[str]]:
        if stack.design is self.setup.design:
            return [self.messages] * len(stack.genes)
        found = selection_warnings(self.reading.study, self.setup.cohort, stack.design)
        return [self.common_messages + own for own in found]

    def supports(self, rule: Callable[["Pattern"], bool]) -> bool:
        """The rule's answer, which is worked out once."""
        if rule not in self._answers:
            self._answers[rule] = rule(self)
        return self._answers[rule]

    @cached_property
    def null(self) -> NullModel:
        return NullModel(self.setup.cohort, self.term)

    @cached_property
    def _tester(self) -> Tester:
        return Tester(self.null, self.setup.design)

    def tester(self, design: Design) -> Tester:
        return self._tester if design is self.setup.design else Tester(self.null, design)

    def name(self, feature: str) -> str:
        return self.template.roles.lone[feature].text

    @cached_property
    def example(self) -> Stack:
        """The gene that was read. It is empty if the reader took its values otherwise than a stack would."""
        return self.stack(self.numbers, np.zeros(1, dtype=int), self.setup.design)

    def stack(self, numbers: Mapping[str, Array], genes: Array, design: Design) -> Stack:
        """Without the genes that the reader would refuse, or warn of."""
        rows, columns, plain = self.reading.study.rows, {}, np.ones(len(genes), dtype=bool)
        for feature in self.template.features:
            if feature in self.reading.expensive:
                values = self._measured(
                    feature, _take(numbers[feature], genes, rows[: self.setup.cohort.m]), design
                )
                plain &= np.isfinite(values).all(1)
            else:
                raw = _take(numbers[feature], genes, rows)
                if (values := self.template.transformed_genes(feature, raw)) is not raw:
                    plain &= (np.isfinite(values) | np.isnan(raw)).all(1)
                    values[np.isnan(raw)] = np.nan
            columns[feature] = values
        stack = Stack(genes, design, columns)
        return stack if plain.all() else stack.take(plain)

    def _measured(self, feature: str, raw: Array, design: Design) -> Array:
        if design.picks is None:
            return self.template.transformed_genes(feature, raw, design.row_weights[0])
        own = self.template.transformed_genes(feature, design.picks.totals(raw), design.weights)
        return np.where(design.row_weights > 0, design.picks.spread(own), own[:, :1])

    def predictors(self, stack: Stack, chosen: Array) -> Array:
        """(B, q, n) the `chosen` predictors, with these genes' cheap features in their places."""
        predictors = self.reading.study.predictors
        names = [name for name, wanted in zip(predictors.names, chosen, strict=True) if wanted]
        rows = dict(zip(names, predictors.values[chosen], strict=True))
        for feature, values in stack.columns.items():
            if feature not in self.reading.expensive and self.name(feature) in rows:
                if (gaps := np.isnan(values)).any():
                    values = np.where(gaps, np.nanmean(values, axis=1, keepdims=True), values)
                replaced = {self.name(feature): values, f"missing({feature})": gaps}
                rows |= {name: row for name, row in replaced.items() if name in rows}
        result = np.empty((len(stack.genes), len(rows), predictors.values.shape[1]))
        for q, row in enumerate(rows.values()):
            result[:, q] = row
        return result


def _take(values: Array, genes: Array, subjects: Array) -> Array:
    return values[as_slice(genes)].take(subjects, axis=1).astype(float, copy=False)


def same_numbers(ours: Array, readers: Array) -> bool:
    return ours.shape == readers.shape and np.allclose(ours, readers, rtol=1e-9, atol=1e-12)

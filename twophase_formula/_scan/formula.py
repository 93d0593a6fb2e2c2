"""A scan's formula. R's subclass changes how it is read, and nothing else about a scan."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from .._columns.overview import Overview
from .._columns.table import Table
from .._formula.model import Model, columns_of, parse_model
from .._formula.syntax import Node
from .._options.models import OutcomeModel
from .._reading import Reading, read
from .._reading.sampling import Sampling


def _nodes(model: Model) -> list[Node]:
    terms = (*model.covariates.factors, *model.auxiliary.factors)
    return [*terms, *model.outcome.nodes, *model.offsets, *model.baseline]


@dataclass(frozen=True)
class Roles:
    """Where the call uses its columns."""

    used: tuple[str, ...]
    """Every column that it names, the covariates first."""
    covariates: tuple[str, ...]
    auxiliary: tuple[str, ...]
    lone: dict[str, Node]
    """For a column that is used in one covariate or auxiliary expression only, and alone: that one."""
    interacting: frozenset[str]

    @classmethod
    def of(cls, model: Model, sampling: Sampling, outcome_models: Iterable[Model]) -> Self:
        nodes = [node for each in (model, *outcome_models) for node in _nodes(each)]
        uses = [name for node in nodes for name in node.columns]
        uses += [name for names in sampling.roles.values() for name in names]
        uses += [*sampling.proxies.values(), *filter(None, [sampling.prob])]
        sides = model.covariates, model.auxiliary
        return cls(
            tuple(dict.fromkeys(uses)),
            model.covariates.columns,
            model.auxiliary.columns,
            {
                node.columns[0]: node
                for side in sides
                for node in side.factors
                if len(node.columns) == 1 and uses.count(node.columns[0]) == 1
            },
            frozenset(
                columns_of(s.factors[i] for s in sides for term in s.terms if len(term) > 1 for i in term)
            ),
        )


def with_gene(data: pd.DataFrame, gene: Mapping[str, Any]) -> pd.DataFrame:
    return pd.concat([data, pd.DataFrame(gene, index=data.index)], axis=1)


class Formula:
    """`arguments` are the keywords of `read`."""

    def __init__(self, text: str) -> None:
        self.text = text

    def overview(self, cohort: pd.DataFrame) -> Overview:
        return Table(cohort).overview

    def roles(self, data: pd.DataFrame, arguments: Mapping[str, Any], working: Mapping[str, Any]) -> Roles:
        functions = arguments["functions"] if isinstance(arguments["functions"], Mapping) else ()
        model = parse_model(self.text, functions)
        sampling = Sampling.parse(Table(data), arguments, model, functions)
        others = (item.formula for item in working.values() if isinstance(item, OutcomeModel))
        return Roles.of(model, sampling, [parse_model(other, functions) for other in others])

    def read(
        self, data: pd.DataFrame, gene: Mapping[str, Any], overview: Overview, arguments: Mapping[str, Any]
    ) -> Reading:
        return read(self.text, Table(with_gene(data, gene), overview=overview), **arguments)

    def spellings(self, reading: Reading) -> Sequence[str]:
        """The coefficients' names, as the user would write them."""
        return reading.study.covariates.names

    def find(self, term: str, reading: Reading) -> int | None:
        names = self.spellings(reading)
        return names.index(term) if term in names else None

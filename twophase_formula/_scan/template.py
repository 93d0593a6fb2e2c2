"""What every gene's analysis shares: the formula, the clinical data and the options."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._columns.table import Table
from .._columns.values import Numbers
from .._errors import TwoPhaseError, collected_warnings
from .._formula.evaluate import Evaluator, known_columns
from .._formula.model import Model, columns_of, parse_model
from .._formula.syntax import Node
from .._options.keywords import Options
from .._options.models import Known, OutcomeModel, Specification
from .._reading import Reading, read
from .._reading.selection import Sampling
from .._study import Array


class TermError(TwoPhaseError):
    """The coefficient to report cannot be found for any gene."""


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
    def of(
        cls, formula: str, data: pd.DataFrame, arguments: Mapping[str, Any], working: Mapping[str, Any]
    ) -> "Roles":
        functions = arguments["functions"] if isinstance(arguments["functions"], Mapping) else ()
        model = parse_model(formula, functions)
        strata, prob, selection = arguments["strata"], arguments["prob"], arguments["selection"]
        sampling = Sampling.parse(Table(data), strata, prob, selection, functions)
        nodes = _nodes(model)
        for specification in working.values():
            if isinstance(specification, OutcomeModel):
                nodes += _nodes(parse_model(specification.formula, functions))
        uses = [name for node in nodes for name in node.columns]
        uses += [name for names in sampling.roles.values() for name in names]
        uses += [] if sampling.prob is None else [sampling.prob]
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


def sees_every_column(working: Mapping[str, Specification]) -> bool:
    return any(isinstance(specification, Known) for specification in working.values())


@dataclass(frozen=True)
class Template:
    formula: str
    data: pd.DataFrame
    features: tuple[str, ...]
    roles: Roles
    arguments: dict[str, Any]
    """The keywords of `read`."""
    working: dict[str, Specification]
    options: Options
    term: str | None
    each_model: bool
    """Whether to compute each working model's own update too."""

    @property
    def functions(self) -> Mapping[str, Callable[..., Any]]:
        return self.arguments["functions"] or {}

    def read(self, columns: Mapping[str, Any]) -> Reading:
        frame = pd.concat([self.data, pd.DataFrame(columns, index=self.data.index)], axis=1)
        return read(self.formula, frame, **self.arguments)

    def position_of_term(self, reading: Reading) -> int:
        """By default the one coefficient that involves a feature, or else an expensive feature."""
        covariates, sources = reading.study.covariates, reading.term_columns()
        names = covariates.names
        involved = [j for j, columns in enumerate(sources) if not columns.isdisjoint(self.features)]
        if self.term is None:
            costly = set(reading.expensive).intersection(self.features)
            chosen = [j for j in involved if sources[j] & costly] or involved
            chosen = chosen or covariates.basis_index.nonzero()[0].tolist()
            if len(chosen) == 1:
                return chosen[0]
            problem = "Name the coefficient to report in term=."
        elif self.term in names:
            return names.index(self.term)
        else:
            problem = f"There is no term {self.term!r}."
        # Only a categorical feature has terms that differ from gene to gene.
        error = TwoPhaseError if any("[T." in names[j] for j in involved) else TermError
        raise error(f"{problem} The terms are: {', '.join(names)}.")

    def transformed(self, feature: str, values: Array) -> Array | None:
        """One gene's values as the formula uses them, if that is as a single column of numbers."""
        node = self.roles.lone.get(feature)
        if node is None or node.kind == "column":
            return None if node is None else values
        try:
            with collected_warnings():
                result = Evaluator(self.functions).value(node, known_columns({feature: Numbers(values)}))
        except TwoPhaseError:
            return None
        return result.values if isinstance(result, Numbers) else None

    def surrogate_pair(self, reading: Reading) -> tuple[str, str] | None:
        """The first expensive feature and the first auxiliary one."""
        costly = [name for name in self.features if name in reading.expensive]
        cheap = [name for name in self.roles.auxiliary if name in self.features]
        return (costly[0], cheap[0]) if costly and cheap else None

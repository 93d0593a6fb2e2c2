"""What every gene's analysis shares: the formula, the clinical data and the options."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._columns.overview import Overview
from .._columns.values import Numbers
from .._errors import TwoPhaseError, collected_warnings
from .._formula.evaluate import Evaluator, known_columns
from .._options.keywords import Options
from .._options.models import Known, Specification
from .._reading import Reading
from .._reading.weights import check_unweighted
from .._study import Array
from .formula import Formula, Roles


class TermError(TwoPhaseError):
    """The coefficient to report cannot be found for any gene."""


def sees_every_column(working: Mapping[str, Specification]) -> bool:
    return any(isinstance(specification, Known) for specification in working.values())


@dataclass(frozen=True)
class Template:
    formula: Formula
    data: pd.DataFrame
    overview: Overview
    """Of the clinical data, before they were cut down to the columns in use."""
    features: tuple[str, ...]
    roles: Roles
    arguments: dict[str, Any]
    """The keywords of `read`."""
    working: dict[str, Specification]
    options: Options
    term: str | None
    each_model: bool
    """Whether to compute each working model's own update too."""
    screen: float | None = None
    kept: dict[bytes, Any] = field(default_factory=dict, init=False, compare=False)
    """The latest patterns, by their gaps."""

    def __getstate__(self) -> dict[str, Any]:
        """Other threads may be adding to `kept`, and another process can make its own."""
        return vars(self) | {"kept": {}}

    @property
    def features_are_lone(self) -> bool:
        """Whether each is in one expression of its own, so that genes differ only in those columns."""
        return set(self.features) <= self.roles.lone.keys() and not self.arguments["proxies"]

    @property
    def covariate_features(self) -> list[str]:
        return [feature for feature in self.features if feature in self.roles.covariates]

    @property
    def reported_models(self) -> list[str]:
        return list(self.working) if self.each_model else []

    @property
    def functions(self) -> Mapping[str, Callable[..., Any]]:
        return self.arguments["functions"] or {}

    def read(self, columns: Mapping[str, Any]) -> Reading:
        return self.formula.read(self.data, columns, self.overview, self.arguments)

    def position_of_term(self, reading: Reading) -> int:
        """By default the one coefficient that involves a feature, or else an expensive feature."""
        covariates, sources = reading.study.covariates, reading.term_columns()
        involved = [j for j, columns in enumerate(sources) if not columns.isdisjoint(self.features)]
        if self.term is None:
            costly = set(reading.expensive).intersection(self.features)
            chosen = [j for j in involved if sources[j] & costly] or involved
            chosen = chosen or covariates.basis_index.nonzero()[0].tolist()
            if len(chosen) == 1:
                return chosen[0]
            problem = "Name the coefficient to report in term=."
        elif (position := self.formula.find(self.term, reading)) is not None:
            return position
        else:
            problem = f"There is no term {self.term!r}."
        # Only a categorical feature has terms that differ from gene to gene.
        error = TwoPhaseError if reading.categorical_columns().intersection(self.features) else TermError
        raise error(f"{problem} The terms are: {', '.join(self.formula.spellings(reading))}.")

    def transformed(self, feature: str, values: Array, weights: Array | None = None) -> Array | None:
        """One gene's values as the formula uses them, if that is as one column of numbers, with no warning.

        `weights` are the design's, for an expensive feature in phase II.
        """
        node = self.roles.lone.get(feature)
        if node is None or node.kind == "column":
            return None if node is None else values
        evaluator = Evaluator(self.functions, weights=None if weights is None else {feature: weights})
        known = known_columns({feature: Numbers(values)})
        try:
            with collected_warnings() as messages:
                result = evaluator.value(node, known)
                check_unweighted([node], evaluator, known)
        except TwoPhaseError:
            return None
        return result.values if isinstance(result, Numbers) and not messages else None

    def transformed_genes(self, feature: str, genes: Array, weights: Array | None = None) -> Array:
        """`transformed` for each row, or else NaN."""
        if self.roles.lone[feature].kind == "column":
            return genes
        values = np.full_like(genes, np.nan)
        for row, given in zip(values, genes, strict=True):
            if (transformed := self.transformed(feature, given, weights)) is not None:
                row[:] = transformed
        return values

    def surrogate_pair(self, reading: Reading) -> tuple[str, str] | None:
        """The first expensive feature and the first auxiliary one."""
        costly = [name for name in self.features if name in reading.expensive]
        cheap = [name for name in self.roles.auxiliary if name in self.features]
        return (costly[0], cheap[0]) if costly and cheap else None

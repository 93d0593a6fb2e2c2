"""The keywords that describe the sampling, parsed. No values are read yet."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from .._columns.table import Table
from .._errors import TwoPhaseError
from .._formula.functions import check
from .._formula.model import Model, Outcome, columns_of, parse_terms
from .._formula.syntax import Node, column_node, parse
from .._formula.terms import Terms
from .proxies import checked
from .rows import as_names

KEYWORDS = (
    *("strata", "prob", "selection", "design", "subcohort", "cohort_size"),
    *("subset", "id", "cluster", "cohort_weights", "cohort_strata", "proxies"),
)
_CLASHES = {
    "strata": ("prob", "selection", "design"),
    "prob": ("selection", "design", "subcohort", "cohort_size"),
    "selection": ("design", "subcohort", "cohort_size"),
    "design": ("subcohort", "cohort_size"),
}
_INVALID = {
    "design": "Controls are drawn one at a time from the risk sets of a cohort of independent subjects",
    "cohort_size": "Nothing is known of the clusters or weights of the subjects who are not in the data",
}


@dataclass(frozen=True)
class NestedCaseControl:
    """Phase II is the cases, and controls drawn at random from those at risk at each case's time.

    Args:
        controls: how many were drawn for each case.
        match: each matching variable, with the largest difference allowed. 0 is an exact match.
        cases: the 0/1 column of the event that drove the sampling, if it is not the model's outcome.
    """

    __module__ = "twophase_formula"

    controls: int = 1
    match: Mapping[str, float] | None = None
    cases: str | None = None

    def __post_init__(self) -> None:
        if not _is_count(self.controls):
            raise TwoPhaseError(f"controls= must be a whole number of at least 1, not {self.controls!r}.")
        match = self.match or {}
        if not isinstance(match, Mapping) or not all(
            isinstance(name, str) and isinstance(width, numbers.Real) and 0 <= float(width) < float("inf")
            for name, width in match.items()
        ):
            raise TwoPhaseError(
                f"match= must give each variable's caliper, with 0 for an exact match, not {self.match!r}."
            )


def _is_count(value: Any) -> bool:
    return (
        isinstance(value, numbers.Real)
        and not isinstance(value, bool)
        and float(value) >= 1
        and not value % 1
    )


class Nested(NamedTuple):
    controls: int
    match: tuple[tuple[Node, float], ...]
    cases: Node | None


@dataclass(frozen=True)
class Sampling:
    strata: tuple[Node, ...] = ()
    prob: str | None = None
    model: Terms | None = None
    label: str = ""
    """Of whichever of those three is set, as the user wrote it."""
    nested: Nested | None = None
    subcohort: Node | None = None
    cohort_size: int | dict[Any, int] | None = None
    subset: Node | None = None
    id: Node | None = None
    cluster: tuple[Node, ...] = ()
    cohort_weights: Node | None = None
    cohort_strata: tuple[Node, ...] = ()
    outcome: Outcome | None = field(default=None, repr=False)
    """The model's, where the design depends on who is a case."""
    proxies: Mapping[str, str] = field(default_factory=dict)
    """The cheap version of each expensive variable. Who is a case is judged by those."""

    @classmethod
    def parse(
        cls, table: Table, keywords: Mapping[str, Any], model: Model | None, extra: Iterable[str]
    ) -> Self:
        given = {name: keywords[name] for name in KEYWORDS if keywords.get(name) is not None}
        if model and model.cluster and "cluster" in given:
            raise TwoPhaseError("Give the clusters once: with cluster=, or with cluster() in the formula.")
        _check_combination({*given, *["cluster"] * bool(model and model.cluster)})

        def several(name: str) -> tuple[Node, ...]:
            return named_expressions(table, given[name], name, extra) if name in given else ()

        def one(name: str) -> Node | None:
            return _one_expression(table, given[name], name, extra) if name in given else None

        strata, prob, selection = several("strata"), given.get("prob"), given.get("selection")
        if prob is not None:
            if not isinstance(prob, str):
                raise TwoPhaseError(
                    f"prob= takes the name of a column of the data, not {type(prob).__name__}."
                )
            prob = prob if table.matches(prob) else prob.removeprefix("~").strip()
        if selection is not None and not isinstance(selection, str):
            raise TwoPhaseError(f'selection= takes text such as "y + age", not {type(selection).__name__}.')
        by_outcome = not given.keys().isdisjoint({"design", "subcohort", "cohort_size"})
        return cls(
            strata,
            prob,
            None if selection is None else parse_terms(selection, frozenset(extra)),
            prob or selection or ", ".join(node.text for node in strata),
            _nested(table, given["design"], extra) if "design" in given else None,
            one("subcohort"),
            _sizes(given["cohort_size"]) if "cohort_size" in given else None,
            one("subset"),
            one("id"),
            several("cluster") or (model.cluster if model else ()),
            one("cohort_weights"),
            several("cohort_strata"),
            model.outcome if model and by_outcome else None,
            checked(given["proxies"]) if "proxies" in given else {},
        )

    def identify(self, table: Table) -> None:
        for node in (self.id, *self.cluster):
            if node is not None and node.kind == "column":
                table.identify(node.value)

    @property
    def roles(self) -> dict[str, tuple[str, ...]]:
        """The columns that must be known for every row, in the subset or not."""
        nested = (self.nested.cases, *(node for node, _ in self.nested.match)) if self.nested else ()
        nodes: dict[str, Iterable[Node | None]] = {
            "strata=": self.strata,
            "selection=": self.model.factors if self.model else (),
            "design=": nested,
            "cluster=": self.cluster,
            "cohort_strata=": self.cohort_strata,
            **{f"{name}=": [getattr(self, name)] for name in ("subcohort", "subset", "id", "cohort_weights")},
        }
        return {
            role: columns_of(node for node in listed if node is not None) for role, listed in nodes.items()
        }

    @property
    def columns(self) -> list[str]:
        """Those of `roles`, and of the outcome if the design needs it."""
        outcome = columns_of(self.outcome.nodes) if self.outcome else ()
        return [
            *(name for names in self.roles.values() for name in names),
            *(self.proxies.get(x, x) for x in outcome),
        ]


def _check_combination(given: set[str]) -> None:
    for name in given.intersection(_CLASHES):
        if others := [f"{other}=" for other in _CLASHES[name] if other in given]:
            listed = " and ".join([f"{name}=", *others])
            raise TwoPhaseError(f"Describe the sampling in one way only, not with {listed}.")
    for name in given.intersection(_INVALID):
        for other in given.intersection({"cluster", "cohort_weights", "cohort_strata"}):
            raise TwoPhaseError(f"{name}= cannot be used with {other}=. {_INVALID[name]}.")


def named_expressions(table: Table, value: Any, keyword: str, extra: Iterable[str] = ()) -> tuple[Node, ...]:
    """A name, a list of names, or text such as "~rel + stage". A column's exact name always wins."""
    nodes: list[Node] = []
    for name in as_names(value, keyword):
        if any(symbol in name for symbol in "~+*:(`") and not table.matches(name):
            nodes += parse_terms(name, frozenset(extra)).factors
        else:
            nodes.append(column_node(name))
    return tuple({node.key: node for node in nodes}.values())


def _one_expression(table: Table, text: Any, keyword: str, extra: Iterable[str]) -> Node:
    """A column's name, or arithmetic and comparisons on columns."""
    if not isinstance(text, str):
        raise TwoPhaseError(
            f"{keyword}= takes the name of a column of the data, or an expression in them, as text. "
            f"It was given a {type(text).__name__}."
        )
    if table.matches(text):
        return column_node(text)
    node = parse(f"I({text.strip().removeprefix('~').strip()})")[1]
    check(node, frozenset(extra))
    return node.args[0]


def _nested(table: Table, design: Any, extra: Iterable[str]) -> Nested:
    """A saved fit holds the design as a dictionary."""
    if isinstance(design, dict):
        design = NestedCaseControl(**design)
    if not isinstance(design, NestedCaseControl):
        raise TwoPhaseError(f"design= takes a tp.NestedCaseControl, not a {type(design).__name__}.")
    match = [(_one_expression(table, x, "match", extra), float(w)) for x, w in (design.match or {}).items()]
    cases = None if design.cases is None else _one_expression(table, design.cases, "cases", extra)
    return Nested(int(design.controls), tuple(match), cases)


def _sizes(value: Any) -> int | dict[Any, int]:
    sizes = dict(value.items()) if hasattr(value, "items") else None
    if not all(map(_is_count, [value] if sizes is None else sizes.values())):
        raise TwoPhaseError(
            f"cohort_size= must be a whole number of subjects, or give one for each stratum, not {value!r}."
        )
    return int(value) if sizes is None else {key: int(size) for key, size in sizes.items()}

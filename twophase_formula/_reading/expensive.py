"""The expensive side of a design matrix, as a function of candidate values of its variables."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._columns.values import (
    Column,
    Data,
    Dates,
    Labels,
    Level,
    Matrix,
    Numbers,
    as_labels,
    as_level,
    listing,
    two_values,
)
from .._errors import TwoPhaseError
from .._formula.design import Factor, Product, multiply
from .._formula.evaluate import Evaluator, Known
from .._formula.syntax import Node, column_node
from .._study import Array, Variable

_SUMMARIES = ("mean", "median", "sd", "std", "min", "max", "quantile")
_CATEGORISING = ("C", "factor", "as.factor", "ordered", "as.ordered", "relevel", "interaction")


@dataclass(frozen=True)
class Source:
    """The expression behind one `Variable`, and the translation between its values and codes."""

    node: Node
    levels: tuple[Level, ...] | None
    decoded: Column | None
    """The expression's value at each code. None if the codes are the values."""

    @classmethod
    def learn(cls, node: Node, value: Column, discrete: bool) -> "Source":
        if isinstance(value, Labels):
            levels = value.used()
            codes = np.array([value.levels.index(level) for level in levels])
            return cls(node, levels, replace(value, codes=codes))
        distinct = np.unique(value.values).tolist() if discrete else two_values(value.values)
        if distinct is None:
            return cls(node, None, None)
        levels = tuple(map(bool if value.logical else as_level, distinct))
        return cls(node, levels, None if levels == (0, 1) else Numbers(np.array(distinct), value.logical))

    def encode(self, value: Column) -> Array:
        if self.levels is None:
            assert isinstance(value, Numbers)
            return value.values
        labels = as_labels(value, self.levels).recode(self.levels)
        if labels.gaps().any():
            raise TwoPhaseError(
                f"{self.node.text} takes only the values {listing(self.levels)} in phase II, "
                "but others were given."
            )
        return labels.codes.astype(float)

    def decode(self, x: Array) -> Column:
        if self.decoded is None:
            return Numbers(np.asarray(x, dtype=float))
        return self.decoded.take(np.asarray(x).astype(np.intp))

    def variable(self, value: Column) -> Variable:
        return Variable(self.node.text, self.encode(value), self.levels)


@dataclass(frozen=True)
class Expansion:
    """A `Basis`. It only reads its state, so threads may share it."""

    evaluator: Evaluator
    sources: tuple[Source, ...]
    cheap: Known
    """The cheap operands of mixed expressions such as `I(X * Z)`, for the whole cohort."""
    factors: Mapping[int, Factor]
    products: tuple[Product, ...]

    def __call__(self, x: Sequence[Array], rows: slice) -> list[Array]:
        known = take_known(self.cheap, rows)
        for source, candidates in zip(self.sources, x, strict=True):
            known[source.node.key] = source.decode(candidates)
        values = {i: f.conform(self.evaluator.value(f.node, known)) for i, f in self.factors.items()}
        return [multiply(product, values) for product in self.products]

    def is_affine(self) -> bool:
        degrees = {source.node.key: float(source.levels is None) for source in self.sources}
        return all(
            sum(_degree(self.factors[part.factor].node, degrees, self.evaluator) for part in product) <= 1
            for product in self.products
        )


def take_known(known: Known, rows: slice) -> Known:
    return {key: v.take(rows) if isinstance(v, Numbers | Labels | Matrix) else v for key, v in known.items()}


def cheap_operands(node: Node, expensive: Collection[str]) -> Iterator[Node]:
    """The largest parts of an expression that use only cheap columns."""
    if any(name in expensive for name in node.columns):
        for child in node.children:
            yield from cheap_operands(child, expensive)
    elif node.columns:
        yield node


def learn_sources(
    factors: Sequence[tuple[Node, Data]], expensive: Sequence[str], known: Known
) -> list[tuple[Source, Column]]:
    """Choose the variables that stand for the expensive columns, with their values in phase II."""
    for node, _ in factors:
        if not _varies_with(node, expensive):
            node.refuse(f"{node.text} uses only a summary of an expensive variable. Write it as a number.")
    uses = Counter(name for node, _ in factors for name in node.columns)
    chosen: dict[str, tuple[Source, Column]] = {}
    for name in expensive:
        node, value = next(pair for pair in factors if name in pair[0].columns)
        if isinstance(value, Matrix) or any(uses[c] > 1 or c not in expensive for c in node.columns):
            node = column_node(name)
            value = known[node.key]
        assert not isinstance(value, Matrix)
        if isinstance(value, Dates):
            raise TwoPhaseError(f"The expensive variable {name!r} holds dates. Make the duration a column.")
        # `C(X)` is defined only at the values seen, so X is discrete wherever else it appears.
        discrete = any(
            any(arg.key == node.key for arg in inner.children) and inner.calls(*_CATEGORISING)
            for factor, _ in factors
            for inner in factor.walk()
        )
        chosen[node.key] = Source.learn(node, value, discrete), value
    return list(chosen.values())


def _varies_with(node: Node, names: Collection[str]) -> bool:
    if node.kind == "column":
        return node.value in names
    return not node.calls(*_SUMMARIES) and any(_varies_with(child, names) for child in node.children)


def _degree(node: Node, variables: Mapping[str, float], evaluator: Evaluator) -> float:
    """An upper bound on the degree of an expression as a polynomial in the continuous variables."""
    if node.key in variables:
        return variables[node.key]
    degrees = [_degree(child, variables, evaluator) for child in node.children]
    if not any(degrees):
        return 0
    if node.kind == "call":
        if node.value in evaluator.functions:
            return math.inf
        if node.calls(*_SUMMARIES):
            return 0
        return max(degrees) if node.calls("I", "center", "scale", "standardize", "per_sd") else math.inf
    if node.kind in ("sum", "group") or node.value in ("+", "-"):
        return max(degrees)
    return sum(degrees) if node.value == "*" or (node.value == "/" and not degrees[1]) else math.inf

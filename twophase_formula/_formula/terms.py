"""A right-hand side as terms. formulaic does the algebra, on stand-in names and within bounds."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import formulaic
import pandas as pd

from .._columns import limits
from .._errors import TwoPhaseError
from .functions import check
from .syntax import COMPARISONS, Node

Signed = tuple[str, Node]
Block = tuple[tuple[int, bool], ...]
"""Factors whose columns are multiplied together: each one's position, and whether it drops a level."""


@dataclass(frozen=True)
class Terms:
    factors: tuple[Node, ...] = ()
    terms: tuple[tuple[int, ...], ...] = ()
    """Positions in `factors`; main effects first."""
    intercept: bool = True
    layout: Callable[..., Any] | None = None
    """Replaces `design.lay_out`, when the columns and their names have been decided elsewhere."""

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.columns))


def summands(node: Node, sign: str = "+") -> Iterator[Signed]:
    """The operands of the outermost `+` and `-`."""
    if node.kind == "sum" and sign == "+":
        for inner, operand in zip(node.value, node.args, strict=True):
            yield from summands(operand, inner)
    elif node.kind == "operator" and len(node.args) == 1 and node.value != "!" and sign == "+":
        yield from summands(node.args[0], node.value)
    else:
        yield sign, node


def expand(parts: Sequence[Signed], extra: Collection[str]) -> Terms:
    writer, intercept, covariates = _Writer(extra), True, []
    for sign, node in parts:
        if node.kind == "constant" and isinstance(node.value, float) and node.value in (0, 1):
            intercept = (node.value == 1) == (sign == "+")
        else:
            covariates.append((sign, node))
    if not covariates:
        return Terms(intercept=intercept)
    expanded: Any = formulaic.Formula(f"0 + {writer.sum(covariates).text}")
    terms = [tuple(int(factor.expr[1:]) for factor in term.factors) for term in expanded]
    if max(map(len, terms), default=0) > limits.INTERACTION_ORDER:
        raise TwoPhaseError(
            f"The formula has an interaction of more than {limits.INTERACTION_ORDER} variables, "
            "which is the limit."
        )
    used = {old: new for new, old in enumerate(dict.fromkeys(i for term in terms for i in term))}
    nodes = list(writer.factors.values())
    return Terms(
        tuple(nodes[old] for old in used), tuple(tuple(used[i] for i in term) for term in terms), intercept
    )


@lru_cache(maxsize=256)
def full_rank_blocks(
    terms: tuple[tuple[int, ...], ...], categorical: tuple[bool, ...], intercept: bool
) -> tuple[Block, ...]:
    """Which factors drop a level in which term, as formulaic decides on a two-row stand-in for the data."""
    if not any(categorical):
        return tuple(tuple((i, False) for i in term) for term in terms)
    frame = pd.DataFrame(
        {f"v{i}": pd.Categorical(["a", "b"]) if flag else [0.0, 1.0] for i, flag in enumerate(categorical)}
    )
    written = [":".join(f"v{i}" for i in term) for term in terms]
    matrix: Any = formulaic.Formula(["1"] * intercept + written).get_model_matrix(
        frame, context={}, output="numpy", na_action="ignore"
    )
    return tuple(
        tuple((int(scoped.factor.expr[1:]), scoped.reduced) for scoped in block.factors)
        for term in matrix.model_spec.structure
        for block in term.scoped_terms
        if block.factors
    )


class _Written(NamedTuple):
    text: str
    size: int
    """An upper bound on the number of terms."""
    names: frozenset[str]


class _Writer:
    """Writes terms as formulaic text over v0, v1, ..., counting the work of expanding them."""

    def __init__(self, extra: Collection[str]) -> None:
        self.extra = extra
        self.factors: dict[str, Node] = {}
        self.names: dict[str, str] = {}
        self.steps = 0

    def write(self, node: Node) -> _Written:
        inner = node
        while inner.kind == "group":
            inner = inner.args[0]
        if inner.kind == "sum":
            return self.sum(list(summands(inner)))
        if inner.kind == "operator":
            membership = inner.value == "%in%" and not inner.args[1].columns
            if membership or (inner is not node and inner.value in (*COMPARISONS, "!", "&")):
                return self.factor(inner)
            return self.operator(inner)
        return self.factor(inner)

    def factor(self, node: Node) -> _Written:
        check(node, self.extra)
        if not node.columns:
            node.refuse(
                f"{node.text} is not a column, so it cannot be a term. Put arithmetic inside I(), "
                "and an unusual column name in `backticks`."
            )
        self.factors.setdefault(node.key, node)
        name = self.names.setdefault(node.key, f"v{len(self.names)}")
        return _Written(name, 1, frozenset([name]))

    def sum(self, parts: Sequence[Signed]) -> _Written:
        text, size, names = "", 0, frozenset[str]()
        for sign, node in parts:
            part = self.write(node)
            if sign == "+":
                size, names = size + part.size, names | part.names
            elif not part.names <= names:
                node.refuse(f"`- {node.text}` removes a term that is not there. To subtract, write I(a - b).")
            text += f" {sign} {part.text}"
        return self.bounded(parts[0][1], f"({text[3:]})", size, names)

    def operator(self, node: Node) -> _Written:
        if node.value == "|":
            node.refuse("Random effects are not supported. For a logical `or`, write I(a | b).")
        if len(node.args) == 1 or node.value not in (":", "*", "/", "^", "%in%"):
            node.refuse(f"`{node.value}` does not join terms. Put the expression inside I(), as in I(a > 1).")
        left = self.write(node.args[0])
        if node.value == "^":
            return self.power(node, left)
        right = self.write(node.args[1])
        names = left.names | right.names
        self.steps += left.size * right.size
        if node.value == "%in%":
            text = f"({left.text}:{':'.join(sorted(right.names, key=lambda name: int(name[1:])))})"
            return self.bounded(node, text, left.size, names)
        size = {":": left.size * right.size, "/": left.size + right.size}.get(
            node.value, left.size * right.size + left.size + right.size
        )
        return self.bounded(node, f"({left.text} {node.value} {right.text})", size, names)

    def power(self, node: Node, base: _Written) -> _Written:
        exponent = node.args[1].value if node.args[1].kind == "constant" else None
        if base.size == 1 or not (isinstance(exponent, float) and exponent.is_integer() and exponent >= 1):
            node.refuse(f"Between terms a power crosses them. For arithmetic, write I({node.text}).")
        order = min(int(exponent), base.size)
        size = sum(math.comb(base.size, k) for k in range(1, order + 1))
        self.bounded(node, "", size, base.names)
        # As repeated products, because formulaic's own power visits size**order tuples.
        self.steps += sum(base.size * math.comb(base.size, k) * (order - k) for k in range(1, order))
        return self.bounded(node, f"({':'.join([base.text] * order)})", size, base.names)

    def bounded(self, node: Node, text: str, size: int, names: frozenset[str]) -> _Written:
        size = min(size, 2 ** len(names) - 1)
        if size > limits.TERMS or self.steps > limits.EXPANSION_STEPS or len(text) > 3 * limits.CHARACTERS:
            node.refuse(
                f"The formula expands past the limit of {limits.TERMS:,} terms. Use fewer interactions."
            )
        return _Written(text, size, names)

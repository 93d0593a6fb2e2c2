"""The variables of an R formula, as nodes that the formula reader can evaluate.

R evaluates every variable. A cheap one needs nothing more. An expensive one is needed at values that
nobody has, so its expression is read here too, and is trusted only if it gives R's values on phase II.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np

from .._columns.values import Data, Labels, Level, Matrix
from .._errors import TwoPhaseError
from .._formula.evaluate import Evaluator, Known
from .._formula.functions import check
from .._formula.syntax import Node, column_node, parse
from .._study import Array
from ._columns import Sent, cleaned, coded


@dataclass(frozen=True)
class Operand:
    """One variable of a term."""

    node: Node
    codes: Mapping[Level, int] = field(default_factory=dict)
    """For a factor, the position among R's levels of each level that the node gives."""
    levels: tuple[Level, ...] = ()
    """R's."""


def evaluated(variable: Sent, value: Data | None) -> Node:
    """A node that has R's label and R's value, and whose gaps are those of its raw columns."""
    (label,) = variable["label"]
    node = Node("constant", label, label, 0, len(label), tuple(map(column_node, variable["columns"])))
    node.key, node.value = f"R({label})", value
    return node


def is_evaluated(node: Node) -> bool:
    return node.key.startswith("R(")


def column(variable: Sent) -> Node:
    """An outcome, an offset or a stratum. It has no value until the phases are known."""
    sent = variable.get("value")
    return evaluated(variable, sent and cleaned(variable["label"][0], sent))


def cheap(variable: Sent) -> Operand:
    sent = variable.get("value")
    value = sent and coded(variable["label"][0], sent)
    levels = value.levels if isinstance(value, Labels) else ()
    return Operand(evaluated(variable, value), {level: code for code, level in enumerate(levels)}, levels)


def expensive(variable: Sent, phase2: Known, m: int, alone: bool, edition: int) -> Operand:
    """`alone` says that the variable's columns are all expensive, and appear in no other variable."""
    from_r = cheap(variable)
    operands = {name: column(operand) for name, operand in (variable["operands"] or {}).items()}
    known = phase2 | {operand.key: operand.value.take(slice(m)) for operand in operands.values()}
    if ours := read_again(variable, from_r.node.value, operands, known, edition):
        return ours
    # Working models describe such a variable on its own scale, so it is never evaluated again.
    if not alone or isinstance(from_r.node.value, Matrix):
        refuse(from_r.node.text)
    return from_r


def refuse(label: str) -> NoReturn:
    raise TwoPhaseError(
        f"The term {label} is not supported. It involves an expensive variable or a feature, so it has to "
        "be computed outside R at values that R has not seen, and it either uses a function that is "
        "unknown there or gives other values than in R. Write it with R's own arithmetic, log(), "
        "poly(), ns(), bs(), cut() or factor(), or compute it beforehand as a column."
    )


def agrees_with_r(ours: Array, theirs: Array) -> bool:
    finite = theirs[np.isfinite(theirs)]
    tolerance = 1e-9 * np.ptp(finite) if finite.size else 0.0
    return ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-13, tolerance, equal_nan=True)


def read_again(
    variable: Sent, theirs: Data, operands: Mapping[str, Node], known: Known, edition: int
) -> Operand | None:
    """The variable's own expression, if that gives R's values. In a term, truth values are a factor."""
    (label,), (text,) = variable["label"], variable["text"]
    levels = theirs.levels if isinstance(theirs, Labels) else ()
    try:
        node = _substitute(parse(f"factor({text})" if levels == (False, True) else text)[1], operands)
        check(node, ())
        if node.kind != "column":
            node = replace(node, source=label, start=0, end=len(label))
        codes = _correspondence(Evaluator(edition=edition).data(node, known), theirs)
    except TwoPhaseError:
        return None
    return None if codes is None else Operand(node, codes, levels)


def _substitute(node: Node, operands: Mapping[str, Node]) -> Node:
    if node.kind == "column":
        return operands.get(node.value, node)
    keywords = {name: _substitute(child, operands) for name, child in node.keywords.items()}
    return replace(node, args=tuple(_substitute(child, operands) for child in node.args), keywords=keywords)


def _correspondence(ours: Data, theirs: Data) -> dict[Level, int] | None:
    """None unless the values agree. Factors agree if they group the subjects alike, whatever the labels."""
    if isinstance(ours, Labels) and isinstance(theirs, Labels):
        pairs = np.unique([ours.codes, theirs.codes], axis=1)
        if any(len(set(side)) < len(side) for side in pairs) or (ours.gaps() != theirs.gaps()).any():
            return None
        return {ours.levels[code]: int(other) for code, other in pairs.T if code >= 0}
    if isinstance(ours, Labels) or isinstance(theirs, Labels):
        return None
    left, right = _fields(ours), _fields(theirs)
    return {} if len(left) == len(right) and all(map(agrees_with_r, left, right)) else None


def _fields(value: Any) -> tuple[Array, ...]:
    return value.columns if isinstance(value, Matrix) else (value.values,)

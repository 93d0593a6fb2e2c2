"""The value of a checked syntax tree. It sees the columns it is given and nothing else."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._columns.cleaning import clean
from .._columns.edition import EDITION
from .._columns.values import (
    Column,
    Data,
    Dates,
    Labels,
    Matrix,
    Numbers,
    as_numbers,
    count_rows,
    refuse_dates,
)
from .._errors import TwoPhaseError
from .._study import Array
from .functions import FIRST_EDITION, LEARNING, PLAIN, WEIGHTED
from .operators import Memo, operate
from .syntax import Node, column_node, function_name

Functions = Mapping[str, Callable[..., Any]]
Known = dict[str, Any]
"""Values by `Node.key`: of columns, or of larger expressions that need not be evaluated again."""


def known_columns(columns: Mapping[str, Column]) -> Known:
    return {column_node(name).key: column for name, column in columns.items()}


class Evaluator:
    """Learns knots, levels and centres when it first meets an expression; after that it only reads them."""

    def __init__(
        self,
        functions: Functions | None = None,
        edition: int = EDITION,
        weights: Mapping[str, Array] | None = None,
    ) -> None:
        """`weights` has, for a column, those of the rows on which expressions in it are first met."""
        self.functions, self.edition, self.weights = dict(functions or {}), edition, dict(weights or {})
        self.memos: dict[str, Memo] = {}
        self.notes: list[str] = []

    def value(self, node: Node, known: Known) -> Any:
        if node.key in known:
            return known[node.key]
        if node.kind == "constant":
            return node.value
        args = [self.value(arg, known) for arg in node.args]
        keywords = {name: self.value(arg, known) for name, arg in node.keywords.items()}
        try:
            with np.errstate(all="ignore"):
                return self._apply(node, args, keywords)
        except (TypeError, ValueError, ArithmeticError, LookupError) as error:
            reason = str(error) if str(error).endswith((".", "?")) else f"{error}."
            raise TwoPhaseError(f"Cannot compute {node.text}: {reason}") from error

    def data(self, node: Node, known: Known) -> Data:
        """The value of an expression that has to differ from subject to subject."""
        value = self.value(node, known)
        if not isinstance(value, Numbers | Labels | Matrix):
            node.refuse(f"{node.text} does not give one value per subject.")
        if isinstance(value, Dates):
            refuse_dates(value.name)
        return value

    def column(self, node: Node, known: Known) -> Column:
        """A single column that is defined for every subject."""
        value = self.data(node, known)
        if isinstance(value, Matrix):
            node.refuse(f"{node.text} gives several columns where one is needed.")
        require_defined(node, value)
        return value

    def weights_of(self, node: Node) -> Array | None:
        """Those of phase II, if any of its columns is expensive."""
        return min(
            (self.weights[name] for name in node.columns if name in self.weights), key=len, default=None
        )

    def _apply(self, node: Node, args: list[Any], keywords: dict[str, Any]) -> Any:
        if node.kind == "group":
            return args[0]
        memo = self.memos.setdefault(node.key, {})
        if node.kind == "operator":
            return operate(memo, node.value, *args)
        if node.kind == "sum":
            total = args[0]
            for sign, operand in zip(node.value[1:], args[1:], strict=True):
                total = operate(memo, sign, total, operand)
            return total
        if node.value in self.functions:
            return _call_extra(node, self.functions[node.value], memo, args, keywords)
        name = function_name(node.value)
        if name in WEIGHTED:
            learning = not memo
            value = WEIGHTED[name](memo, self.weights_of(node), *args, **keywords)
            if learning:
                self.notes.append(f"{node.text} {memo['note']}.")
            return value
        earlier = FIRST_EDITION if self.edition == 1 else {}
        if name in LEARNING:
            return earlier.get(name, LEARNING[name])(memo, *args, **keywords)
        return earlier.get(name, PLAIN[name])(*args, **keywords)


def undefined(value: Data) -> Array:
    if isinstance(value, Labels):
        return value.gaps()
    if isinstance(value, Numbers):
        return ~np.isfinite(value.values)
    return np.logical_or.reduce([~np.isfinite(column) for column in value.columns])


def require_defined(node: Node, value: Data, excused: Array | None = None) -> None:
    bad = undefined(value) if excused is None else undefined(value) & ~excused
    if not bad.any():
        return
    rows = count_rows(int(bad.sum()))
    if isinstance(value, Labels):
        raise TwoPhaseError(
            f"{node.text} has no level for {rows}. Its breaks or levels must cover every value; "
            "in cut(), include.lowest=TRUE takes in the lowest break."
        )
    raise TwoPhaseError(
        f"{node.text} is infinite or undefined in {rows}. Correct those values, or use a transform "
        "that is defined for all of them."
    )


def _call_extra(
    node: Node, function: Callable[..., Any], memo: Memo, args: list[Any], keywords: dict[str, Any]
) -> Any:
    """Call one of the user's functions on flat copies of its columns."""
    arguments = [_plain(value) for value in (*args, *keywords.values())]
    shapes = [value.shape for value in arguments if isinstance(value, np.ndarray)]
    shape = np.broadcast_shapes(*shapes)
    arguments = [np.broadcast_to(v, shape).ravel() if isinstance(v, np.ndarray) else v for v in arguments]

    def call(rows: slice) -> Any:
        given = [value[rows].copy() if isinstance(value, np.ndarray) else value for value in arguments]
        try:
            return function(*given[: len(args)], **dict(zip(keywords, given[len(args) :], strict=True)))
        except Exception as error:
            raise ValueError(f"{node.value}() raised {type(error).__name__}: {error}") from error

    if memo and not memo["row_wise"]:
        raise ValueError(
            f"{node.value}() depends on the other rows, so it cannot be evaluated at new values. "
            "Compute the column beforehand"
        )
    result = call(slice(None))
    if not shapes:
        return np.asarray(result).item() if np.ndim(result) == 0 else tuple(np.ravel(result).tolist())
    size = int(np.prod(shape))
    if np.ndim(result) not in (1, 2) or len(result) != size:
        raise ValueError(f"{node.value}() must return one value, or one row, per subject")
    if not memo:
        if not _agrees(call, result, slice(None, None, -1)):
            raise ValueError(
                f"{node.value}() depends on the order of the rows. Compute the column beforehand"
            )
        memo["row_wise"] = all(_agrees(call, result, rows) for rows in (slice(1), slice(size // 2, None)))
    if np.ndim(result) == 2:
        return Matrix(tuple(column.reshape(shape) for column in np.asarray(result, dtype=float).T))
    column = clean(node.text, pd.Series(result))
    return column.take(np.arange(size).reshape(shape))


def _agrees(call: Callable[[slice], Any], result: Any, rows: slice) -> bool:
    try:
        part, whole = np.asarray(call(rows)), np.asarray(result)[rows]
    except ValueError:
        return False
    if part.shape != whole.shape or whole.dtype.kind != "f":
        return np.array_equal(part.astype(str), whole.astype(str))
    typical = np.abs(whole[np.isfinite(whole)]).max(initial=0)
    return np.allclose(part, whole, rtol=1e-9, atol=1e-9 * typical, equal_nan=True)


def _plain(value: Any) -> Any:
    if isinstance(value, Numbers):
        return as_numbers(value)
    if isinstance(value, Labels):
        return np.array([*value.levels, None], dtype=object)[value.codes]
    if isinstance(value, Matrix):
        raise TypeError("each argument must be one column")
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value

"""Arithmetic, comparisons and logic as R does them: in floating point, and a gap stays a gap."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._columns import limits
from .._columns.values import (
    SECONDS_PER_DAY,
    Dates,
    Labels,
    Matrix,
    Numbers,
    as_list,
    as_numbers,
    find_level,
    listing,
)
from .._errors import warn

Memo = dict[str, Any]
"""What one expression learnt from the data of the fit. It is empty on the first evaluation only."""

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    **dict.fromkeys(("%%", "%"), np.mod),
    **dict.fromkeys(("%/%", "//"), np.floor_divide),
}
_COMPARE: dict[str, Callable[..., Any]] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def elementwise(function: Callable[..., Any], *args: Any, logical: bool = False) -> Any:
    """Apply a NumPy function to columns and numbers, or to constant lists such as `c(1, 2) / 10`."""
    if any(isinstance(arg, Numbers | Labels | Matrix) for arg in args):
        return Numbers(np.asarray(function(*map(as_numbers, args)), dtype=float), logical)
    arrays = (np.array(arg, dtype=float) if isinstance(arg, tuple) else as_numbers(arg) for arg in args)
    result = np.asarray(function(*arrays), dtype=bool if logical else float).tolist()
    return tuple(result) if isinstance(result, list) else result


def operate(memo: Memo, symbol: str, *args: Any) -> Any:
    if len(args) == 1:
        if symbol == "!":
            return elementwise(lambda a: np.where(np.isnan(a), np.nan, a == 0), *args, logical=True)
        return elementwise(np.negative if symbol == "-" else np.positive, *args)
    if all(isinstance(arg, Dates) for arg in args) and symbol in ("-", *_COMPARE):
        days = Numbers((args[0].values - args[1].values) / SECONDS_PER_DAY)
        return days if symbol == "-" else _compare(memo, symbol, days, 0.0)
    if isinstance(args[0], Dates) and symbol in ("+", "-"):
        shift = as_numbers(args[1]) * SECONDS_PER_DAY
        return replace(args[0], values=_ARITHMETIC[symbol](args[0].values, shift))
    if symbol in _ARITHMETIC:
        return elementwise(_ARITHMETIC[symbol], *args)
    if symbol in _COMPARE:
        return _compare(memo, symbol, *args)
    if symbol == "%in%":
        return is_in(memo, *args)
    if symbol == ":":
        if not all(isinstance(arg, float) for arg in args):
            raise TypeError("inside a function `:` makes a range such as 1:3; multiply with `*`")
        return sequence(*args)
    return elementwise(functools.partial(_connect, symbol == "|"), *args, logical=True)


def sequence(start: Any, to: Any, by: Any = None, *, length_out: Any = None) -> tuple[float, ...]:
    step = (1.0 if to >= start else -1.0) if by is None else by
    if length_out is not None:
        step = (to - start) / (length_out - 1)
    steps = (to - start) / step + 1e-10
    if not 0 <= steps < limits.LIST_LENGTH:
        raise ValueError(f"a sequence must have from 1 to the limit of {limits.LIST_LENGTH:,} items")
    return tuple((start + step * np.arange(int(steps) + 1.0)).tolist())


def is_in(memo: Memo, x: Any, choices: Any) -> Any:
    choices = as_list(choices)
    if not isinstance(x, Labels):
        numbers = [_number(choice) for choice in choices]
        return elementwise(lambda a: np.where(np.isnan(a), np.nan, np.isin(a, numbers)), x, logical=True)
    if len(choices) * len(x.levels) > limits.COMPARISONS:
        raise ValueError("there are more levels and choices than the limit. Compute the column beforehand")
    matches = [[find_level([level], choice) is not None for level in x.levels] for choice in choices]
    absent = [choice for choice, found in zip(choices, matches, strict=True) if not any(found)]
    if absent and not memo:
        warn(f"{x.name or 'The factor'!r} never equals {listing(absent)}. It has {listing(x.levels)}.")
    memo["checked"] = True
    member = [any(found[code] for found in matches) for code in range(len(x.levels))]
    return Numbers(x.lookup(member), logical=True)


def _connect(decisive: bool, a: Any, b: Any) -> Any:
    """`|` is settled by one true operand and `&` by one false one, even if the other is undefined."""
    known_a, known_b = ~np.isnan(a), ~np.isnan(b)
    settled = (known_a & ((a != 0) == decisive)) | (known_b & ((b != 0) == decisive))
    return np.where(settled, decisive, np.where(known_a & known_b, not decisive, np.nan))


def _number(constant: Any) -> Any:
    if not isinstance(constant, str):
        return constant
    try:
        return float(constant)
    except ValueError:
        raise TypeError(f"numbers are compared with the text {constant!r}") from None


def _compare(memo: Memo, symbol: str, a: Any, b: Any) -> Any:
    if isinstance(a, tuple) or isinstance(b, tuple):
        raise TypeError("to compare with several values, write `x %in% c(...)`")
    if isinstance(a, Labels) or isinstance(b, Labels):
        a, b = _comparable(memo, symbol, a, b)
    compare = _COMPARE[symbol]
    return elementwise(
        lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b)),
        _number(a),
        _number(b),
        logical=True,
    )


def _comparable(memo: Memo, symbol: str, a: Any, b: Any) -> tuple[Any, Any]:
    """Numbers that compare as these two operands do, of which at least one is categorical."""
    if not isinstance(a, Labels):
        return _comparable(memo, symbol, b, a)[::-1]
    equality = symbol in ("==", "!=")
    if equality and isinstance(b, Labels):
        shared = {level: code for code, level in enumerate(dict.fromkeys(map(str, a.levels + b.levels)))}
        left, right = (Numbers(x.lookup([shared[str(level)] for level in x.levels])) for x in (a, b))
        return left, right
    if isinstance(b, str | float | bool):
        if equality:
            return is_in(memo, a, b), 1.0
        if a.ordered and (position := find_level(a.levels, b)) is not None:
            return Numbers(a.lookup(range(len(a.levels)))), float(position)
    if not any(isinstance(level, str) for level in a.levels):
        return Numbers(a.lookup([float(level) for level in a.levels])), b
    return a, b

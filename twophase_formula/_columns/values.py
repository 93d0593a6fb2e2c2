"""What a column or an expression evaluates to. Arrays may have any shape; subjects are the last axis."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn, TypeAlias

import numpy as np

from .._errors import TwoPhaseError
from .._study import Array
from . import limits

Level: TypeAlias = str | int | float | bool
Rows: TypeAlias = Array | slice

SECONDS_PER_DAY = 86_400

_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_LOCAL_NUMBER = re.compile(r"[-+\u2212(]?[$€£]?[0-9][0-9.,'\s]*(?:[eE][+-]?[0-9]+)?\s?[-%)€]?")
_HAS_DIGIT = re.compile(r"[<>=≤≥~ ]*[+-]?[0-9][0-9.,]*\s*[^0-9]*")


@dataclass(frozen=True)
class Numbers:
    """Floats, with NaN for a gap. Truth values are 0 and 1."""

    values: Array
    logical: bool = False

    def take(self, rows: Rows) -> "Numbers":
        return Numbers(self.values[rows], self.logical)

    def gaps(self) -> Array:
        return np.isnan(self.values)


@dataclass(frozen=True)
class Dates(Numbers):
    """Seconds since 1970. They can be compared and subtracted, but are not numbers to anything else."""

    name: str = ""

    def take(self, rows: Rows) -> "Dates":
        return replace(self, values=self.values[rows])


@dataclass(frozen=True)
class Labels:
    """Positions in `levels`, with -1 for a gap."""

    codes: Array
    levels: tuple[Level, ...]
    name: str = ""
    declared: bool = True
    """False for plain text, which the user may not have meant as categories."""
    ordered: bool = False
    contrast: Any = None
    merged: tuple[tuple[str, str], ...] = ()
    """Each spelling in the data that was changed, with the level that it became."""

    def take(self, rows: Rows) -> "Labels":
        return replace(self, codes=self.codes[rows])

    def gaps(self) -> Array:
        return self.codes < 0

    def counts(self) -> Array:
        return np.bincount(self.codes.ravel() + 1, minlength=len(self.levels) + 1)[1:]

    def used(self) -> tuple[Level, ...]:
        return tuple(level for level, count in zip(self.levels, self.counts(), strict=True) if count)

    def recode(self, levels: tuple[Level, ...]) -> "Labels":
        """The same labels as positions in `levels`. Any other label becomes a gap."""
        if levels == self.levels:
            return self
        position = {level: code for code, level in enumerate(levels)}
        table = np.array([*(position.get(level, -1) for level in self.levels), -1])
        return replace(self, codes=table[self.codes], levels=levels)

    def lookup(self, table: Sequence[float]) -> Array:
        """One number per level, spread over the subjects."""
        return np.array([*table, np.nan], dtype=float)[self.codes]


@dataclass(frozen=True)
class Matrix:
    """The several columns of a spline or a polynomial."""

    columns: tuple[Array, ...]

    def take(self, rows: Rows) -> "Matrix":
        return Matrix(tuple(column[rows] for column in self.columns))


Column: TypeAlias = Numbers | Labels
Data: TypeAlias = Numbers | Labels | Matrix


def as_level(value: Any) -> Level:
    """A plain label that does not depend on the column's dtype: 2 for 2.0, and text for an interval."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating):
        number = float(value)
        return int(number) if number.is_integer() and abs(number) < 1e15 else number
    return str(value)


def fold(text: str) -> str:
    """Text without its differences in case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).replace("\ufeff", "").casefold().split())


def tidy(level: Level) -> Level:
    """A label without padding, and with its accents composed."""
    return unicodedata.normalize("NFC", level).strip() if isinstance(level, str) else level


def alphabetical(levels: Iterable[Level]) -> tuple[Level, ...]:
    """Sorted by code point in every locale, but without regard to case, so that "no" comes before "Yes"."""
    return tuple(sorted(levels, key=lambda level: (fold(str(level)), str(level).swapcase())))


def as_labels(column: Column, levels: tuple[Level, ...] | None = None, name: str = "The column") -> Labels:
    """Numbers as categories: their distinct values, or the sorted `levels` with any other a gap."""
    if isinstance(column, Labels):
        return column
    if isinstance(column, Dates):
        refuse_dates(column.name)
    if levels is None:
        distinct = np.unique(column.values)
        check_distinct(name, len(distinct))
        levels = tuple(map(bool if column.logical else as_level, distinct[~np.isnan(distinct)].tolist()))
    grid = np.array([*levels, np.nan], dtype=float)
    codes = np.searchsorted(grid[:-1], column.values)
    return Labels(np.where(grid[codes] == column.values, codes, -1), levels)


def check_distinct(name: str, count: int) -> None:
    if count > limits.DISTINCT_VALUES:
        raise TwoPhaseError(
            f"{name} has more distinct values than the limit of {limits.DISTINCT_VALUES:,} levels. "
            "Is it an identifier or a continuous variable?"
        )


def two_values(values: Array) -> tuple[float, float] | None:
    """The lower and the upper value, if there are exactly two."""
    low, high = float(values.min()), float(values.max())
    return (low, high) if low < high and ((values == low) | (values == high)).all() else None


def level_number(level: Level) -> float | None:
    """The number that a label spells, if any."""
    return float(level) if not isinstance(level, str) or _NUMBER.fullmatch(level.strip()) else None


def find_level(levels: Sequence[Level], wanted: Any) -> int | None:
    """The position of a label written in a formula, where 2 and "2" both match either."""
    wanted = as_level(wanted)
    if wanted in levels:
        return levels.index(wanted)
    number = level_number(wanted)
    for position, level in enumerate(levels):
        if isinstance(level, str) == isinstance(wanted, str):
            continue
        if number is not None and level_number(level) == number:
            return position
        if bool in (type(level), type(wanted)) and fold(str(level)) == fold(str(wanted)):
            return position
    return None


def listing(items: Iterable[Any], limit: int = 6) -> str:
    shown = [repr(item) for item in items]
    more = f" and {len(shown) - limit:,} more" if len(shown) > limit else ""
    return ", ".join(text if len(text) <= 50 else f"{text[:47]}..." for text in shown[:limit]) + more


def count_rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def refuse_numbers_in_text(name: str, levels: Sequence[Level], *, could_be_factor: bool = False) -> None:
    """Stop if most of these labels are numbers, showing the ones that made the column text."""
    texts = [str(level) for level in levels]
    numeric = [
        text for text in texts if _LOCAL_NUMBER.fullmatch(text.strip()) or level_number(text) is not None
    ]
    with_units = len(texts) > 20 and sum(bool(_HAS_DIGIT.fullmatch(text)) for text in texts) > len(texts) / 2
    if 2 * len(numeric) < len(texts) and not with_units:
        return
    odd = [text for text in texts if level_number(text) is None]
    cause = f"because of {listing(odd)}" if odd else f"such as {listing(texts, 3)}"
    cure = "Convert it with pandas.to_numeric, after recoding what is not a number (a gap is NaN)."
    if any(re.search("[0-9],[0-9]", text) for text in odd):
        cure = 'Read the file with decimal="," for decimal commas, or thousands="," for digit groups.'
    if any(text.lstrip().startswith(("<", ">")) for text in odd):
        cure += " Give a value beyond an assay's limit a number: as a gap, it would count as unmeasured."
    if could_be_factor:
        cure += f" If they are categories, write C({name})."
    raise TwoPhaseError(f"Column {name!r} holds numbers stored as text, {cause}. {cure}")


def refuse_dates(name: str) -> NoReturn:
    raise TwoPhaseError(
        f"Column {name!r} holds dates or times of day. Subtract a starting date to get a duration, "
        "which is read as days."
    )


def as_numbers(value: Any) -> Any:
    """The array or constant behind a value that has to be numeric."""
    if isinstance(value, Dates):
        refuse_dates(value.name)
    if isinstance(value, Numbers):
        return value.values
    if isinstance(value, bool | int | float):
        return np.float64(value)
    if isinstance(value, Labels):
        if not value.declared:
            refuse_numbers_in_text(value.name, value.levels)
        subject = repr(value.name) if value.name else "a factor"
        raise TwoPhaseError(
            f"Numbers are needed, but {subject} has the categories {listing(value.levels)}. "
            "Convert the column to numbers, or compare it with one category using `==`."
        )
    raise TypeError("a number or one numeric column is needed here")


def numeric_column(value: Any) -> Array:
    if not isinstance(value, Numbers | Labels):
        raise TypeError("one numeric column is needed here")
    return as_numbers(value)


def finite_values(value: Any) -> Array:
    """The values to learn from. Infinite ones are left for the check of the finished term to count."""
    values = numeric_column(value)
    values = values[np.isfinite(values)]
    if len(values) < 2:
        raise ValueError("there are fewer than two finite values")
    return values


def as_list(value: Any) -> tuple[Any, ...]:
    """A constant argument that may be one item or several."""
    items = value if isinstance(value, tuple) else (value,)
    if not all(isinstance(item, bool | int | float | str) for item in items):
        raise TypeError('a list of constants such as c(1, 2) is needed here; put text in "quotes"')
    return items


def as_count(value: Any, name: str, low: int, limit: int) -> int:
    if not isinstance(value, int | float) or not low <= value <= limit or value != int(value):
        raise ValueError(f"`{name}` must be a whole number from {low} to the limit of {limit}")
    return int(value)


def as_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool):
        raise TypeError(f"`{name}` must be TRUE or FALSE")
    return value

"""One column of any dtype to `Numbers` or `Labels`. Every quirk of storage is settled here."""

import contextlib
import datetime
import decimal
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from .._errors import TwoPhaseError, warn
from .._study import Array
from . import limits
from .edition import EDITION
from .values import (
    SECONDS_PER_DAY,
    Column,
    Dates,
    Labels,
    Level,
    Numbers,
    alphabetical,
    as_level,
    check_distinct,
    fold,
    level_number,
    listing,
    refuse_dates,
    refuse_numbers_in_text,
    tidy,
)

_MISSING_CODES = frozenset(
    {"na", "n/a", "n.a.", "nan", "<na>", "nat", "null", "\\n", "?", ".", "..", "--", "(null)", "._"}
    | {"#n/a", "#na", "#null!", "#value!", "#div/0!", "#num!", "#ref!", "#name?"}
    | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}
)
_R_INTEGER_NA = -(2**31)
_SAS_ZERO = (5.3e-79, 5.5e-79)


def clean(name: str, series: pd.Series, edition: int = EDITION) -> Column:
    column = _column(name, series)
    if isinstance(column, Numbers):
        return column
    # Blank text is a gap, as it is in SAS and Stata.
    labels = column.recode(tuple(level for level in dict.fromkeys(column.levels) if fold(str(level))))
    return _checked(merge_spellings(labels) if edition > 1 else labels)


def merge_spellings(labels: Labels) -> Labels:
    """If two levels differ only in padding or Unicode form, every level takes its tidy spelling."""
    tidied = tuple(map(tidy, labels.levels))
    if len(set(tidied)) == len(tidied):
        return labels
    # In a declared order, a level stays where its tidy spelling is.
    given = set(labels.levels)
    pairs = list(zip(labels.levels, tidied, strict=True))
    order = tuple(dict.fromkeys(new for old, new in pairs if old == new or new not in given))
    merged = tuple((str(old), str(new)) for old, new in pairs if old != new)
    labels = replace(labels, levels=tidied, merged=merged)
    return labels.recode(order if labels.declared else alphabetical(order))


def merging_note(labels: Labels) -> str:
    return (
        f"In {labels.name!r}, spellings that differ only in padding or Unicode form were read as one level: "
        f"{listing(dict.fromkeys(new for _, new in labels.merged))}."
    )


def _column(name: str, series: pd.Series) -> Column:
    dtype = series.dtype
    if isinstance(dtype, pd.SparseDtype):
        return _column(name, series.sparse.to_dense())
    if isinstance(dtype, pd.CategoricalDtype):
        return _categories(name, series)
    if dtype.kind in "biuf":
        plain = isinstance(dtype, np.dtype)
        values = np.asarray(series.to_numpy(), float) if plain else series.to_numpy(float, na_value=np.nan)
        if dtype.kind == "f":
            values = _true_zeros(_decimals(values) if dtype.itemsize == 4 else values)
        elif dtype.kind == "i" and (values == _R_INTEGER_NA).any():
            values = np.where(values == _R_INTEGER_NA, np.nan, values)
        if dtype.kind in "iu":
            _warn_of_lost_digits(name, series, values)
        return Numbers(values, logical=dtype.kind == "b")
    if dtype.kind == "m":
        durations = series if isinstance(dtype, np.dtype) else series.array.__arrow_array__()
        return Numbers(np.asarray(durations) / np.timedelta64(1, "D"))
    if dtype.kind == "M":
        return _dates(name, series)
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        return _categories(name, series.array.__arrow_array__().to_pandas())
    return _objects(name, series)


def _warn_of_lost_digits(name: str, integers: pd.Series, values: Array) -> None:
    if (abs(values) >= 2**53).any() and pd.Series(values).nunique() < integers.nunique():
        warn(
            f"Column {name!r} has whole numbers of 16 digits or more, and some that differ were read as "
            "equal. If they are codes, store them as text."
        )


def _true_zeros(values: Array) -> Array:
    """pandas reads the zeros of a SAS transport file as 5.4e-79."""
    tiny = (values > _SAS_ZERO[0]) & (values < _SAS_ZERO[1])
    return np.where(tiny, 0.0, values) if tiny.any() else values


def decimals(values: Array) -> tuple[Array, Array]:
    """Single-precision values to six digits, and whether each row of them was a copy of those decimals."""
    usable = np.isfinite(values) & (values != 0)
    scale = 10.0 ** np.maximum(5 - np.floor(np.log10(np.abs(np.where(usable, values, 1.0)))), 0)
    rounded = np.round(values * scale) / scale
    return rounded, ((rounded.astype(np.float32) == values) | np.isnan(values)).all(-1)


def _decimals(values: Array) -> Array:
    """Short decimals are read as such, so that `x > 0.1` is false at 0.1."""
    rounded, short = decimals(values)
    return rounded if short else values


def _dates(name: str, series: pd.Series) -> Dates:
    if series.dtype == object or isinstance(series.dtype, pd.ArrowDtype):
        series = pd.to_datetime(series.astype(object), utc=True)
    if series.dt.tz is not None:
        series = series.dt.tz_convert(None)
    return Dates((series.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"), name=name)


def _categories(name: str, series: pd.Series) -> Labels:
    if len(series.cat.categories) > limits.DISTINCT_VALUES:
        series = series.cat.remove_unused_categories()
    categories = series.cat.categories
    check_distinct(f"Column {name!r}", len(categories))
    if categories.dtype.kind == "f":
        categories = _column(name, categories.to_series()).values  # type: ignore[union-attr]
    levels = tuple(as_level(level) for level in categories.tolist())
    codes = series.cat.codes.to_numpy().astype(np.intp)
    return Labels(codes, levels, name, ordered=bool(series.cat.ordered))


def _objects(name: str, series: pd.Series) -> Column:
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError) as error:
        if any(gaps := [isinstance(item, StataMissingValue) for item in series]):
            return _objects(name, series.mask(gaps))
        raise TwoPhaseError(f"Column {name!r} holds lists or other containers, not single values.") from error
    items: list[Any] = distinct[: limits.DISTINCT_VALUES + 1].tolist()
    if any(isinstance(item, str | bytes) for item in items):
        return _text(name, codes, items)
    items = distinct.tolist()
    if items and all(isinstance(item, datetime.date | np.datetime64) for item in items):
        return _dates(name, series)
    if any(isinstance(item, datetime.date | datetime.time | np.datetime64 | pd.Period) for item in items):
        refuse_dates(name)
    if items and all(isinstance(item, datetime.timedelta | np.timedelta64) for item in items):
        items = [pd.Timedelta(item).total_seconds() / SECONDS_PER_DAY for item in items]
    for item in items:
        if not isinstance(item, int | float | decimal.Decimal | np.integer | np.floating | np.bool_):
            raise TwoPhaseError(
                f"Column {name!r} holds values of type {type(item).__name__}. Convert it to numbers or text."
            )
    logical = bool(items) and all(isinstance(item, bool | np.bool_) for item in items)
    return Numbers(_true_zeros(np.array([*items, np.nan], dtype=float))[codes], logical)


def _text(name: str, codes: Array, items: list[Any]) -> Labels:
    if len(items) > limits.DISTINCT_VALUES:
        refuse_numbers_in_text(name, items[:1000])
    check_distinct(f"Column {name!r}", len(items))
    levels = tuple(
        item.decode(errors="backslashreplace") if isinstance(item, bytes) else str(as_level(item))
        for item in items
    )
    return Labels(codes, levels, name, declared=False).recode(alphabetical(set(levels)))


def _meaning(level: Level) -> str:
    """The same for labels that a reader would take to be one."""
    if (number := level_number(level)) is not None:
        return repr(number) if abs(number) < 2**53 else str(level).strip()
    text = str(level)
    with contextlib.suppress(UnicodeError):
        text = text.encode("cp1252").decode("utf-8")
    text = "".join(filter(str.isprintable, fold(text)))
    return text if text in _MISSING_CODES else text.strip(".,;'\" ") or text


def _checked(labels: Labels) -> Labels:
    """Stand-ins for a gap and near copies of a level are reported, not guessed at."""
    spellings: dict[str, list[Level]] = defaultdict(list)
    for level in labels.used():
        spellings[_meaning(level)].append(level)
    stand_ins = [level for key, group in spellings.items() if key in _MISSING_CODES for level in group]
    if stand_ins:
        if len(spellings) > 2:
            refuse_numbers_in_text(labels.name, labels.used())
        count = sum(labels.counts()[labels.levels.index(level)] for level in stand_ins)
        raise TwoPhaseError(
            f"Column {labels.name!r} was read as text and has {listing(stand_ins)} in {count:,} of its rows, "
            "which looks like a code for a missing value. Make it NaN (na_values= in pandas.read_csv), "
            "or rename it if it is a real category."
        )
    alike = [" / ".join(map(repr, group)) for group in spellings.values() if len(group) > 1]
    if alike:
        warn(
            f"Column {labels.name!r} has levels that differ only in case, spaces or stray marks: "
            f"{'; '.join(alike[:10])}. "
            "They are kept apart. Merge them with .str.strip().str.lower() if they mean the same."
        )
    return labels

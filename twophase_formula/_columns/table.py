"""The user's data frame: columns found by name, and cleaned once, when first used."""

import difflib
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import cached_property
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from .._errors import TwoPhaseError
from .._study import Array
from . import limits
from .cleaning import clean, merging_note
from .edition import EDITION
from .overview import Overview
from .values import Column, Data, Dates, Labels, Numbers, Rows, fold, listing


class Table:
    def __init__(self, data: Any, edition: int = EDITION, overview: Overview | None = None) -> None:
        """`overview` is that of the user's table, if `data` has only some of its columns."""
        self.frame, self.edition, self._overview = _eager(data), edition, overview
        self.n_rows = len(self.frame)
        if self.n_rows == 0:
            raise TwoPhaseError("The data have no rows.")
        native = isinstance(self.frame, pd.DataFrame)
        self.names = [str(label) for label in (self.frame.columns.tolist() if native else self.frame.columns)]
        self._fetched: dict[int, pd.Series] = {}
        self.cleaned: dict[str, Column] = {}
        self.computed: dict[str, Data] = {}
        """The values in every row of expressions that were evaluated elsewhere, by their nodes' keys."""

    def __getitem__(self, name: str) -> Column:
        if name not in self.cleaned:
            self.cleaned[name] = clean(name, self._series(self.position(name), slice(None)), self.edition)
        return self.cleaned[name]

    def identify(self, name: str) -> None:
        """Take a column as labels of which there may be any number, and of which only equality matters."""
        series = self._series(self.position(name), slice(None))
        if series.dtype.kind == "f" or name in self.cleaned:
            return
        if series.nunique() > limits.LEVELS or _merged_as_floats(series):
            if series.dtype.kind in "iu" and series.abs().max() < 2**53:
                return
            codes, _ = pd.factorize(series.astype("string").str.strip().replace("", None))
            self.cleaned[name] = Numbers(np.where(codes < 0, np.nan, codes))

    def raw(self, name: str, rows: Array) -> list[Any]:
        """For a message: these rows of a column, as the user has them."""
        return self._series(self.position(name), rows).tolist()

    def _series(self, position: int, rows: Rows) -> pd.Series:
        if isinstance(self.frame, pd.DataFrame):
            if (column := self._fetched.get(position)) is None:
                labels = self.frame.columns
                plain = labels.is_unique and labels.nlevels == 1 and isinstance(labels[position], str)
                column = self.frame[labels[position]] if plain else self.frame.iloc[:, position]
                self._fetched[position] = column
            whole = isinstance(rows, slice) and rows.indices(self.n_rows) == (0, self.n_rows, 1)
            return column if whole else column.iloc[rows]
        return _to_pandas(self.frame[self.names[position]][rows])

    @cached_property
    def overview(self) -> Overview:
        return self._overview or Overview.of(self.names, self.n_rows, self._series)

    def notes(self) -> list[str]:
        """What was changed in the columns used so far."""
        return [merging_note(x) for x in self.cleaned.values() if isinstance(x, Labels) and x.merged]

    def matches(self, name: str) -> list[int]:
        """Columns of exactly this name or, failing that, of this name with padding or a byte-order mark."""
        exact = [i for i, other in enumerate(self.names) if other == name]
        return exact or [i for i, other in enumerate(self.names) if _trim(other) == _trim(name)]

    def position(self, name: str) -> int:
        found = self.matches(name)
        if not found:
            raise TwoPhaseError(f"There is no column {name!r} in the data. {_hint(name, self.names)}")
        if len(found) > 1:
            raise TwoPhaseError(
                f"The data have {len(found)} columns called {name!r}. Drop or rename the extras."
            )
        return found[0]

    def export(self) -> dict[str, dict[str, Any]]:
        """The columns used so far, as builtins and NumPy arrays only."""
        return {name: _export(column) for name, column in self.cleaned.items()}


def as_frame(data: Any) -> pd.DataFrame:
    """Any supported table as a pandas frame. A pandas frame is returned as it is."""
    frame = _eager(data)
    if isinstance(frame, pd.DataFrame):
        return frame
    return pd.DataFrame({name: _to_pandas(frame[name]) for name in frame.columns})


def frame_from_columns(columns: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """The inverse of `Reading.columns()`."""
    return pd.DataFrame({name: _restore(column) for name, column in columns.items()})


def _merged_as_floats(series: pd.Series) -> bool:
    """Whether two of its numbers differ only in digits that a float does not hold."""
    numbers = [x for x in series.dropna().unique() if isinstance(x, int | np.integer | Decimal)]
    return len(set(map(float, numbers))) < len(numbers)


def _export(column: Column) -> dict[str, Any]:
    if isinstance(column, Numbers):
        kind = "date" if isinstance(column, Dates) else "logical" if column.logical else "number"
        return {"kind": kind, "values": column.values.copy()}
    kind = "ordered" if column.ordered else "category" if column.declared else "text"
    return {"kind": kind, "values": column.codes.astype(np.int32), "levels": list(column.levels)}


def _restore(column: Mapping[str, Any]) -> Any:
    kind, values = column["kind"], column["values"]
    if kind == "number":
        return values
    if kind == "date":
        return np.round(values * 1e6).astype("datetime64[us]")
    if kind == "logical":
        return pd.arrays.BooleanArray(values == 1, np.isnan(values))
    if kind == "text":
        return np.array([*column["levels"], None], dtype=object)[values]
    return pd.Categorical.from_codes(values, column["levels"], ordered=kind == "ordered")


def _eager(data: Any) -> Any:
    """A pandas frame, or a narwhals one for other libraries."""
    if isinstance(data, pd.DataFrame):
        if data.columns.nlevels > 1:
            raise TwoPhaseError("The data have several rows of column names. Give each column one name.")
        return data
    if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
        try:
            return _eager(pd.DataFrame(data))
        except ValueError as error:
            raise TwoPhaseError(f"The data cannot be made into a data frame: {error}") from error
    if type(data).__module__.startswith("pyarrow") and hasattr(data, "column_names"):
        return data.to_pandas()
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        return frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise TwoPhaseError(
            "`data` must be a pandas or polars data frame with one row per subject, "
            f"not {type(data).__name__}."
        )
    return frame


def _to_pandas(series: Any) -> pd.Series:
    """By way of NumPy or a list, because polars' own conversion needs pyarrow."""
    dtype = series.dtype
    if dtype == nw.Enum:
        return pd.Series(pd.Categorical(series.to_list(), list(nw.to_native(series).dtype.categories)))
    if str(dtype) in ("Int128", "UInt128"):
        series = series.cast(nw.Float64)
    if dtype.is_numeric() or dtype in (nw.Duration, nw.Datetime):
        return pd.Series(series.to_numpy())
    return pd.Series(series.to_list(), dtype="boolean" if dtype == nw.Boolean else object)


def _trim(name: str) -> str:
    return unicodedata.normalize("NFC", name).removeprefix("ï»¿").replace("\ufeff", "").strip()


def _garbled(name: str) -> Iterable[str]:
    """How a name comes out when its file is read in the wrong encoding."""
    for written, read in (("utf-8", "cp1252"), ("utf-8", "latin-1"), ("cp1252", "utf-8")):
        yield name.encode(written, "replace").decode(read, "replace")


def _hint(name: str, names: list[str]) -> str:
    for separator in (";", "\t", "|", ",", " "):
        packed = [
            other for other in names if name in (_trim(part).strip('"') for part in other.split(separator))
        ]
        if packed and (len(names) == 1 or packed[0].count(separator) >= max(len(names), 2)):
            return (
                f"Several names are joined in the column {listing(packed, 1)}: "
                f"read the file with sep={separator!r}."
            )
    if names and names[0].lower().startswith("sep="):
        return f"The file starts with the line {names[0]!r}: read it with skiprows=1 and that separator."
    garbled = [other for other in names if other in _garbled(name) or other.startswith(("ÿþ", "þÿ"))]
    if garbled:
        return f"There is {listing(garbled, 1)}: the file was read in the wrong encoding; set encoding=."
    if name in ("T", "F"):
        return "For a truth value, write TRUE or FALSE."
    folded = {fold(other): other for other in names}
    nearest = difflib.get_close_matches(fold(name), folded, n=1)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    if len(names) == 1 or 2 * sum(other.startswith("Unnamed: ") for other in names) >= len(names):
        return f"The columns are {listing(names)}: if the file has a title above its header, set skiprows=."
    return f"The columns are {listing(names, 12)}. A formula sees only the data, never Python variables."

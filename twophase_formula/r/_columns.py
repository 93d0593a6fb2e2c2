"""Columns as R sends them: a `kind`, doubles in `values`, and for categories the `levels` they index."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._columns.cleaning import clean
from .._columns.values import Data, Labels, Matrix
from .._reading import frame_from_columns

Sent = Mapping[str, Any]


def _stored(column: Sent) -> dict[str, Any]:
    kind, values = column["kind"][0], column["values"]
    if kind in ("number", "logical"):
        return {"kind": kind, "values": values}
    codes = np.nan_to_num(values - 1, nan=-1).astype(np.intp)
    return {"kind": kind, "values": codes, "levels": column["levels"]}


def frame(columns: Mapping[str, Sent]) -> pd.DataFrame:
    return frame_from_columns({name: _stored(column) for name, column in columns.items()})


def cleaned(label: str, column: Sent) -> Data:
    """An outcome, an offset or a stratum, which is read exactly as a column from Python would be."""
    if column["values"].ndim == 2:
        return Matrix(tuple(column["values"].T))
    # R has merged the spellings of levels already, unless the fit was stored before it did so.
    return clean(label, frame({label: column})[label], edition=1)


def coded(label: str, column: Sent) -> Data:
    """A variable of a term. It keeps R's levels, in R's order, and truth values count as a factor."""
    if column["values"].ndim == 2 or column["kind"] == ["number"]:
        return cleaned(label, column)
    if column["kind"] == ["logical"]:
        return Labels(np.nan_to_num(column["values"], nan=-1).astype(np.intp), (False, True), label)
    stored = _stored(column)
    return Labels(stored["values"], tuple(stored["levels"]), label, declared=stored["kind"] != "text")

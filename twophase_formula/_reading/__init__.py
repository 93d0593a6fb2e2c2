"""A formula and data to a `Study`: `rows` -> `covariates`, `response`, `selection` -> `reading`."""

from .._columns.edition import EDITION
from .._columns.table import Table, as_frame, frame_from_columns
from .reading import NewData, Reading, read
from .sampling import NestedCaseControl
from .selection import read_selection

__all__ = [
    "EDITION",
    "NestedCaseControl",
    "NewData",
    "Reading",
    "Table",
    "as_frame",
    "frame_from_columns",
    "read",
    "read_selection",
]

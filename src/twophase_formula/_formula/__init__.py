"""Formula text and a data frame in, validated arrays and names out.

Text:  `syntax` -> `model` and `terms` (checked against `functions`).
Data:  `table` -> `cleaning` -> `rows`.
Both:  `evaluate` -> `design` -> `covariates`, `response`, `selection` -> `reading`.
"""

from .reading import NewData, Reading, read
from .selection import read_selection
from .table import as_frame, frame_from_columns

__all__ = ["NewData", "Reading", "as_frame", "frame_from_columns", "read", "read_selection"]

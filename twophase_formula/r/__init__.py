"""The bridge to R. Importing it needs neither R nor rpy2; calling it needs both."""

from ._embedded import attach, to_r
from ._validate import validate
from ._validate_result import Validation

__all__ = ["Validation", "attach", "to_r", "validate"]
